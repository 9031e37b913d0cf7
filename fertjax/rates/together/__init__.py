"""Years and places that inform each other, as a client of `latent`.

`model` lists the terms, `problems` and `design` arrange a table for them, `shared` fits what its
places have in common, and `estimating` samples each place.
"""
