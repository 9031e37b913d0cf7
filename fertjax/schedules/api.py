"""Fit age curves to schedules."""

from dataclasses import asdict, replace
from typing import Unpack

import numpy as np
import pandas as pd

from fertjax.compute.columns import Tables
from fertjax.declarations import takes
from fertjax.engine.settings import SAMPLERS, Sampling
from fertjax.errors import InputError, check_choice
from fertjax.inputs.api import Data
from fertjax.reading.options import Reading
from fertjax.results.record import Record
from fertjax.results.running import Execution, status_table
from fertjax.results.sampled import HELD_DRAWS, Posterior, check_keep_draws
from fertjax.results.saving import saving
from fertjax.schedules.batches import ScheduleSource
from fertjax.schedules.curves.skew_normal import SKEW_NORMAL
from fertjax.schedules.fitting import FitTask
from fertjax.schedules.inputs import fittable_schedules
from fertjax.schedules.options import FitOptions
from fertjax.schedules.pooling.fitting import fit_pooled
from fertjax.schedules.result import ScheduleFit
from fertjax.schedules.specification import Specification
from fertjax.schedules.views import fit_contents


def _check_sampler(sampler: str, spec: Specification, pool: bool) -> None:
    check_choice("sampler", sampler, (*SAMPLERS, "gibbs"))
    if sampler == "gibbs" and spec.curve is not SKEW_NORMAL:
        raise InputError("sampler='gibbs' is the skew-normal's own: set curve='skew_normal'.")
    if pool and sampler not in ("auto", "nuts"):
        raise InputError(f"A pooled fit runs on NUTS: leave sampler={sampler!r} out.")
    if pool and spec.prior not in ("independent", "copula"):
        raise InputError("A pooled fit learns its margins: choose prior 'independent' or 'copula'.")


def _run(
    job: FitTask, source: ScheduleSource, execution: Execution, pool: bool, keep_draws: bool
) -> Tables:
    everyone = np.arange(source.count)
    if not pool:
        return execution.run(job, source.cases, everyone, left_on_disk="draws" * keep_draws)
    with execution.on_one_device():
        return fit_pooled(job, source.cases(everyone))


@takes
def fit_schedules(data: Data, **options: Unpack[FitOptions]) -> ScheduleFit:
    """Fit an age curve to every schedule in a table.

    The intervals describe the curve, and by default include its misfit. For the rates themselves,
    or the TFR, use ``estimate_rates``.

    Parameters
    ----------
    data : DataFrame, path or str
        A table, a file in any format that fertjax reads, or the name of a bundled data set. A flat
        list of mothers' ages will do too.

    Returns
    -------
    ScheduleFit
        With ``summary()``, ``rates()`` and ``status()``.

    Examples
    --------
    >>> fit = fj.fit_schedules("wpp2022", where={"country": "Denmark", "year": 2012})
    >>> fit.summary()["parameter"].tolist()
    ['a', 'b', 'c', 'dispersion', 'tfr', 'mean_age']
    """
    spec = Specification.checked(
        options["curve"],
        options["likelihood"],
        options["age_point"],
        options["prior"],
        options["bounds"],
        options["hyperparameters"],
        options["knots"],
        options["smoothness"],
    )
    pool, single_years = options["pool"], options["single_years"]
    out, keep_draws = options["out"], options["keep_draws"]
    _check_sampler(options["sampler"], spec, pool)
    sampling, execution = Sampling.of(options), Execution.of(options)
    check_keep_draws(keep_draws, out)
    found, recorded = fittable_schedules(
        data, Reading.of(options), options["ages"], options["exposure"], spec.likelihood, pool
    )
    recorded |= spec.as_options() | asdict(sampling)
    recorded |= {"pool": pool, "single_years": single_years, "keep_draws": keep_draws}
    record = Record.of("fit", recorded, found)
    source = ScheduleSource(found)
    is_small = (
        source.count * len(spec.model().quantities) * sampling.chains * sampling.draws <= HELD_DRAWS
    )
    drawn = ("rates", "_curve") if (found.rows["age_width"] > 1).any() else ("rates",)
    bands = drawn * (out is not None) + ("single_year_rates",) * single_years
    job = FitTask(spec, sampling, bands, with_draws=is_small or keep_draws)
    with saving(out, record, fit_contents) as destination:
        if destination.is_complete and (pool or keep_draws):
            return ScheduleFit(record, folder=destination.folder)
        posterior = Posterior(replace(job, bands=(), with_draws=True), source.cases, execution.here)
        if destination.is_complete:
            return ScheduleFit(record, posterior)
        tables = _run(job, source, execution.saving_to(destination.checkpoints), pool, keep_draws)
        held = tables.pop("draws", None)
        record.tables = {name: pd.DataFrame(columns) for name, columns in tables.items()}
        record.tables["status"] = status_table(tables["status"], found)
        fit = ScheduleFit(record, replace(posterior, held=held))
        fit._finish(destination)
    return fit
