"""Forecasts of the rates at each age, and of the cohorts that they complete."""
