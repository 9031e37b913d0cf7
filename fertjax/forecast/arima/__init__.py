"""Bayesian ARIMA models of one series of the TFR, as in the paper on India."""
