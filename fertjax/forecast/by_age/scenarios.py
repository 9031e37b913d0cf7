"""Forecasts by age under scenarios. On each path, a year's rates are all multiplied by one factor.

A series' own paths give its factor. That of a whole needs the sum of its places' paths, so a first,
short pass over the places adds them up.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from fertjax.compute.batching import for_one, over_populations, take
from fertjax.compute.blocks import cpu_block
from fertjax.compute.columns import Columns, Tables, of_population, stack_tables
from fertjax.engine.randomness import random_keys
from fertjax.forecast.by_age.births.counts import Mothers, poisson_quantile
from fertjax.forecast.by_age.outcomes import Weights, future_tables, summarised
from fertjax.forecast.by_age.paths import Paths
from fertjax.forecast.by_age.simulation import Chunk, SimulationTask
from fertjax.forecast.by_age.surfaces import AGE_COUNT, Surfaces
from fertjax.forecast.by_age.wholes import UNIT, as_part, sum_of
from fertjax.forecast.scenarios.conditioning import ByYear, Fixed, Scenario, factor_to, placed_in
from fertjax.forecast.scenarios.tables import PLACED, of_scenarios, under
from fertjax.reading.populations import with_keys
from fertjax.results.driver import Frames
from fertjax.results.execution import Execution

Drawn = dict[str, Any]
"""One population's `outcomes`."""
FREE = -1
SCENARIO_PARTS = "parts_under_scenarios"


class Assumed(NamedTuple):
    """What the scenarios hold for each series."""

    last_rates: Float[np.ndarray, "*series ages"]
    """Those that `constant` keeps."""
    births: dict[int, Int[np.ndarray, "*series years draws"]]
    """By the number of each scenario that fixes the births of wholes; `FREE` in other years."""


def _shared_out(
    fixed: np.ndarray, expected: Float[np.ndarray, "places years draws"], rng: np.random.Generator
) -> Int[np.ndarray, "places years draws"]:
    """Given their sum, Poisson counts are multinomial."""
    births = np.full(expected.shape, FREE, np.int32)
    for year in np.flatnonzero(~np.isnan(fixed)):
        shares = expected[:, year].T.astype(float) + 1e-300
        births[:, year] = rng.multinomial(int(fixed[year]), shares / shares.sum(1, keepdims=True)).T
    return births


def _scaled(drawn: Drawn, factor: ByYear) -> Drawn:
    """The outcomes of rates that are multiplied by `factor`, but for the counts of births."""
    # Births may end before the rates, where `until` made them run on for another series' sake.
    factor = np.pad(factor, ((0, len(drawn["tfr"]) - len(factor)), (0, 0)), "edge")
    found = {
        name: drawn[name] * factor[: len(drawn[name])]
        for name in ("tfr", "expected", "of_last_women")
        if name in drawn
    }
    rates = drawn["rates"] * factor[:, None].astype(np.float32)
    part = (drawn["part"] * factor).astype(np.int64)
    return found | {"rates": rates, "part": part, "mean_age": drawn["mean_age"]}


def _constant(drawn: Drawn, rates: np.ndarray, weights: Weights, mothers: Mothers | None) -> Drawn:
    """As `_scaled`, for these same rates in every year and on every path."""
    tfr, by_age, part = weights.totals @ rates
    found = {"tfr": tfr, "mean_age": by_age / max(tfr, 1e-12), "part": as_part(part)}
    found["rates"] = (weights.groups @ rates).astype(np.float32)[:, None]
    if mothers:
        found["expected"] = mothers.women @ rates[:, None]
        found["of_last_women"] = mothers.last_women @ rates
    return {name: np.broadcast_to(values, drawn[name].shape) for name, values in found.items()}


def _totals(paths: Paths, weights: Float[Array, "years n ages"]) -> Float[Array, "years n draws"]:
    return weights @ paths


@dataclass(frozen=True)
class ScenarioTask:
    """Returns the forecast's own tables, and beside them those of its scenarios."""

    task: SimulationTask
    scenarios: list[Scenario]
    takes_women_as_given: bool
    factors: dict[int, list[ByYear]] = field(default_factory=dict)
    """By the number of the scenario, and then the whole. `settled` finds them."""

    @property
    def _needing_sums(self) -> dict[int, Scenario]:
        return {n: x for n, x in enumerate(self.scenarios) if x.of_wholes and not x.is_constant}

    def _women_factor(self, one: Surfaces, mothers: Mothers) -> Any:
        assert self.task.birth_noise
        (order,) = self.task.orders_of_noise([one.label])
        error = mothers.error * (not self.takes_women_as_given)
        return self.task.birth_noise.women_factor(error, order) if error else 1.0

    def first_pass(self, chunk: Chunk) -> Tables:
        """The sums of the wholes' TFRs; and each place's expected births, if those are fixed."""
        task, parts = self.task, []
        needs_births = any(x.quantity == "births" for x in self._needing_sums.values())
        for surfaces, mothers in task.split(chunk):
            weights = np.zeros((len(surfaces.label), task.years, 2, AGE_COUNT), np.float32)
            weights[:, :, 0] = task.wholes.share[surfaces.population, None]
            if mothers:
                weights[:, : mothers.women.shape[1], 1] = mothers.women
            blocks = list[np.ndarray]()
            for paths in task.paths(surfaces, task.years):
                own = weights[sum(map(len, blocks)) :][: len(paths)]
                blocks.append(over_populations(_totals, (), paths, own, block=cpu_block(1)))
            part, expected = np.concatenate(blocks).transpose(2, 0, 1, 3)
            whole = task.wholes.whole[surfaces.population[:1]]
            parts.append({"parts": {"whole": whole, "values": as_part(part).sum(axis=0)[None]}})
            if mothers and needs_births:
                expected = expected[:, : mothers.women.shape[1]].copy()
                for row, of_place in enumerate(expected):
                    of_place *= self._women_factor(*take((surfaces, mothers), row))
                parts.append({"expected": {"population": surfaces.population, "values": expected}})
        return stack_tables(parts)

    def settled(self, every: Chunk, execution: Execution) -> tuple["ScenarioTask", Assumed]:
        """With the factors of the wholes. `every` has all series."""
        wholes, labels = self.task.wholes, every[0].label
        assumed = Assumed(self.task.last_rates(every[0]), {})
        factors: dict[int, list[ByYear]] = {}
        if self._needing_sums:
            members = np.flatnonzero(wholes.whole >= 0)
            sums = execution.run(self.first_pass, partial(take, every), members)
        numbers = range(len(wholes.keys))
        for (number, scenario), whole in product(self._needing_sums.items(), numbers):
            if scenario.quantity == "tfr":
                paths = sum_of(whole, sums["parts"], "values") * UNIT
            else:
                # In the order of their names, so that the table's own order changes nothing.
                places = sorted(wholes.members(whole), key=labels.__getitem__)
                expected = sums["expected"]["values"][np.searchsorted(members, places)]
                paths = expected.sum(axis=0, dtype=float)
            fixed = scenario.fixed(whole, np.median(paths, axis=1), np.nan)
            factors.setdefault(number, []).append(factor_to(fixed, paths))
            if scenario.quantity == "births":
                if number not in assumed.births:
                    assumed.births[number] = np.full((len(labels), *paths.shape), FREE, np.int32)
                (key,) = random_keys(self.task.sampling.seed, [f"{labels[places[0]]}\0shares"])
                births = _shared_out(fixed, expected, np.random.default_rng(key))
                assumed.births[number][places] = births
        return replace(self, factors=factors), assumed

    def drawn_under(
        self, number: int, one: Surfaces, mothers: Mothers | None, assumed: Assumed, found: Drawn
    ) -> tuple[Drawn, Fixed | None]:
        """One series' outcomes; and its fixed values, unless the scenario is of the wholes."""
        scenario, task, drawn = self.scenarios[number], self.task, found["drawn"]
        women, fixed = mothers and self._women_factor(one, mothers), None
        whole, counts = task.wholes.whole[one.population], assumed.births.get(number)
        if not scenario.of_wholes:
            median = found[scenario.quantity]["median"]
            fixed = scenario.fixed(int(one.population), median, assumed.last_rates.sum())
            if scenario.quantity == "births":
                counts = np.nan_to_num(fixed, nan=FREE)[:, None]
        if scenario.is_constant:
            weights = Weights.of(one, task.wholes)
            moved = _constant(drawn, assumed.last_rates, weights, mothers)
        elif fixed is not None:
            paths = drawn["tfr"] if scenario.quantity == "tfr" else drawn["expected"] * women
            moved = _scaled(drawn, factor_to(fixed, paths))
        else:
            moved = _scaled(drawn, self.factors[number][whole] if whole >= 0 else np.ones((1, 1)))
        if task.birth_noise:
            scores = task.birth_noise.of_counts[:, task.orders_of_noise([one.label])[0]]
            births = for_one(poisson_quantile, (), moved["expected"] * women, scores)
            moved["births"] = births if counts is None else np.where(counts == FREE, births, counts)
        return moved, fixed

    def __call__(self, chunk: tuple[Surfaces, Mothers | None, Assumed]) -> Tables:
        sums: dict[tuple[int, int], dict[str, Any]] = {}

        def tabulate(one: Surfaces, mothers: Mothers | None, found: Drawn) -> Iterator[Tables]:
            assumed = take(chunk[2], np.searchsorted(chunk[0].population, one.population))
            for number, scenario in enumerate(self.scenarios):
                drawn, fixed = self.drawn_under(number, one, mothers, assumed, found)
                summary = summarised(drawn, self.task.sampling.level)
                tables = future_tables(one, mothers, summary)
                if fixed is not None:
                    year = one.last_year + 1 + np.arange(len(fixed))
                    placed = placed_in(found["drawn"][scenario.quantity], fixed, year)
                    tables |= of_population(one.population, {PLACED: placed})
                yield under(number, tables)
                if (whole := self.task.wholes.whole[one.population]) >= 0:
                    of_whole = sums.setdefault((number, whole), {})
                    of_whole |= {n: of_whole.get(n, 0) + x for n, x in summary["parts"].items()}

        parts = [self.task(chunk[:2], tabulate)]
        for (number, whole), of_whole in sums.items():
            index = {"whole": np.array([whole]), "scenario": np.array([number])}
            parts.append({SCENARIO_PARTS: index | take(of_whole, None)})
        return stack_tables(parts)

    def of_wholes(self, forecast: Columns, parts: Columns, assumed: Assumed) -> Frames:
        """From the parts of the wholes, in the forecast itself and under the scenarios."""
        wholes, level, tables = self.task.wholes, self.task.sampling.level, defaultdict(list)
        for number, scenario in enumerate(self.scenarios):
            own = take(parts, parts["scenario"] == number)
            found = {"aggregate": wholes.forecast(own, level)}
            if "births" in own:
                found["total_births"] = with_keys(wholes.keys, wholes.births(own, level))
            for name, table in found.items():
                tables[of_scenarios(name)].append(table.assign(scenario=number))
            for whole, last_year in enumerate(wholes.last_year if scenario.of_wholes else ()):
                paths = sum_of(whole, forecast, "values") * UNIT
                paths = (
                    sum_of(whole, forecast, "births") if scenario.quantity == "births" else paths
                )
                last_tfr = (wholes.share * assumed.last_rates)[wholes.members(whole)].sum()
                fixed = scenario.fixed(whole, np.median(paths, axis=1), last_tfr)
                placed = placed_in(paths, fixed, last_year + 1 + np.arange(len(fixed)))
                rows = pd.DataFrame({"population": whole} | placed).assign(scenario=number)
                tables[of_scenarios(PLACED)].append(rows)
        return {name: pd.concat(rows, ignore_index=True) for name, rows in tables.items()}
