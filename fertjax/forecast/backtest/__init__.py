"""Forecast from past years, and score the forecasts against what happened."""
