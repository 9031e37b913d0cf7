"""Terms for rare changes in the level of all ages, which a normal prior would smooth away.

An event is 0 except with a small chance, when it is normal. Each year's gets the variance of the
plain normal prior that gives the same posterior mean as that mixture.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.engine.numerics import one_at_a_time
from fertjax.latent.terms import OverYears, Variances, Years

PerYear = Float[Array, " years"]
LEAST_INFORMATION = 1e-3
LARGEST_SD = 2.0
"""One birth where a thousandth was expected looks like a gap of 1,000 to a normal approximation."""


@dataclass(frozen=True)
class Event:
    """A shock that passes. It can happen in any number of years, or of rows."""

    name: str
    chance: float
    sd: float

    def shapes(self, years: int, fitted: int) -> Float[np.ndarray, "years fitted"]:
        """What an event in each fitted year adds to all years."""
        return np.eye(years, fitted)

    def usual(self, years: int) -> PerYear:
        return jnp.full(years, self.chance * self.sd**2)

    def covariance(self, variances: PerYear, years: int) -> OverYears:
        shapes = self.shapes(years, len(variances))
        return shapes * variances @ shapes.T

    def over_years(self, years: Years, variances: Variances) -> OverYears:
        """Years beyond the fitted ones have the usual variance."""
        later = self.usual(len(years)).at[: len(variances[self.name])].set(0)
        return self.covariance(variances[self.name], len(years)) + jnp.diag(later)

    def _evidence(self, gap: Array, variance: Array) -> tuple[Array, Array]:
        """The share of an observed gap that an event would have; and the log odds of one."""
        wide = (gap**2 - variance).clip(self.sd**2, LARGEST_SD**2)
        share = wide / (wide + variance)
        log_ratio = (share * gap**2 / variance - jnp.log1p(wide / variance)) / 2
        return share, jnp.log(self.chance) + log_ratio

    def each_updated(self, variances: Array, score: Array, loo_precision: Array) -> Array:
        """The next variances, from the slope and curvature of the log evidence in each event."""
        without_it = jnp.maximum(1 / loo_precision - variances, 1e-12)
        share, log_odds = self._evidence(score / loo_precision, without_it)
        share *= jax.nn.sigmoid(log_odds)
        return share * without_it / (1 - share) + 1e-10

    def updated(self, variances: PerYear, score: PerYear, information: OverYears) -> PerYear:
        """`score` and `information` are those of the log evidence, in the yearly levels."""
        return self.each_updated(variances, score, jnp.diag(information).clip(LEAST_INFORMATION))


@dataclass(frozen=True)
class Step(Event):
    """A change that lasts. A series has at most one, and neighbouring years share its evidence."""

    def shapes(self, years: int, fitted: int) -> Float[np.ndarray, "years fitted"]:
        """Less their means, since either side may be the one that moved."""
        steps = np.tri(years, fitted)
        return steps - steps[:fitted].mean(axis=0)

    def usual(self, years: int) -> PerYear:
        return jnp.zeros(years)

    def covariance(self, variances: PerYear, years: int) -> OverYears:
        """A step also moves the mean level, by about half its size."""
        return super().covariance(variances, years) + variances.sum() / 4

    def updated(self, variances: PerYear, score: PerYear, information: OverYears) -> PerYear:
        shapes = self.shapes(len(score), len(score))
        # The score and the information, had there been no step in the prior.
        removal = jnp.eye(len(score)) - information @ self.covariance(variances, len(score))
        both = jnp.column_stack([score, information @ shapes])
        both = one_at_a_time(jnp.linalg.solve)(removal, both)
        variance = 1 / (shapes * both[:, 1:]).sum(axis=0).clip(LEAST_INFORMATION)
        gap = both[:, 0] @ shapes * variance
        share, log_odds = self._evidence(gap, variance)
        chance, year = jax.nn.sigmoid(jax.nn.logsumexp(log_odds)), jax.nn.softmax(log_odds)
        # The square of its posterior mean, so that a likely step widens the intervals near it.
        return year * ((chance * share * gap) ** 2).clip(max=LARGEST_SD**2)
