"""Normal terms beneath the counts of age groups."""
