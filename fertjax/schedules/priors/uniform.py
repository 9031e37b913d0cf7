"""Priors, each with the unconstrained coordinates that suit it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.model import Position, Scalar
from fertjax.engine.numerics import normal_cdf
from fertjax.schedules.priors import copula


class PriorSettings(NamedTuple):
    """Passed as data, so that other values need no new compilation."""

    lower: Float[Any, "*batch parameters"]
    upper: Float[Any, "*batch parameters"]
    hyperparameters: Float[Any, "*batch hyperparameters"]


@dataclass(frozen=True)
class IndependentPrior:
    """Uniform margins. Coordinates are normal scores, so their prior is standard normal."""

    latent_count = 0

    def values(self, scores: Sequence[Scalar], settings: PriorSettings) -> list[Scalar]:
        """The probit map: a standard normal score becomes uniform between the bounds."""
        bounded = zip(scores, settings.lower, settings.upper, strict=False)
        return [lower + (upper - lower) * normal_cdf(score) for score, lower, upper in bounded]

    def scores(self, values: Position, settings: PriorSettings) -> Position:
        return ndtri((values - settings.lower) / (settings.upper - settings.lower))

    def log_density(
        self, scores: Sequence[Scalar], latent: Sequence[Scalar], settings: PriorSettings
    ) -> tuple[Scalar, list[Scalar]]:
        """Of the coordinates; and what `draw_extras` needs."""
        return -0.5 * sum((score * score for score in scores), jnp.zeros(())), []

    def extra_names(self, names: Sequence[str]) -> tuple[str, ...]:
        return ()

    def draw_extras(
        self, key: PRNGKeyArray, kept: Float[Array, "kept draws"]
    ) -> list[Float[Array, " draws"]]:
        return []


@dataclass(frozen=True)
class CopulaPrior(IndependentPrior):
    """The same margins, joined by a Gaussian copula whose correlations are sampled too."""

    latent_count = 1

    def log_density(
        self, scores: Sequence[Scalar], latent: Sequence[Scalar], settings: PriorSettings
    ) -> tuple[Scalar, list[Scalar]]:
        return copula.log_density(scores, latent[0])

    def extra_names(self, names: Sequence[str]) -> tuple[str, ...]:
        return copula.correlation_names(names)

    def draw_extras(
        self, key: PRNGKeyArray, kept: Float[Array, "kept draws"]
    ) -> list[Float[Array, " draws"]]:
        return copula.draw_correlations(key, kept)


PRIORS = {"independent": IndependentPrior(), "copula": CopulaPrior()}
