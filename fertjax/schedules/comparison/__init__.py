"""Rank curves by AIC, and set priors side by side."""
