"""Simulate the future of places, as that of their whole times their own departures."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.compute import devices
from fertjax.compute.batching import in_blocks, over_populations, placed, take
from fertjax.compute.blocks import cpu_block
from fertjax.engine.model import Scalar
from fertjax.engine.numerics import SINGLE, in_single, materialised
from fertjax.engine.randomness import child, children, normals, random_keys
from fertjax.engine.verdict import Verdicts
from fertjax.forecast.by_age.paths import Paths
from fertjax.forecast.by_age.simulation import SimulationTask
from fertjax.forecast.by_age.spread import DEGREES
from fertjax.forecast.by_age.surfaces import Surfaces
from fertjax.forecast.by_age.together.past import WholePast
from fertjax.forecast.by_age.total import HIGHEST_RATE, factor_towards, median_of
from fertjax.latent.counts import AgeGroups
from fertjax.latent.effects import by_age, in_year
from fertjax.latent.keys import SharedEffects
from fertjax.latent.laplace import step
from fertjax.latent.prediction import continued
from fertjax.latent.prior import NOISE_SCALE, SeriesPrior
from fertjax.latent.rows import State
from fertjax.rates.together.model import PLACE_MOVING
from fertjax.rates.together.series import SeriesLayout

PLACES_WEIGHT, MOST_FROM_PLACES = 0.5, 0.25
WIDENING = 1.25
"""Departures change more in back-tests than their fitted variances say."""
LARGEST_ERROR = 2.0
"""In a log rate. The exponential of a Student t has no mean."""
ByAge = Float[Any, "years ages"]


def rates_of_place(
    layout: SeriesLayout,
    of_whole: Float[Array, "1 years ages draws"],
    prior: SeriesPrior,
    later: Array,
    surface_root: SharedEffects,
    surface_key: PRNGKeyArray,
    state: State,
    data: AgeGroups,
    ratio: ByAge,
    widening: Scalar,
    share_of_error: Scalar,
    key: PRNGKeyArray,
) -> Paths:
    """Each path continues one draw of the place's terms."""
    (ages, directions), count = prior.basis.shape, of_whole.shape[-1]
    mode, linear = step(prior, data, state, pace=0.0)
    root = continued(prior, mode, later, widening).root
    # One noise for each age serves all years: no total over a year or a cohort can tell.
    noise_sd = jnp.sqrt(prior.noise * state.variances[NOISE_SCALE.name])
    root, basis = in_single(
        (jnp.vstack([noise_sd[:, None] * jnp.eye(ages, root.shape[1]), root]), prior.basis)
    )
    # Year by year, so that a longer horizon leaves the first years as they were.
    yearly = jax.vmap(lambda key: normals(key, directions, count, SINGLE))(
        children(child(key, 2), len(later))
    )
    of_past = normals(child(key, 1), ages + prior.size, count, SINGLE)
    errors = materialised(root.T) @ jnp.vstack([of_past, lax.collapse(yearly, 0, 2)])
    squares = (normals(child(key, 0), DEGREES, count, SINGLE) ** 2).sum(axis=0)
    errors *= jnp.sqrt((DEGREES - 2) / squares) * share_of_error.astype(SINGLE)
    # All places start from the same error in the surface, as far as their data do not undo it.
    shift = by_age(surface_root.basis, surface_root.surface)
    shift -= by_age(prior.basis, linear.fit(mode.rows.of_ages(shift))[0])
    shift = in_single(shift[jnp.searchsorted(prior.years, later[0] - 1)])
    errors = errors.at[:ages].add(shift @ normals(surface_key, shift.shape[1], count, SINGLE))

    def one_year(year: Array) -> Float[Array, "ages draws"]:
        error = in_year(basis, errors, year) / LARGEST_ERROR
        factor = materialised(jnp.exp(LARGEST_ERROR * jnp.tanh(error)))
        # Errors of mean one leave the places' sum at their whole.
        factor *= ratio[year, :, None] / factor.mean(axis=1, keepdims=True)
        return (of_whole[0, year] * layout.on_grid(factor, axis=0)).clip(max=HIGHEST_RATE)

    return lax.map(one_year, jnp.arange(len(later)))


def _medians(paths: Paths) -> ByAge:
    return lax.map(median_of, paths)


@dataclass(frozen=True)
class PlacesTask(SimulationTask):
    """`learnt` is the model of the wholes."""

    whole_surfaces: Surfaces
    from_places: SimulationTask | None
    """A second forecast of the wholes, learnt from the places alone, if there are enough."""
    pasts: list[WholePast]
    _latest: dict[Any, tuple[int, Any, Any]] = field(default_factory=dict)

    @property
    def model(self) -> str:
        return f"{super().model}, together"

    def _of_whole(self, whole: int) -> tuple[Paths, ByAge]:
        """Its rates, and the second forecast's factor. Each device keeps its latest."""
        if (kept := self._latest.get(devices.in_use())) and kept[0] == whole:
            return kept[1:]
        past = take(self.whole_surfaces, [whole])
        (rates,), factor = super().paths(past), np.ones(())
        if self.from_places:
            other, first = (
                over_populations(_medians, (), paths, block=1)[0]
                for paths in (*self.from_places.paths(past), rates)
            )
            factor = factor_towards(other, first, PLACES_WEIGHT, MOST_FROM_PLACES)
        self._latest[devices.in_use()] = whole, (rates := placed(rates)), factor
        return rates, factor

    def last_rates(self, surfaces: Surfaces) -> Float[np.ndarray, "series ages"]:
        """The fitted ones, without the chance of a small place's last year."""
        rates = np.zeros(surfaces.group.shape)
        for whole, past in enumerate(self.pasts):
            rates[self.wholes.members(whole)] = past.last_rates
        return rates * (surfaces.group >= 0)

    def paths(self, surfaces: Surfaces, years: int | None = None) -> Iterator[Paths]:
        whole = self.wholes.whole[surfaces.population[0]]
        (rates, factor), fitted = self._of_whole(whole), self.pasts[whole]
        places = np.searchsorted(self.wholes.members(whole), surfaces.population)
        ratio = fitted.layout.on_grid(fitted.ratio[places], axis=2) * factor
        ratio = (ratio * (surfaces.group >= 0)[:, None])[:, :years, fitted.layout.ages].astype(
            SINGLE
        )
        # A large place takes its whole along, so its ratio to the whole errs less.
        share_of_error = np.sqrt((1 - 2 * fitted.share + (fitted.share**2).sum()).clip(0))
        # A place's future is taken to be half like its own past, and half like the mean place's.
        scale = fitted.states.variances[PLACE_MOVING.name]
        factors = take((WIDENING * (1 + scale.mean() / scale) / 2, share_of_error), places)
        keys = random_keys(self.sampling.seed, surfaces.label + "\0departure")
        inputs = *take((fitted.states, fitted.data), places), ratio, *factors, keys
        (surface_key,) = random_keys(self.sampling.seed, ["\0surface"])
        shared = rates, fitted.prior, fitted.later[:years], fitted.surface_root, surface_key
        return in_blocks(
            rates_of_place, (fitted.layout,), *inputs, shared=shared, block=cpu_block(1)
        )

    def note_doubts(self, verdicts: Verdicts, surfaces: Surfaces) -> None:
        super().note_doubts(verdicts, surfaces)
        for row, series in enumerate(surfaces.population):
            if doubt := self.pasts[self.wholes.whole[series]].doubts.get(series):
                verdicts.doubt(row, doubt)
