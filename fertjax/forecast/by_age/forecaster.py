"""Learn from the schedules known in some year, and simulate the future of each series."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.compute.batching import take, to_host
from fertjax.compute.chunks import single_threaded_blas
from fertjax.compute.columns import Tables, stack_tables
from fertjax.declarations import only
from fertjax.engine.settings import Sampling
from fertjax.engine.tables import shared_columns
from fertjax.errors import InputError, check_whole
from fertjax.forecast.by_age.births.counts import BirthNoise
from fertjax.forecast.by_age.births.outlook import no_women, outlook_of
from fertjax.forecast.by_age.births.women import Projection, WomenCounts, read_projection
from fertjax.forecast.by_age.learning import Learnt, learn
from fertjax.forecast.by_age.outcomes import COHORT_YEARS, groups_of, summarised_and_drawn
from fertjax.forecast.by_age.paths import CommonDraws
from fertjax.forecast.by_age.reading import read_yearly
from fertjax.forecast.by_age.scenarios import Assumed, ScenarioTask
from fertjax.forecast.by_age.simulation import SimulationTask
from fertjax.forecast.by_age.spread import NAMES
from fertjax.forecast.by_age.surfaces import AGE_COUNT, Surfaces, Yearly
from fertjax.forecast.by_age.together.past import fit_past
from fertjax.forecast.by_age.together.task import PlacesTask
from fertjax.forecast.by_age.total import panel_of
from fertjax.forecast.by_age.wholes import Wholes, keys_of_wholes
from fertjax.forecast.forecaster import check_horizon
from fertjax.forecast.pooled.fitting import is_large_enough
from fertjax.forecast.pooled.model import PooledModel
from fertjax.forecast.scenarios.reading import Subjects, Units, read_scenarios
from fertjax.forecast.status import unfitted
from fertjax.forecast.until import span_of, years_ahead
from fertjax.options import SamplingOptions
from fertjax.reading import headers
from fertjax.reading.options import Reading, Source, as_list
from fertjax.results.execution import Execution
from fertjax.results.keys import caution_about_split
from fertjax.results.record import Record, hash_input
from fertjax.wording import option_name

TOO_EARLY = (
    "Too little past to learn from: the table is short, and the world's rates start in 1950."
)
OUTSIDE_THE_WHOLE = "It lacks the women of its whole's last year, so it is no part of that whole."


def _place_keys(yearly: Yearly, together: Any) -> list[str]:
    """The years always inform each other, so naming them changes nothing."""
    series, names = yearly.series, as_list(together)
    if not names:
        return []
    if yearly.schedules.rows["women"].isna().all():
        raise InputError(
            f"{option_name('together')} weights the places by their women, and {series.source} "
            "has none: give births and women, or exposure."
        )
    places = [name for name in names if headers.plain(name) not in headers.NAMES["year"]]
    if not places:
        raise InputError(
            f"{option_name('together')} needs the key that tells places apart, such as the county."
        )
    among = f"{series.source}, among its keys,"
    return [headers.find_column(name, series.keys.columns, among) for name in places]


class Known(NamedTuple):
    """All that was read."""

    yearly: Yearly
    counts: WomenCounts | None
    projection: Projection | None


def read(
    data: Source, options: Mapping[str, Any], kind: str, identity: dict[str, Any]
) -> tuple[Known, Record]:
    """Also the record of a run of this kind."""
    check_whole("horizon", options["horizon"], 1)
    reading, span, projection = Reading.of(options), span_of(options), None
    yearly, found, counts = read_yearly(data, reading, options["ages"], options["exposure"])
    identity = {"model": "by age"} | span | identity
    identity |= only(SamplingOptions, options)
    series = yearly.series
    if together := _place_keys(yearly, options["together"]):
        identity |= {"together": together}
        if names := keys_of_wholes(series.keys, together):
            series = series.with_notes(f"one whole for each {' and '.join(names)}")
            if caution := caution_about_split(series.keys, together, names, as_list(reading.by)):
                series = series.with_caution(caution)
    if options.get("future_women") is not None:
        projection = read_projection(options["future_women"], reading, series)
        series = series.with_notes(f"future women from {projection.source}")
        identity |= {"future_women": projection.women.digest()}
    if counts and found.other_women:
        identity |= {"_other_women": counts.women.digest()}
    digest = hash_input(found.keys, found.rows)
    record = Record(kind, identity, series.account, digest, series.keys)
    return Known(yearly._replace(series=series), counts, projection), record


class ScheduleForecaster:
    """Forecasts from the year `origin`, which sees nothing later; by default from the last."""

    def __init__(self, known: Known, options: Mapping[str, Any], origin: int | None) -> None:
        yearly = known.yearly
        together = _place_keys(yearly, options["together"])
        self.surfaces = yearly.until(origin, needs_births=not together)
        self._origin, self.until = origin, options.get("until")
        self._sampling, self._here = Sampling.of(options), Execution.of(options).here
        problem, last_year = self.surfaces.problem, self.surfaces.last_year
        self.wholes = Wholes.of(self.surfaces, yearly.series.keys, together)
        if together:
            problem[(problem == "") & (self.wholes.whole < 0)] = OUTSIDE_THE_WHOLE
        self._places = yearly if together else None
        self._years = years_ahead(options, yearly.series.keys, last_year, problem == "")
        check_horizon(max(self._years, COHORT_YEARS), self._sampling, AGE_COUNT)
        about = self.surfaces, self.wholes, yearly.series, self._years, self.until
        self.outlook = outlook_of(known.counts, known.projection, *about, origin is None)
        if self.outlook and not len(self.wholes.last_year):
            first_women = self.outlook.mothers.women[:, 0]
            self.wholes = Wholes.of(self.surfaces, yearly.series.keys, together, first_women)
        self._mothers, self._birth_noise = None, None
        # A back-test scores the births of the years that can be known.
        if self.outlook and (origin is not None or not self.outlook.limit):
            self._mothers = mothers = self.outlook.mothers
            years = mothers.women.shape[1]
            self._birth_noise = BirthNoise.of(self._sampling, years, self.outlook.correlation)
        self.scenarios = read_scenarios(
            options.get("scenarios"), Reading.of(options), self._subjects(yearly.series.keys)
        )
        self._settled: tuple[ScenarioTask, Assumed] | None = None

    def _subjects(self, keys: pd.DataFrame) -> Subjects:
        def units(keys: pd.DataFrame, last_year: np.ndarray, is_usable: Any, women: Any) -> Units:
            step = np.ones_like(last_year)
            steps = self.until - last_year if self.until else self._years * step
            return Units(keys, last_year, step, steps * is_usable, women)

        surfaces, wholes, women = self.surfaces, None, np.zeros(len(keys))
        if self._mothers:
            women = self._mothers.women[:, 0].sum(axis=1) / (surfaces.group >= 0).sum(axis=1).clip(
                1
            )
        series = units(keys, surfaces.last_year, surfaces.problem == "", women)
        if len(keys) > 1 and len(self.wholes.keys):
            of_wholes = np.bincount(self.wholes.whole + 1, women)[1:]
            wholes = units(self.wholes.keys, self.wholes.last_year, True, of_wholes)
        return Subjects(series, wholes, self._places is not None, self.why_no_births)

    @property
    def why_no_births(self) -> str:
        return self.outlook.limit if self.outlook else no_women()

    def under_scenarios(self, execution: Execution | None = None) -> tuple[ScenarioTask, Assumed]:
        if not self._settled:
            assert self.task
            are_given = bool(self.outlook and self.outlook.are_given)
            task = ScenarioTask(self.task, self.scenarios, are_given)
            execution = execution or self._here.changed(progress=False)
            self._settled = task.settled((self.surfaces, self._mothers), execution)
        return self._settled

    @cached_property
    def task(self) -> SimulationTask | None:
        """None if there is too little to learn from."""
        if (self.surfaces.problem != "").all():
            return None
        return self._places_task(self._places) if self._places else self._task_from(self.surfaces)

    def _task_from(self, surfaces: Surfaces, may_borrow: bool = True) -> SimulationTask | None:
        with self._here.on_one_device():
            learnt = learn(surfaces, self._sampling, may_borrow)
        return learnt and SimulationTask(**self._settings(learnt))

    def _settings(self, learnt: Learnt) -> dict[str, Any]:
        shared = CommonDraws.of(learnt, self._sampling, max(self._years, COHORT_YEARS))
        drawn = {"learnt": learnt, "shared": shared, "birth_noise": self._birth_noise}
        return drawn | {"sampling": self._sampling, "years": self._years, "wholes": self.wholes}

    def _places_task(self, yearly: Yearly) -> SimulationTask | None:
        wholes, years = self.wholes, max(self._years, COHORT_YEARS)
        with self._here.on_one_device():
            pasts = fit_past(yearly, wholes, years)
            reached = [past.layout.shape.reached for past in pasts]
            surfaces = wholes.surfaces([past.rate for past in pasts], reached)
            if (learnt := learn(surfaces, self._sampling)) is None:
                return None
        has_births = self.surfaces.rate[:, -1].any(axis=1)
        places = take(self.surfaces, (wholes.whole >= 0) & has_births)
        has_enough = is_large_enough(panel_of(places))
        second = self._task_from(places, may_borrow=False) if has_enough else None
        settings = self._settings(learnt)
        return PlacesTask(**settings, whole_surfaces=surfaces, from_places=second, pasts=pasts)

    def run(self, execution: Execution) -> Tables:
        task, surfaces, problems = self.task, self.surfaces, self.surfaces.problem.copy()
        if task is None:
            problems[problems == ""] = TOO_EARLY
            return unfitted(surfaces.population, problems)
        if self._origin is not None:
            stops_early = (surfaces.last_year < self._origin) & (problems == "")
            problems[stops_early] = f"The series has no schedule for the origin {self._origin}."
        each: Any = task
        cases: tuple[Any, ...] = surfaces, self._mothers
        if self.scenarios:
            each, assumed = self.under_scenarios(execution)
            cases += (assumed,)
        tables = execution.run(each, partial(take, cases), surfaces.population[problems == ""])
        shared = [
            {"shared": shared_columns(NAMES, task.learnt.spread.summary)},
            {"shared": shared_columns(PooledModel.quantities, task.learnt.pool.posterior.summary)},
        ]
        return stack_tables([unfitted(surfaces.population, problems), tables, *shared])

    @single_threaded_blas
    def paths(self, population: int) -> pd.DataFrame:
        assert self.task
        with self._here.changed(progress=False).on_one_device():
            (single,) = self.task.paths(take(self.surfaces, [population]))
        one = take(self.surfaces, population)
        average, groups = groups_of(one)
        years = self.until - one.last_year if self.until else self._years
        rates = average.astype(np.float32) @ np.asarray(single)[0, :years]
        rates = rates.transpose(2, 0, 1)
        path, year, group = np.indices(rates.shape, np.int32).reshape(3, -1)
        ages = {name: values[group] for name, values in groups.items()}
        index = {"population": population, "path": path, "year": year + np.int32(one.last_year + 1)}
        return pd.DataFrame(index | ages | {"rate": rates.ravel().astype(float)})

    @single_threaded_blas
    def birth_paths(self, population: int, scenario: str | None = None) -> pd.DataFrame:
        assert self.task
        surfaces, mothers = take((self.surfaces, self._mothers), [population])
        with self._here.changed(progress=False).on_one_device():
            found = take(
                to_host(next(self.task.outcomes(surfaces, mothers, summarised_and_drawn))), 0
            )
            drawn, last_year = found["drawn"], self.surfaces.last_year[population]
            if scenario is not None:
                task, assumed = self.under_scenarios()
                number = [each.name for each in self.scenarios].index(scenario)
                about = *take((surfaces, mothers), 0), take(assumed, population), found
                drawn = task.drawn_under(number, *about)[0]
        births = drawn["births"][: self.until and self.until - last_year].T
        path, year = np.indices(births.shape, np.int32).reshape(2, -1)
        index = {"population": population, "path": path, "year": year + np.int32(last_year + 1)}
        return pd.DataFrame(index | {"births": births.ravel().astype(int)})
