"""Estimate the rates at single years of age."""

from contextlib import suppress
from functools import cached_property, partial
from typing import Unpack

import numpy as np
import pandas as pd

from fertjax.compute.batching import take
from fertjax.compute.columns import Columns, Indices, Tables, stack_tables
from fertjax.declarations import only, takes
from fertjax.engine.settings import Sampling
from fertjax.errors import InputError, warn_of_data
from fertjax.inputs.api import Data
from fertjax.options import DrawOptions, HiddenCountOptions, SamplingOptions
from fertjax.rates import learning, observations
from fertjax.rates.aggregation import WOMEN
from fertjax.rates.census import completeness, parities
from fertjax.rates.estimating import EstimateTask
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.options import EstimateOptions
from fertjax.rates.parameters import checked_groups, names_of
from fertjax.rates.prior import AGE_COUNT, Prior, shipped
from fertjax.rates.result import RateEstimate
from fertjax.rates.together.estimating import SeriesTask
from fertjax.rates.together.joint import JointEstimate
from fertjax.rates.together.problems import find_problems
from fertjax.rates.together.series import shipped_course
from fertjax.reading.headers import find_column
from fertjax.reading.options import Reading, Source, as_list
from fertjax.reading.populations import Populations, with_keys
from fertjax.results.driver import Frames, run_job
from fertjax.results.execution import Execution
from fertjax.results.keys import arrange, caution_about_split
from fertjax.results.record import Record, hash_input
from fertjax.results.sampled import SampledJob
from fertjax.wording import option_name

FEWEST_SCHEDULES = 2


def _count_usable(cases: ScheduleGrid, option: str) -> int:
    count = int((cases.problem == "").sum())
    if count < FEWEST_SCHEDULES:
        reason = next((problem for problem in cases.problem if problem), "")
        raise InputError(
            f"{option_name(option)} needs at least two usable schedules. {reason}".strip()
        )
    return count


def _read_reference(table: Source, reading: Reading) -> tuple[ScheduleGrid, str, str]:
    """Its schedules, their digest, and a note for the account."""
    found, cases, _ = observations.read(table, reading.for_another_file, None, None)
    note = f"prior learnt from {_count_usable(cases, 'reference'):,} schedules of {found.source}"
    return cases, hash_input(found.keys, found.rows.drop(columns="women")), note


class EstimateJob(SampledJob[RateEstimate]):
    result = RateEstimate

    def __init__(self, data: Data, options: EstimateOptions) -> None:
        self.sampling, reading = Sampling.of(options), Reading.of(options)
        if options["covariates"] and not options["together"]:
            raise InputError(
                f"{option_name('covariates')} needs {option_name('together')}, with the keys of "
                "the places they describe."
            )
        if options["parities"] and options["together"]:
            raise InputError(
                f"parities corrects each census by itself: leave {option_name('together')} out."
            )
        if options["parities"]:  # A census has the mothers' ages at the end of its year of births.
            reading = reading.changed(age_definition=reading.age_definition or "reached")
        found, self.cases, identity = observations.read(
            data, reading, options["ages"], options["exposure"]
        )
        found, self.parities = self._read_parities(
            found, options["parities"], reading.age_definition == "completed"
        )
        identity |= {"parities": options["parities"]} if self.parities else {}
        self.reference = digest = None
        if options["reference"] is not None:
            self.reference, digest, note = _read_reference(options["reference"], reading)
            found = found.with_notes(note)
        if options["pool"]:
            count = _count_usable(self.cases, "pool")
            found = found.with_notes(f"prior adapted to these {count:,} populations")
        identity |= {"reference": digest, "pool": options["pool"]} | only(
            HiddenCountOptions, options
        )
        self.groups, self.joint = checked_groups(options["age_groups"], self.cases), None
        identity |= {"age_groups": self.groups} if self.groups else {}
        if together := as_list(options["together"]):
            if len(keys := found.keys.columns):
                together = [
                    find_column(name, keys, f"{found.source}, among its keys,") for name in together
                ]
            found, problems = find_problems(found, self.cases, together)
            self.joint, where = JointEstimate(self.cases, problems), arrange(found.keys, together)
            if caution := caution_about_split(
                found.keys, where.of_place, where.splitting, as_list(reading.by)
            ):
                warn_of_data(f"{found.source}: {caution}.")
            identity |= {"together": together}
        if not found.covariates.empty:
            identity |= {
                "covariates": list(found.covariates),
                "their_values": hash_input(found.covariates),
            }
        identity |= only(DrawOptions, options) | only(SamplingOptions, options)
        super().__init__(options, found, Record.of("estimate", identity, found))

    def _read_parities(
        self, found: Populations, wanted: str | None, is_completed: bool
    ) -> tuple[Populations, parities.Parities | None]:
        """A table's parities that were not asked for become a doubt."""
        if "parities" not in found.rows:
            if wanted:
                raise InputError(
                    f"{option_name('parities')} needs a long table by age, and {found.source} is "
                    "none."
                )
            return found, None
        if not wanted:
            with suppress(InputError):
                name = next(name for name, role in found.roles.items() if role == "parities")
                unused, _ = parities.parities_of(found, self.cases, is_completed)
                found = found.with_warning(parities.unused(unused, found.tfr, name))
            return found.without_columns("parities", "parities_factor"), None
        reported, units = parities.parities_of(found, self.cases, is_completed)
        for index, problem in parities.problems_of(reported).items():
            self.cases.problem[index] = self.cases.problem[index] or problem
        self.cases = self.cases._replace(
            census=completeness.census_of(reported, completeness.shipped())
        )
        found = found.with_notes(f"births corrected by {wanted}, read as {' or '.join(units)}")
        doubts = parities.doubts_about(reported)
        return found.with_warning(
            {i: x for i, x in doubts.items() if not self.cases.problem[i]}
        ), reported

    @cached_property
    def prior(self) -> Prior:
        prior = shipped()
        with self.execution.on_one_device():
            prior = prior if self.reference is None else learning.learn(self.reference, prior)
            return learning.pool(self.cases, prior) if self.options["pool"] else prior

    def _run(self, execution: Execution, populations: Indices, with_draws: bool) -> Tables:
        settings = self.prior, self.sampling, self.groups, with_draws
        alone, cases = EstimateTask(*settings, bool(self.parities)), partial(take, self.cases)
        if not self.joint:
            return execution.run(alone, cases, populations)
        is_joint, parts = self.joint.series_of[populations] >= 0, []
        if not is_joint.all():
            parts.append(execution.run(alone, cases, populations[~is_joint]))
            blank = np.where(parts[0]["status"]["status"] == "invalid", np.nan, 0.0)
            parts[0]["status"] |= {"borrowed": blank, "dispersion": blank + 1}
        if is_joint.any():
            task = SeriesTask(*settings, shipped_course())
            parts.append(self.joint.run(execution, task, populations[is_joint]))
        return parts[0] if len(parts) == 1 else stack_tables(parts)

    def compute(self, execution: Execution) -> Tables:
        with_draws = self.wants_draws(len(names_of(self.groups)) + AGE_COUNT)
        return self._run(execution, self.cases.population, with_draws)

    def finish(self, tables: Tables) -> Frames:
        frames, cases = super().finish(tables), self.cases
        if self.joint and (effects := self.joint.effects()) is not None:
            splitting = arrange(self.found.keys, self.record.options["together"]).splitting
            apart = self.found.keys[splitting]
            frames["effects"] = with_keys(apart.loc[:, apart.nunique(dropna=False) > 1], effects)
        if self.parities:
            frames["pf_ratios"] = self.parities.table()
        women = cases.women[cases.shown & (cases.problem == "")[:, None]]
        return frames | ({} if np.isnan(women).all() else {WOMEN: pd.DataFrame({"women": women})})

    def drawn_with(self, populations: Indices) -> Indices:
        series = self.joint.series_of[populations] if self.joint else -1
        return np.where(series >= 0, series, populations - len(self.cases.label))

    def draw_again(self, populations: Indices) -> Columns:
        return self._run(self.execution, populations, with_draws=True)["draws"]


@takes
def estimate_rates(data: Data, **options: Unpack[EstimateOptions]) -> RateEstimate:
    """Estimate each population's true rates at single years of age, and their TFR.

    The prior was learnt from real schedules, and the data win wherever they are plentiful. Counts
    are Poisson. Grouped rates without exposure are taken as exact, and the noise of single ages
    without exposure is learnt from their roughness. With ``parities``, a census's recent births are
    corrected by its children ever born, and ages are taken as those at the census.

    Returns
    -------
    RateEstimate
        With ``rates()``, ``summary()`` and ``status()``.

    Examples
    --------
    >>> found = fj.estimate_rates("wpp2022", where={"country": "Denmark", "year": 2012})
    >>> len(found.rates())
    45
    """
    return run_job(EstimateJob(data, options))
