"""Simulate each population's future rates, and summarise the paths."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fertjax.compute.batching import in_blocks, stacked, take, to_host
from fertjax.compute.blocks import cpu_block
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine import tables
from fertjax.engine.reduction import Derived, reduced
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import Verdicts, judge, settled
from fertjax.forecast.by_age.births.counts import BirthNoise, Mothers
from fertjax.forecast.by_age.learning import Learnt
from fertjax.forecast.by_age.outcomes import (
    Weights,
    outcomes,
    summarised,
    summarised_and_drawn,
    tables_of,
    women_table,
)
from fertjax.forecast.by_age.paths import CommonDraws, Paths, Start, future_rates, orders_of
from fertjax.forecast.by_age.surfaces import CORE, Surfaces
from fertjax.forecast.by_age.trend import HORIZONS
from fertjax.forecast.by_age.wholes import Wholes
from fertjax.forecast.evidence import FEW_RECENT_YEARS, have_few_recent_years
from fertjax.forecast.status import shared_by, with_model

Chunk = tuple[Surfaces, Mothers | None]
More = Callable[[Surfaces, Mothers | None, dict[str, Any]], Iterator[Tables]]
"""Further tables of one population, from its `summarised_and_drawn` outcomes."""

PART_OF_THE_AGES = (
    "Some ages from 20 to 39 are missing, and the others' sum is forecast as if it were a whole "
    "TFR: give all ages, and keep those you need from the forecast's rates."
)


@dataclass(frozen=True)
class SimulationTask:
    learnt: Learnt
    shared: CommonDraws
    sampling: Sampling
    years: int
    wholes: Wholes
    birth_noise: BirthNoise | None
    """None if no births are forecast."""

    def paths(self, surfaces: Surfaces, years: int | None = None) -> Iterator[Paths]:
        """For populations of one whole, block by block, and left on the device.

        By default they have as many years as the horizon or the youngest cohort needs.
        """
        start, shared = Start.of(surfaces, self.learnt, self.sampling), self.shared.first(years)
        return in_blocks(future_rates, (), start, shared=(shared,), block=cpu_block(1))

    def last_rates(self, surfaces: Surfaces) -> Float[np.ndarray, "series ages"]:
        """Of all series."""
        return surfaces.rate[:, -1] * (surfaces.group >= 0)

    @property
    def model(self) -> str:
        return "by age, with the world" if self.learnt.from_world else "by age"

    def note_doubts(self, verdicts: Verdicts, surfaces: Surfaces) -> None:
        reach = HORIZONS[len(self.learnt.trend.root) - 1]
        if self.years > reach:
            verdicts.message[verdicts.message == ""] = (
                f"The past shows changes over {reach} years at most, so from then on the age "
                "pattern hardly moves."
            )
        for row in np.flatnonzero((surfaces.group[:, CORE] < 0).any(axis=1)):
            verdicts.doubt(row, PART_OF_THE_AGES)
        for row in np.flatnonzero(have_few_recent_years(np.asarray(surfaces.seen.any(axis=2)))):
            verdicts.doubt(row, FEW_RECENT_YEARS)

    def __call__(self, chunk: Chunk, more: More | None = None) -> Tables:
        surfaces = chunk[0]
        posteriors = self.learnt.spread, self.learnt.pool.posterior
        worse = min(
            posteriors, key=lambda posterior: settled(posterior.checks, self.sampling).item()
        )
        checks = shared_by(worse.checks, surfaces.population)
        verdicts = judge(checks, self.sampling, "more draws")
        self.note_doubts(verdicts, surfaces)
        status = tables.status_columns(surfaces.population, verdicts, checks, {})
        parts = [with_model(status, self.model)]
        for alike in self.split(chunk):
            parts += self._tabulate(*alike, more)
        return stack_tables(parts)

    def split(self, chunk: Chunk) -> Iterator[Chunk]:
        """Into populations with the same whole, and as many groups of ages."""
        whole, groups = self.wholes.whole[chunk[0].population], chunk[0].group.max(axis=1)
        kinds = np.column_stack([whole, groups])
        return (take(chunk, (kinds == kind).all(axis=1)) for kind in np.unique(kinds, axis=0))

    def orders_of_noise(self, labels: Any) -> Int[np.ndarray, "series draws"]:
        return orders_of(np.array(labels, object) + "\0births", self.sampling)

    def outcomes(
        self, surfaces: Surfaces, mothers: Mothers | None, statistic: Any
    ) -> Iterator[dict[str, Any]]:
        """Block by block, for one part of a `split`."""
        order = mothers and self.orders_of_noise(surfaces.label)
        rows = range(len(surfaces.label))
        weights = stacked(Weights.of(take(surfaces, row), self.wholes) for row in rows)
        inputs, done = (weights, mothers, order), 0
        for paths in self.paths(surfaces):
            of_block = take(inputs, slice(done, done + len(paths)))
            derived = Derived(outcomes, (self.years,), (paths, *of_block), statistic)
            level, shared = self.sampling.level, (self.birth_noise,)
            yield reduced(derived, level, shared=shared, block=cpu_block(1))
            done += len(paths)

    def _of_population(
        self, one: Surfaces, mothers: Mothers | None, found: dict[str, Any]
    ) -> Iterator[Tables]:
        yield tables_of(one, mothers, found)
        if mothers and self.birth_noise:
            factor = self.birth_noise.women_factor(
                mothers.error, self.orders_of_noise([one.label])[0]
            )
            yield women_table(one, mothers, factor, self.sampling.level)

    def _tabulate(
        self, surfaces: Surfaces, mothers: Mothers | None, more: More | None
    ) -> Iterator[Tables]:
        whole, sums, done = self.wholes.whole[surfaces.population[0]], dict[str, Any](), 0
        for found in self.outcomes(surfaces, mothers, summarised_and_drawn if more else summarised):
            parts = found.pop("parts")
            if whole >= 0:
                sums = {name: sums.get(name, 0) + part.sum(axis=0) for name, part in parts.items()}
            found, count = to_host(found), len(parts["values"])
            for row in range(count):
                about = *take((surfaces, mothers), done + row), take(found, row)
                yield from self._of_population(*about)
                yield from more(*about) if more else ()
            done += count
        if sums:
            yield {"parts_of_wholes": {"whole": np.array([whole])} | take(sums, None)}
