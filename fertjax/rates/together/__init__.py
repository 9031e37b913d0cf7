"""Years and places that inform each other.

    log rates of a place and year = the year's shared surface + the place's terms + its departure

`model` has the priors, `terms` the effects of keys and covariates, `smoothing` a normal
approximation to one series' posterior, `learning` the fit of what places share, and `sampling` the
exact draws of each series.
"""
