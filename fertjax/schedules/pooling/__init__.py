"""Fit all schedules together, under a prior whose margins and correlations are learnt."""
