"""Terms that vary by a key or covariate of the places, and the effects that all places share.

Each value of a key or category, and each numeric covariate, is a *level*. A level has a lasting
effect in each of a place's directions. The shared effects are the surface's, and then those.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fertjax.latent.effects import Basis, by_age
from fertjax.latent.prior import SeriesPrior
from fertjax.latent.terms import Scale

KEY_SCALE, LEVEL_SCALE = Scale("key", 1.0), Scale("level", 4.0)
ByLevel = Float[Any, "levels directions"]


class PlaceDesign(NamedTuple):
    """The levels that a place has, and what multiplies each one's effect."""

    level: Int[Any, "*places chosen"]
    value: Float[Any, "*places years chosen"]

    def slots(self, basis: Basis) -> Int[Array, " chosen_effects"]:
        """Where its levels' effects stand among those of all levels."""
        return (basis.shape[1] * self.level[:, None] + np.arange(basis.shape[1])).ravel()

    def columns(self, basis: Basis) -> Float[Array, "years ages chosen_effects"]:
        """What each of those adds to its log rates."""
        years, chosen = self.value.shape
        each = self.value[:, None, :, None] * basis[:, None]
        return each.reshape(years, len(basis), chosen * basis.shape[1])


class SharedEffects(NamedTuple):
    """Their mean, or columns of errors."""

    basis: Basis
    """The surface's."""
    surface: Float[Any, "effects *columns"]
    levels: Float[Any, "level_effects *columns"]

    @classmethod
    def of(cls, surface: SeriesPrior, effects: Any) -> "SharedEffects":
        return cls(surface.basis, effects[: surface.size], effects[surface.size :])

    def of_place(self, design: PlaceDesign, basis: Basis) -> Float[Array, "years ages *columns"]:
        """What they add to its log rates."""
        of_levels = jnp.tensordot(design.columns(basis), self.levels[design.slots(basis)], 1)
        return by_age(self.basis, self.surface) + of_levels


class Levels(NamedTuple):
    """The prior variance of a level's effects is that of its key, times a factor of its own.

    The factor lets a rare and different group keep its distance from the others.
    """

    is_same_key: Bool[Any, "levels levels"]
    """False throughout for a numeric covariate, whose variance stays as it is."""
    usual: ByLevel
    of_key: ByLevel
    factor: Float[Any, "levels 1"]

    @property
    def variances(self) -> ByLevel:
        return self.factor * self.of_key

    def updated(self, mean: ByLevel, posterior_variance: ByLevel) -> "Levels":
        squares, freedom = mean**2, (1 - posterior_variance / self.variances).clip(0)
        factor = LEVEL_SCALE.updated(
            *(x.sum(1, keepdims=True) for x in (squares / self.of_key, freedom))
        )
        factor = jnp.where(self.is_same_key.any(axis=1, keepdims=True), factor, 1.0)
        sums = (self.is_same_key @ x for x in (squares / factor / self.usual, freedom))
        return self._replace(of_key=self.usual * KEY_SCALE.updated(*sums), factor=factor)
