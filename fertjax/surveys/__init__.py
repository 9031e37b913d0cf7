"""Birth histories to rates with design-based errors."""
