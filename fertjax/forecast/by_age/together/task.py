"""Simulate the future of places, as that of their whole times their own departures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from fertjax.compute import devices
from fertjax.compute.batching import in_blocks, over_populations, placed, take
from fertjax.compute.blocks import cpu_block
from fertjax.engine.numerics import materialised
from fertjax.engine.randomness import random_keys
from fertjax.engine.verdict import Verdicts
from fertjax.forecast.by_age import spread
from fertjax.forecast.by_age.paths import Paths, in_order, orders_of
from fertjax.forecast.by_age.simulation import SimulationTask
from fertjax.forecast.by_age.surfaces import Surfaces
from fertjax.forecast.by_age.together.departures import Departures
from fertjax.forecast.by_age.total import HIGHEST_RATE, factor_towards, median_of

PLACES_WEIGHT, MOST_FROM_PLACES = 0.5, 0.25
LARGEST_ERROR = 2.0
"""In a log rate. The exponential of a Student t has no mean."""
ByAge = Float[Any, "years ages"]


def rates_of_place(
    of_whole: Float[Array, "1 years ages draws"],
    shocks: Paths,
    ratio: ByAge,
    scale: ByAge,
    order: Int[Array, " draws"],
) -> Paths:
    def one_year(own: tuple[Array, ...]) -> Float[Array, "ages draws"]:
        rates, shocks, ratio, scale = own
        error = in_order(shocks, order) * (scale / LARGEST_ERROR)[:, None]
        factor = materialised(jnp.exp(LARGEST_ERROR * jnp.tanh(error)))
        # Errors of mean one leave the places' sum at their whole.
        return (rates * factor * (ratio / factor.mean(axis=1))[:, None]).clip(max=HIGHEST_RATE)

    return lax.map(one_year, (of_whole[0], shocks, ratio, scale))


def _medians(paths: Paths) -> ByAge:
    return lax.map(median_of, paths)


@dataclass(frozen=True)
class PlacesTask(SimulationTask):
    """`learnt` is the model of the wholes."""

    whole_surfaces: Surfaces
    from_places: SimulationTask | None
    """A second forecast of the wholes, learnt from the places alone, if there are enough."""
    departures: list[Departures]
    doubts: Mapping[int, str]
    _latest: dict[Any, tuple[int, Any, Any]] = field(default_factory=dict)

    @property
    def model(self) -> str:
        return f"{super().model}, together"

    def _of_whole(self, whole: int) -> tuple[tuple[Paths, Paths], ByAge]:
        """Its rates and a stock of its places' shocks; and the second forecast's factor.

        Each device keeps its latest, for the next places.
        """
        if (kept := self._latest.get(devices.in_use())) and kept[0] == whole:
            return kept[1:]
        own = take(self.whole_surfaces, [whole])
        (rates,), factor = super().paths(own), np.ones(())
        if self.from_places:
            other, first = (
                over_populations(_medians, (), paths, block=1)[0]
                for paths in (*self.from_places.paths(own), rates)
            )
            factor = factor_towards(other, first, PLACES_WEIGHT, MOST_FROM_PLACES)
        rng = np.random.default_rng(random_keys(self.sampling.seed, ["\0places"])[0])
        correlations, (_, years, _, count) = self.departures[whole].correlation[None], rates.shape
        shared = placed((rates, spread.shocks(correlations, years, count, rng)))
        self._latest[devices.in_use()] = whole, shared, factor
        return shared, factor

    def paths(self, surfaces: Surfaces) -> Iterator[Paths]:
        whole = self.wholes.whole[surfaces.population[0]]
        (shared, factor), departures = self._of_whole(whole), self.departures[whole]
        places = np.searchsorted(self.wholes.members(whole), surfaces.population)
        ratio = np.exp(departures.expected[places]) * factor * (surfaces.group >= 0)[:, None]
        own = (values.astype(np.float32) for values in (ratio, departures.scale(places)))
        order = orders_of(surfaces.label, self.sampling)
        return in_blocks(rates_of_place, (), *own, order, shared=shared, block=cpu_block(1))

    def note_doubts(self, verdicts: Verdicts, surfaces: Surfaces) -> None:
        super().note_doubts(verdicts, surfaces)
        for row, population in enumerate(surfaces.population.tolist()):
            if population in self.doubts:
                verdicts.doubt(row, self.doubts[population])
