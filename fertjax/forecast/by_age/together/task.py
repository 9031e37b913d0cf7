"""Simulate the future of places, as that of their whole times their own departures."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fertjax.engine.verdict import Verdicts
from fertjax.forecast.by_age import spread
from fertjax.forecast.by_age.simulation import Paths, SimulationTask
from fertjax.forecast.by_age.surfaces import Surfaces
from fertjax.forecast.by_age.together.departures import Departures
from fertjax.forecast.by_age.total import HIGHEST_RATE, factor_towards

PLACES_WEIGHT, MOST_FROM_PLACES = 0.5, 0.25
LARGEST_ERROR = 2.0
"""In a log rate. The exponential of a Student t has no mean."""


@dataclass(frozen=True)
class PlacesTask(SimulationTask):
    """`learnt` is the model of the wholes."""

    whole_surfaces: Surfaces
    from_places: SimulationTask | None
    """A second forecast of the wholes, learnt from the places alone, if there are enough."""
    departures: list[Departures]
    doubts: Mapping[int, str]
    _latest: dict[int, tuple[Paths, Paths]] = field(default_factory=dict)

    @property
    def model(self) -> str:
        return f"{super().model}, together"

    def _of_whole(self, whole: int) -> tuple[Paths, Paths]:
        """Its rates, and a stock of its places' errors. The latest are kept for the next place."""
        if (found := self._latest.get(whole)) is None:
            rates = super().paths(self.whole_surfaces, whole)
            if self.from_places:
                second = self.from_places.paths(self.whole_surfaces, whole)
                other, own = (np.median(paths, axis=2) for paths in (second, rates))
                rates *= factor_towards(other, own, PLACES_WEIGHT, MOST_FROM_PLACES)[:, :, None]
            correlations, rng = self.departures[whole].correlation[None], self._rng("\0places")
            found = rates, spread.shocks(correlations, len(rates), rates.shape[2], rng)
            self._latest.clear()
            self._latest[whole] = found
        return found

    def paths(self, surfaces: Surfaces, row: int) -> Paths:
        population = surfaces.population[row]
        whole = self.wholes.whole[population]
        (rates, errors), departures = self._of_whole(whole), self.departures[whole]
        place = int(np.searchsorted(self.wholes.members(whole), population))
        own = errors.take(self._rng(surfaces.label[row]).permutation(rates.shape[2]), axis=2)
        own *= (departures.scale(place) / LARGEST_ERROR)[:, :, None].astype(np.float32)
        own = np.exp(LARGEST_ERROR * np.tanh(own, out=own), out=own)
        # Errors of mean one leave the places' sum at their whole.
        own *= np.exp(departures.expected[place, :, :, None]) / own.mean(axis=2, keepdims=True)
        own *= rates
        own[:, surfaces.group[row] < 0] = 0
        return own.clip(max=HIGHEST_RATE, out=own)

    def note_doubts(self, verdicts: Verdicts, surfaces: Surfaces) -> None:
        super().note_doubts(verdicts, surfaces)
        for row, population in enumerate(surfaces.population.tolist()):
            if population in self.doubts:
                verdicts.doubt(row, self.doubts[population])
