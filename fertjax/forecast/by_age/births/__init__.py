"""Numbers of births. On each path,

    births ~ Poisson(the sum over ages of rate times women, times (1 + the women's error)).

`women` reads the women, `ageing` carries them forward, `outlook` settles whose future is known,
and `counts` draws the births.
"""
