"""A grid of cells to a tidy table."""
