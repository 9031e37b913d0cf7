"""The posterior of a series' effects, given normal rows.

A year's rows say of its moving effects u what one vector y would, if

    y = u + loading @ lasting effects + an error with the covariance N.

So only K + N is inverted, where K is the prior covariance of all years' u. The lasting effects
follow by their Schur complement.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import block_diag, solve_triangular
from jaxtyping import Array, Float

from fertjax.engine.numerics import inverse, inverse_cholesky, transposed_times
from fertjax.latent.effects import Basis, Columns, between_effects, block_diagonal, by_age
from fertjax.latent.prior import SeriesPrior
from fertjax.latent.rows import NormalRows, PerRow
from fertjax.latent.terms import Variances

Square = Float[Array, "effects effects"]
RIDGE = 1e-7
"""Relative to a year's information. It keeps N finite in directions that no row sees."""


def _inverses(blocks: Float[Array, "years size size"]) -> Array:
    identity = jnp.broadcast_to(jnp.eye(blocks.shape[1]), blocks.shape)
    roots = solve_triangular(jnp.linalg.cholesky(blocks), identity, lower=True)
    return roots.mT @ roots


def precision_of(prior: SeriesPrior, variances: Variances) -> Square:
    return block_diag(*map(inverse, prior.of_effects(variances)))


def root_of(prior: SeriesPrior, variances: Variances, rows: NormalRows) -> Square:
    """Of the covariance of a series' effects, given these rows."""
    seen = between_effects(prior.basis, rows.information(), prior.basis)
    return inverse_cholesky(precision_of(prior, variances) + seen)


class Conditioned(NamedTuple):
    rows: NormalRows
    basis: Basis
    moving_covariance: Float[Array, "moving moving"]
    """K."""
    error: Float[Array, "years directions directions"]
    """N."""
    loading: Float[Array, "years directions ages"]
    beyond_directions: Float[Array, "years ages ages"]
    """A year's information on its log rates that y does not carry."""
    precision: Float[Array, "moving moving"]
    """Of y, given the lasting effects."""
    weighted_loading: Float[Array, "moving ages"]
    lasting_precision: Float[Array, "ages ages"]
    """In the prior."""
    lasting_covariance: Float[Array, "ages ages"]
    """In the posterior."""

    @classmethod
    def of(cls, prior: SeriesPrior, variances: Variances, rows: NormalRows) -> "Conditioned":
        (lasting, moving), basis = prior.of_effects(variances), prior.basis
        information = rows.information()
        across = basis.T @ information
        seen = across @ basis
        ridge = RIDGE * (1 + jnp.trace(seen, axis1=1, axis2=2))
        error = _inverses(seen + ridge[:, None, None] * jnp.eye(basis.shape[1]))
        loading = error @ across
        beyond, stacked = information - across.mT @ loading, lax.collapse(loading, 0, 2)
        precision = inverse(moving + block_diagonal(error))
        weighted, lasting_precision = precision @ stacked, inverse(lasting)
        on_lasting = beyond.sum(axis=0) + transposed_times(stacked, weighted)
        covariance = inverse(lasting_precision + on_lasting)
        parts = error, loading, beyond, precision, weighted, lasting_precision, covariance
        return cls(rows, basis, moving, *parts)

    def solve(self, slopes: Float[Array, "years ages columns"]) -> tuple[Columns, Columns]:
        """For a log-likelihood with these slopes at 0: the effects' mean, and their score.

        A score is the slope of the log evidence in the prior's mean.
        """
        on_directions = self.basis.T @ slopes
        y = lax.collapse(self.error @ on_directions, 0, 2)
        beyond = slopes.sum(axis=0) - jnp.einsum("tka,tkc->ac", self.loading, on_directions)
        lasting = self.lasting_covariance @ (beyond + self.weighted_loading.T @ y)
        score = self.precision @ y - self.weighted_loading @ lasting
        return (
            jnp.vstack([lasting, self.moving_covariance @ score]),
            jnp.vstack([self.lasting_precision @ lasting, score]),
        )

    def fit(self, values: Float[Array, "years rows columns"]) -> tuple[Columns, Columns, Array]:
        """`solve` for rows with these values; and the rows' scores."""
        rows, weight = self.rows, self.rows.weight[:, :, None]
        effects, score = self.solve(rows.to_ages(weight * values))
        return effects, score, weight * (values - rows.of_ages(by_age(self.basis, effects)))

    def information(self) -> Square:
        """The curvature of the log evidence in the prior mean of the effects, negated."""
        carried = jnp.vstack([-self.lasting_precision, self.weighted_loading])
        explained = carried @ self.lasting_covariance @ carried.T
        return block_diag(self.lasting_precision, self.precision) - explained

    def information_on(self, basis: Basis) -> Square:
        """The same, for a shift of the mean by the effects of another basis."""
        (years, directions, ages), on_basis = self.loading.shape, self.loading @ basis

        def loaded(values: Float[Array, "moving columns"]) -> Columns:
            moving = on_basis.mT @ values.reshape(years, directions, -1)
            lasting = transposed_times(lax.collapse(self.loading, 0, 2), values)
            return jnp.vstack([lasting, lax.collapse(moving, 0, 2)])

        given_lasting = between_effects(basis, self.beyond_directions, basis)
        given_lasting += loaded(loaded(self.precision).T)
        on_lasting = given_lasting[:ages]
        return given_lasting - transposed_times(on_lasting, self.lasting_covariance @ on_lasting)

    def row_variances(self) -> PerRow:
        """Of the rows' smooth log rates."""
        shares, by_year = self.rows.shares, self.loading.shape
        # Given the lasting effects, the moving ones have the covariance N (K + N)^-1 K.
        precision = self.precision.reshape(*by_year[:2], -1)
        prior = self.moving_covariance.reshape(precision.shape)
        response = self.error @ self.weighted_loading.reshape(by_year) - self.loading
        across = response @ self.lasting_covariance
        moving = self.error @ (precision @ prior.mT) + across @ response.mT
        by_row = self.basis[None] if shares is None else shares @ self.basis
        lasting = self.lasting_covariance
        lasting = jnp.diag(lasting) if shares is None else (shares @ lasting * shares).sum(axis=2)
        return lasting + ((2 * self.rows.of_ages(across.mT) + by_row @ moving) * by_row).sum(axis=2)
