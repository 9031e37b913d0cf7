"""Time samplers against each other."""
