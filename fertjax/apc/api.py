"""Fit and choose age-period-cohort models."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Unpack

import numpy as np
import pandas as pd

from fertjax.apc.design import Grid
from fertjax.apc.fitting import ApcTask, Survey
from fertjax.apc.formula import parse
from fertjax.apc.options import ApcOptions, SelectOptions
from fertjax.apc.respondents import SurveyColumns, tidy_survey
from fertjax.apc.result import ApcFit
from fertjax.compute.columns import Indices, Tables
from fertjax.declarations import takes
from fertjax.engine.settings import Sampling
from fertjax.errors import InputError, check_choice
from fertjax.reading.options import Reading, Source, as_list
from fertjax.reading.sources import read_table
from fertjax.results.driver import Frames, Job, run_job
from fertjax.results.execution import Execution
from fertjax.results.record import Record


class ApcJob(Job[ApcFit]):
    result = ApcFit

    def __init__(self, data: Source, options: ApcOptions) -> None:
        model, covariates = options["model"], options["covariates"]
        check_choice("sampler", options["sampler"], ("laplace", "hamiltonian", "nuts"))
        if model is not None and covariates is not None:
            raise InputError("Give either a model to fit or covariates to search among, not both.")
        if covariates is None:
            formula, names = parse("GAPC" if model is None else model)
        else:
            formula, names = None, list(dict.fromkeys(as_list(covariates)))
        widths = options["age_width"], options["period_width"]
        grid, columns = Grid(*widths, options["degree"], options["ages"]), SurveyColumns.of(options)
        self.task = ApcTask(formula, names, grid, Sampling.of(options))
        found, self.dropped = tidy_survey(read_table(data, Reading.of(options)), columns, names)
        found.warn()
        if grid.ages:
            inside = found.rows["age"].between(grid.ages[0], grid.ages[1] + 1, inclusive="left")
            found = found.without(~inside.to_numpy(), "rows outside the chosen ages")
        identity = {"model": model, "covariates": names, "search": formula is None}
        identity |= asdict(columns) | asdict(grid) | asdict(self.task.sampling)
        super().__init__(options, found, Record.of("apc", identity, found))

    def compute(self, execution: Execution) -> Tables:
        found = self.found
        labels, members = found.labels, found.rows.groupby("population").indices

        def surveys(chunk: Indices) -> list[Survey]:
            return [
                Survey(i, labels[i], found.problems.get(i, ""), found.rows.iloc[members.get(i, [])])
                for i in chunk.tolist()
            ]

        return execution.run(self.task, surveys, np.arange(len(labels)))

    def finish(self, tables: Tables) -> Frames:
        found, status = self.found, tables["status"]
        if found.keys.columns.empty and status["status"][0] == "invalid":
            raise InputError(f"{found.source}: {status['message'][0]}")
        status["n_rows"] = np.bincount(found.owner, minlength=len(found.keys))
        status["n_dropped"] = self.dropped
        frames = super().finish(tables)
        if (fitted := frames.get("fitted")) is not None:
            names = self.task.covariates
            column_names = {
                f":{name}": f"{name}_covariate" if name in fitted else name for name in names
            }
            frames["fitted"] = fitted.rename(columns=column_names)
        return frames


@takes
def fit_apc(data: Source, **options: Unpack[ApcOptions]) -> ApcFit:
    """Split a yes/no outcome of repeated surveys into age, period and cohort effects.

    Without ``model`` it fits GAPC, or the best by ABIC if ``covariates`` is given, even as an empty
    list. With ``by``, a faulty population gets its own status; without, the fault is raised.

    Parameters
    ----------
    data : DataFrame, path or str
        Respondents, or counts out of ``trials``, with their age and survey year.

    Returns
    -------
    ApcFit
        With ``effects()``, ``second_differences()`` and ``predict()``.

    Examples
    --------
    >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
    >>> fit.status()["model"].item()
    'GAPC'
    """
    return run_job(ApcJob(data, options))


@takes
def select_apc(
    data: Source, *, covariates: Sequence[str] = (), **options: Unpack[SelectOptions]
) -> pd.DataFrame:
    """Rank age-period-cohort models by ABIC, on the rows complete in every covariate.

    Parameters
    ----------
    data : DataFrame, path or str
        Respondents, or counts out of ``trials``, with their age and survey year.
    covariates : sequence of str
        The columns that models may use.

    Returns
    -------
    DataFrame
        Keys, ``model``, ``n_coefficients``, ``n_variances``, ``abic`` and ``message``, best first.

    Examples
    --------
    >>> fj.select_apc(fj.simulate_apc(), outcome="using")["abic"].is_monotonic_increasing
    True
    """
    result = fit_apc(data, covariates=as_list(covariates), **options)
    table = result.models()
    table.attrs["account"] = result.account
    return table
