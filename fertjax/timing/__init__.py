"""`fertjax bench`: time the samplers against each other."""
