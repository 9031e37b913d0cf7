"""Priors of a curve's parameters: uniform margins, their copula, and the skew-normal's own."""
