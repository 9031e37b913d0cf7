"""Years and places that inform each other.

    log rates of a place and year = the shared surface of that year + the place's departure

`model` has the prior of both, `smoothing` a normal approximation to one series' posterior,
`learning` the fit of what places share, and `sampling` the exact draws of each series.
"""
