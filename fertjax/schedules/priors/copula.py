"""The Gaussian copula whose correlation matrix is uniform (LKJ with concentration 1).

Such a matrix is U U', where the d rows of U are independent directions in d + 1
dimensions. The normal scores are then y = U g for a standard normal g, so y_i = rho t_i,
with rho = |g| and independent cosines t_i. Hence one latent number stands in for the matrix:

    p(y, rho) is proportional to exp(-rho^2 / 2) prod_i (1 - t_i^2)^(d/2 - 1),  rho > max |y_i|,

and given y and rho, R_ij = t_i t_j + sqrt((1 - t_i^2)(1 - t_j^2)) v_i . v_j exactly, for
independent directions v_i in d dimensions.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import log, materialised, normal_cdf
from fertjax.engine.randomness import normals


def correlation_names(names: Sequence[str]) -> tuple[str, ...]:
    glue = "" if all(len(name) == 1 for name in names) else "_"
    return tuple(f"r_{first}{glue}{second}" for first, second in combinations(names, 2))


def log_density(scores: Sequence[Scalar], latent: Scalar) -> tuple[Scalar, list[Scalar]]:
    """The joint log density of the scores and the latent coordinate; and the cosines."""
    # The gap above max |y| is a Weibull quantile of `latent`, which keeps that nearly normal.
    hazard = -log(normal_cdf(-latent))
    log_hazard = log(hazard)
    radius = reduce(jnp.maximum, map(jnp.abs, scores)) + jnp.exp(2 / 3 * log_hazard)
    log_jacobian = hazard - log_hazard / 3 - latent**2 / 2
    cosines = [score / radius for score in scores]
    room = reduce(jnp.multiply, (1 - cosine**2 for cosine in cosines))
    return log_jacobian - radius**2 / 2 + (len(scores) / 2 - 1) * log(room), cosines


def draw_correlations(
    key: PRNGKeyArray, cosines: Float[Array, "dim draws"]
) -> list[Float[Array, " draws"]]:
    """One matrix for each draw, from its exact conditional distribution."""
    dim, count = cosines.shape
    rows = normals(key, (dim - 1) * dim, count).reshape(dim - 1, dim, count)
    # Only angles between the directions matter, so the first one can lie along an axis.
    first = jnp.zeros((dim, count)).at[0].set(1.0)
    directions = [first, *(row / jnp.sqrt(sum(x * x for x in row)) for row in rows)]
    directions, sines = materialised((directions, jnp.sqrt(1 - cosines**2)))
    return [
        cosines[i] * cosines[j] + sines[i] * sines[j] * sum(directions[i] * directions[j])
        for i, j in combinations(range(dim), 2)
    ]
