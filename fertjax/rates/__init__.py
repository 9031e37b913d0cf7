"""Rates at single years of age, under a prior learnt from real schedules."""
