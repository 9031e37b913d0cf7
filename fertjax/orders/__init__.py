"""Fertility by birth order: the tempo-adjusted TFR, childlessness and parity progression."""
