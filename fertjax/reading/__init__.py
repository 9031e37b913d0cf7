"""Users' files to tidy tables."""
