"""The likelihood of a series' rows, made normal around a guess at their log rates."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fertjax.latent import censoring
from fertjax.latent.counts import AgeGroups, Grouping, row_shares
from fertjax.latent.prior import NOISE_SCALE, SeriesPrior
from fertjax.latent.terms import Variances

PerRow = Float[Any, "years rows"]
Shares = Float[Array, "years rows ages"] | None
"""Each age's part of its row's births; None if the rows are single ages."""


class State(NamedTuple):
    """Where the likelihood is made normal, and the series' variances there."""

    smooth: Float[Any, "*batch years ages"]
    log_rate: PerRow
    log_rate_variance: PerRow
    variances: Variances
    outlying: PerRow
    """The variance that a row has beyond the prior's noise."""


class NormalRows(NamedTuple):
    """Normal observations of `shares @ (smooth log rates - prior mean)`."""

    shares: Shares
    base: PerRow
    """A row's log rate when all effects are 0."""
    value: PerRow
    curvature: PerRow
    """Of the likelihood."""
    noise: PerRow

    @property
    def followed(self) -> PerRow:
        """How much of a change in the smooth rates the row's log rate follows."""
        return 1 / (1 + self.curvature * self.noise)

    @property
    def weight(self) -> PerRow:
        """The precision of `value`, with the row's noise."""
        return self.curvature * self.followed

    def of_ages(self, values: Float[Array, "years ages *columns"]) -> Array:
        if self.shares is None:
            return values
        return jnp.einsum("tra,ta...->tr...", self.shares, values)

    def to_ages(self, slopes: Float[Array, "years rows *columns"]) -> Array:
        if self.shares is None:
            return slopes
        return jnp.einsum("tra,tr...->ta...", self.shares, slopes)

    def information(self) -> Float[Array, "years ages ages"]:
        """What each year's rows say of its smooth log rates."""
        if self.shares is None:
            return self.weight[:, :, None] * jnp.eye(self.value.shape[1])
        return self.shares.mT @ (self.weight[:, :, None] * self.shares)


def by_row(data: AgeGroups, smooth: Float[Array, "years ages"]) -> tuple[PerRow, Shares]:
    if data.row_of_age is None:
        return smooth, None
    return jax.vmap(lambda groups, year: row_shares(Grouping.of(groups), year))(data, smooth)


def linearised(prior: SeriesPrior, data: AgeGroups, state: State) -> NormalRows:
    """Births are expected at exp(log rate + variance / 2), which centres a proposal on the mean."""
    smooth, shares = by_row(data, state.smooth)
    expected = data.exposure * jnp.exp(state.log_rate + state.log_rate_variance.clip(max=2) / 2)
    slope, curvature = data.births - expected, expected
    if data.hidden is not None:
        censored = jnp.stack(censoring.slope_and_curvature(expected, data.hidden))
        slope, curvature = jnp.where(data.hidden.below > 0, censored, jnp.stack([slope, curvature]))
    curvature += 1e-12
    noise = prior.noise if shares is None else shares**2 @ prior.noise
    noise = noise * state.variances[NOISE_SCALE.name] + state.outlying
    rows = NormalRows(shares, smooth, smooth, curvature, noise)
    base = smooth + rows.of_ages(prior.mean - state.smooth)
    return rows._replace(base=base, value=state.log_rate + slope / curvature - base)
