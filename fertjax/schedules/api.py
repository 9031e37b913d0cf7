"""Fit age curves to schedules."""

from dataclasses import asdict, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fertjax.compute.columns import Columns, Indices, Tables
from fertjax.declarations import takes
from fertjax.engine import user_kernels
from fertjax.engine.automatic import SAMPLERS
from fertjax.engine.settings import Sampling
from fertjax.errors import InputError
from fertjax.inputs.api import Data
from fertjax.results.driver import run_job
from fertjax.results.execution import Execution
from fertjax.results.record import Record
from fertjax.results.sampled import SampledJob
from fertjax.schedules.bands import CREDIBLE, PREDICTIVE
from fertjax.schedules.batches import ScheduleSource
from fertjax.schedules.curves.skew_normal import SKEW_NORMAL
from fertjax.schedules.fitting import FitTask
from fertjax.schedules.inputs import fittable_schedules
from fertjax.schedules.options import FitOptions
from fertjax.schedules.pooling.fitting import fit_pooled
from fertjax.schedules.result import ScheduleFit
from fertjax.schedules.specification import Specification
from fertjax.wording import option_value


def _check_sampler(sampler: str, spec: Specification, pool: bool) -> None:
    if sampler == "gibbs" and spec.curve is not SKEW_NORMAL:
        raise InputError(
            f"{option_value(sampler='gibbs')} is the skew-normal's own: set "
            f"{option_value(curve='skew_normal')}."
        )
    if pool and sampler not in ("auto", "hamiltonian", "nuts"):
        raise InputError(
            f"A pooled fit has samplers of its own: leave {option_value(sampler=str(sampler))} out."
        )
    if pool and spec.prior not in ("independent", "copula"):
        raise InputError("A pooled fit learns its margins: choose prior 'independent' or 'copula'.")


class FitJob(SampledJob[ScheduleFit]):
    result = ScheduleFit

    def __init__(self, data: Data, options: FitOptions) -> None:
        spec, pool = Specification.of(options), options["pool"]
        sampler = user_kernels.chosen_sampler(options["sampler"], (*SAMPLERS, "gibbs"))
        _check_sampler(sampler, spec, pool)
        self.task = FitTask(spec, Sampling.of({**options, "sampler": sampler}))
        found, identity = fittable_schedules(data, options, pool)
        identity |= spec.as_options() | asdict(self.task.sampling)
        identity |= {"pool": pool, "single_years": options["single_years"]}
        identity |= user_kernels.identity_of(self.task.sampling, options["out"])
        identity |= {"keep_draws": options["keep_draws"]}
        self.source = ScheduleSource(found)
        super().__init__(options, found, Record.of("fit", identity, found))

    def _run(self, execution: Execution, populations: Indices, **wanted: Any) -> Tables:
        task = replace(self.task, **wanted)
        if not self.options["pool"]:
            return execution.run(task, self.source.cases, populations)
        with execution.on_one_device():
            return fit_pooled(task, self.source.cases(np.arange(self.source.count)))

    def compute(self, execution: Execution) -> Tables:
        model = self.task.spec.model()
        with_draws = self.wants_draws(len(model.quantities))
        # Without the draws, `rates()` would fit all again. New counts are slow to draw, so only
        # their bands wait to be asked for.
        bands = ["rates"] if model.likelihood.dispersed and not with_draws else []
        bands = self.saved_bands() if self.options["out"] is not None else bands
        bands += ["single_year_rates"] if self.options["single_years"] else []
        everyone = np.arange(self.source.count)
        return self._run(execution, everyone, bands=tuple(bands), with_draws=with_draws)

    def draw_again(self, populations: Indices) -> Columns:
        return self._run(self.execution, populations, with_draws=True)["draws"]

    def saved_bands(self) -> list[str]:
        """The tables that a report needs. Between the midpoints of groups it draws `_curve`."""
        return ["rates", "_curve"] if (self.found.rows["age_width"] > 1).any() else ["rates"]

    def bands(self, name: str, populations: Indices) -> pd.DataFrame:
        """One table of bands: from the draws if they are held, or else by fitting again."""
        if not len(populations):
            values = ("observed", *CREDIBLE, *PREDICTIVE) if name == "rates" else CREDIBLE
            empty = dict.fromkeys(("age", "age_width", *values), np.zeros(0))
            return pd.DataFrame({"population": populations} | empty)
        if self.held is None and self.options["pool"]:
            self.held = self.draw_again(populations)
        if self.held is None:
            return pd.DataFrame(self._run(self.execution, populations, bands=(name,))[name])

        def from_held(chunk: Indices) -> Tables:
            task = replace(self.task, bands=(name,))
            return task.bands_from(self.source.cases(chunk), self.draws(chunk))

        return pd.DataFrame(self.execution.run(from_held, np.asarray, populations)[name])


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
    return run_job(FitJob(data, options))
