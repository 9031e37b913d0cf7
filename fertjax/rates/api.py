"""Estimate the rates at single years of age."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import pandas as pd

from fertjax.compute.batching import take
from fertjax.declarations import only, takes
from fertjax.engine.settings import Sampling
from fertjax.errors import InputError
from fertjax.inputs.api import Data
from fertjax.options import SamplingOptions
from fertjax.rates import learning, observations
from fertjax.rates.estimating import EstimateTask
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.options import EstimateOptions
from fertjax.rates.prior import AGE_COUNT, shipped
from fertjax.rates.result import RateEstimate
from fertjax.rates.sampling import TOTALS
from fertjax.rates.views import estimate_contents
from fertjax.reading.options import Reading, Source
from fertjax.results.record import Record, hash_input
from fertjax.results.running import Execution, status_table
from fertjax.results.sampled import HELD_DRAWS, Posterior, check_keep_draws
from fertjax.results.saving import saving

FEWEST_SCHEDULES = 2


def _count_usable(cases: ScheduleGrid, option: str) -> int:
    count = int((cases.problem == "").sum())
    if count < FEWEST_SCHEDULES:
        reason = next((problem for problem in cases.problem if problem), "")
        raise InputError(f"{option} needs at least two usable schedules. {reason}".strip())
    return count


def _read_reference(table: Source, reading: Reading) -> tuple[ScheduleGrid, str, str]:
    """Its schedules, their digest, and a note for the account."""
    found, cases, _ = observations.read(table, reading.for_another_file, None, None)
    note = f"prior learnt from {_count_usable(cases, 'reference'):,} schedules of {found.source}"
    return cases, hash_input(found.keys, found.rows), note


@takes
def estimate_rates(data: Data, **options: Unpack[EstimateOptions]) -> RateEstimate:
    """Estimate each population's true rates at single years of age, and their TFR.

    The prior was learnt from real schedules, and the data win wherever they are plentiful. Counts
    are Poisson. Grouped rates without exposure are taken as exact, and the noise of single ages
    without exposure is learnt from their roughness.

    Parameters
    ----------
    data : DataFrame, path or str
        A table, a file in any format that fertjax reads, or the name of a bundled data set.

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
    sampling, execution, reading = Sampling.of(options), Execution.of(options), Reading.of(options)
    out, keep_draws, pool = options["out"], options["keep_draws"], options["pool"]
    check_keep_draws(keep_draws, out)
    found, cases, recorded = observations.read(data, reading, options["ages"], options["exposure"])
    reference = digest = None
    if options["reference"] is not None:
        reference, digest, note = _read_reference(options["reference"], reading)
        found.notes.append(note)
    if pool:
        found.notes.append(f"prior adapted to these {_count_usable(cases, 'pool'):,} populations")
    recorded |= {"reference": digest, "pool": pool, "keep_draws": keep_draws}
    record = Record.of("estimate", recorded | only(SamplingOptions, options), found)
    size = len(cases.population) * (len(TOTALS) + AGE_COUNT) * sampling.chains * sampling.draws
    with saving(out, record, estimate_contents) as destination:
        if destination.is_complete and keep_draws:
            return RateEstimate(record, folder=destination.folder)
        with execution.on_one_device():
            prior = shipped() if reference is None else learning.learn(reference, shipped())
            prior = learning.pool(cases, prior) if pool else prior
        job = EstimateTask(prior, sampling, with_draws=keep_draws or size <= HELD_DRAWS)
        posterior = Posterior(replace(job, with_draws=True), partial(take, cases), execution.here)
        if destination.is_complete:
            return RateEstimate(record, posterior)
        tables = execution.saving_to(destination.checkpoints).run(
            job, posterior.cases, cases.population, left_on_disk="draws" * keep_draws
        )
        result = RateEstimate(record, replace(posterior, held=tables.pop("draws", None)))
        record.tables = {name: pd.DataFrame(columns) for name, columns in tables.items()}
        record.tables["status"] = status_table(tables["status"], found)
        result._finish(destination)
    return result
