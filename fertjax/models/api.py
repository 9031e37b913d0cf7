"""Fit a user's own NumPyro model to each population of a table."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from fertjax.compute.columns import Columns, Indices, Tables
from fertjax.declarations import takes
from fertjax.engine import user_kernels
from fertjax.engine.automatic import SAMPLERS
from fertjax.engine.model import InNumPyro, Outputs
from fertjax.engine.settings import Sampling
from fertjax.engine.unscaled import MOST_HESSIAN_DIMENSIONS
from fertjax.errors import InputError
from fertjax.models import assessment, binding, mistakes, reading
from fertjax.models.fitting import ModelTask
from fertjax.models.model import UserModel, size_of
from fertjax.models.options import ModelOptions
from fertjax.models.points import points_of
from fertjax.models.result import ModelFit
from fertjax.models.tracing import Case, RowLayout, stacked
from fertjax.reading.options import Reading, Source
from fertjax.reading.sources import read_table
from fertjax.reading.table import Table
from fertjax.results.driver import Frames, run_job
from fertjax.results.execution import Execution
from fertjax.results.record import Record
from fertjax.results.sampled import SampledJob
from fertjax.wording import option_name, with_cause

MOST_FIXED_FORMS = 24
"""Each set of values of a column that cannot be traced takes a compilation."""
USUAL_QUANTITIES = 50
"""With more outputs than this, chunks get smaller."""


def _largest(models: list[UserModel]) -> Outputs:
    shapes: dict[str, tuple[int, ...]] = {}
    for name, shape in (output for model in models for output in model.outputs):
        if len(known := shapes.get(name, shape)) != len(shape):
            raise InputError(f"The site {name} must have as many axes in every population.")
        shapes[name] = tuple(map(max, known, shape))
    return tuple(shapes.items())


class ModelJob(SampledJob[ModelFit]):
    result = ModelFit

    def __init__(self, model: Callable[..., Any], data: Source, options: ModelOptions) -> None:
        if not callable(model):
            raise InputError(
                f"{option_name('model')} must be a NumPyro function, not a {type(model).__name__}."
            )
        if not isinstance(arguments := options["arguments"] or {}, Mapping):
            raise InputError(
                f"{option_name('arguments')} must be a mapping, such as {{'pivot': 70}}."
            )
        sampler = user_kernels.chosen_sampler(options["sampler"], SAMPLERS)
        self.sampling, table = (
            Sampling.of({**options, "sampler": sampler}),
            read_table(data, Reading.of(options)),
        )
        self.rows, self.tracer = binding.bind(model, arguments, table)
        integers = (name for name, kind in self.tracer.kinds.items() if kind == "int64")
        self.found = reading.flag_fractions(self.rows.found, integers)
        self._seeds = self.found.labels
        (self.example,) = self.cases(np.array([self.rows.usual]))
        self._check(self.example.form, table)
        models = self._trace_every_form()
        self.outputs = _largest(models)
        self.labels = binding.labels_of(self.rows, self.tracer, self.example.form, self.outputs)
        self.points, self.axis = points_of(self.tracer, self.example.form), self._axis_of_rows()
        self.found = binding.remark_on_absent_labels(self.found, self.rows)
        identity = {
            "model": self.tracer.name,
            "arguments": {name: repr(value)[:200] for name, value in arguments.items()},
            "fingerprint": hashlib.sha256(
                repr([m.fingerprint for m in models]).encode()
            ).hexdigest(),
            "outputs": self.outputs,
            **({"labels": self.labels} if self.labels else {}),
            "_loo_remarks": self.points.remarks,
            "_axis": self.axis,
            **asdict(self.sampling),
            **user_kernels.identity_of(self.sampling, options["out"], self._example_in_numpyro),
            "keep_draws": options["keep_draws"],
        }
        self.found.warn()
        super().__init__(options, self.found, Record.of("model", identity, self.found))

    def _check(self, form: RowLayout, table: Table) -> None:
        mistakes.refuse_random_numbers(self.tracer, form)
        model = self.tracer.model(form)
        for name in mistakes.unfilled_arguments(self.tracer):
            # With `obs=y` and a default of None, the missing data would pass for a parameter.
            if name in dict(model.sites.free):
                raise reading.missing_argument(name, table)
            if not model.sites.has_data:
                self.found = self.found.doubted(
                    True, f"No column gives {name} and nothing is observed, so this is the prior."
                )
        mistakes.refuse_forgotten_obs(self.tracer, form)
        mistakes.refuse_labels_as_numbers(self.tracer, form, self.rows)
        sampler = self.sampling.sampler
        needs_hessian = sampler in SAMPLERS and sampler not in ("auto", "nuts")
        if model.dimensions > MOST_HESSIAN_DIMENSIONS and needs_hessian:
            raise InputError(
                f"The sampler {sampler} takes up to {MOST_HESSIAN_DIMENSIONS:,} parameters, and "
                f"the model has {model.dimensions:,}: leave {option_name('sampler')} out."
            )

    def _trace_every_form(self) -> list[UserModel]:
        """A population on whose number of rows the model fails is invalid."""
        cases = [case for case in self.cases(np.arange(len(self._seeds))) if not case.problem]
        forms = sorted({case.form for case in cases} | {self.example.form})
        if (fixed := self.example.form.fixed) and len(forms) > MOST_FIXED_FORMS:
            raise InputError(
                f"The model uses the values of {', '.join((name for name, _ in fixed))} in NumPy "
                "or in plain Python, so it would be compiled for each population. Use jax.numpy, "
                f"with jnp.where in place of if; and give sizes in {option_name('arguments')}."
            )
        models, failures = [], dict[RowLayout, str]()
        for form in forms:
            try:
                models.append(self.tracer.model(form))
            except InputError as error:
                failures[form] = f"With {form.rows:,} row(s): {error}"
        problems = {c.population: failures[c.form] for c in cases if c.form in failures}
        doubts = {
            form: mistakes.doubt_broadcasting(self.tracer, form)
            for form in set(forms) - set(failures)
        }
        self.found = self.found.with_problems(problems).with_doubts(
            {case.population: doubts[case.form] for case in cases if doubts.get(case.form)}
        )
        return models

    def _example_in_numpyro(self) -> InNumPyro:
        data = jax.tree.map(
            lambda batch: jnp.asarray(batch[0]), stacked(self.tracer, [self.example])
        )
        return self.tracer.model(self.example.form).in_numpyro(data)

    def _axis_of_rows(self) -> str:
        """The column of age or time along which the report draws the data; empty for none."""
        found, rows = self.tracer.sites(self.example.form), self.example.form.rows
        is_by_row = all(dict(found.terms)[name] == (rows,) for name in found.observed)
        is_short = np.diff(self.rows.edges).max() <= assessment.MOST_POINTS
        return self.rows.axis if is_by_row and is_short else ""

    def cases(self, populations: Indices) -> list[Case]:
        cases = []
        for index in np.asarray(populations).tolist():
            columns, rows = self.rows.of(index)
            problem, form = self.found.problems.get(index, ""), self.tracer.form_of(columns, rows)
            cases.append(Case(index, self._seeds[index], problem, form, columns))
        return cases

    def _run(self, execution: Execution, populations: Indices, draws: bool, assess: bool) -> Tables:
        points = self.points if assess else None
        task = ModelTask(
            self.tracer, self.outputs, self.labels, self.sampling, draws, points, bool(self.axis)
        )
        execution = execution.with_units_of(-(-size_of(self.outputs) // USUAL_QUANTITIES))
        tables = execution.run(task, self.cases, populations)
        if self.axis and (drawn := tables.get(assessment.PREDICTIONS)):
            row = self.rows.edges[drawn["population"]] + drawn["position"].astype(int)
            drawn["position"] = self.rows.table.number_column(self.axis)[row]
        return tables

    def compute(self, execution: Execution) -> Tables:
        """A folder gets the assessment, which a saved run could not compute without the model."""
        wanted = self.wants_draws(size_of(self.outputs)), self.options["out"] is not None
        return self._run(execution, np.arange(len(self._seeds)), *wanted)

    def finish(self, tables: Tables) -> Frames:
        status, blanks = tables["status"], self.rows.found.remarks
        for index in np.flatnonzero(status["status"] == "invalid").tolist():
            if index in blanks and index not in self.found.problems:
                message = f"{blanks[index]} Fill it in, or leave the row out."
                status["message"][index] = with_cause("blank", message)
        return super().finish(tables)

    def draw_again(self, populations: Indices) -> Columns:
        return self._run(self.execution, populations, draws=True, assess=False)["draws"]

    def assessment(self, populations: Indices) -> Frames:
        tables = self._run(self.execution, populations, draws=False, assess=True)
        names = tables.keys() & {"loo", assessment.PREDICTIONS}
        return {name: pd.DataFrame(tables[name]) for name in sorted(names)}

    def points_in(self, populations: Indices) -> int:
        """The size of an array that holds the points of them all."""
        names = [term[0] for term in self.points.terms]
        forms = {case.form for case in self.cases(populations)}
        shapes = [dict(self.tracer.sites(form).terms) for form in forms]
        return len(populations) * max(
            size_of(tuple((n, shape_of[n]) for n in names)) for shape_of in shapes
        )


@takes
def fit_model(model: Callable[..., Any], data: Source, **options: Unpack[ModelOptions]) -> ModelFit:
    """Fit your own NumPyro model to each population of a table.

    Parameters
    ----------
    model : callable
        A NumPyro function of one population. Its arguments are filled from the columns of the same
        names, or from ``arguments``. Without ``by``, the whole table is one population. A
        column of text arrives as codes from 0, and an argument such as ``region_count`` gets the
        number of its labels.

    Returns
    -------
    ModelFit
        With ``summary()``, ``status()``, ``predict()`` and ``loo()``.

    Examples
    --------
    >>> import numpyro, pandas as pd
    >>> from numpyro.distributions import Gamma, Poisson
    >>> def level(births):
    ...     numpyro.sample("births", Poisson(numpyro.sample("mu", Gamma(2, 0.1))), obs=births)
    >>> fit = fj.fit_model(level, pd.DataFrame({"births": [18, 25, 21, 17]}))
    >>> round(fit.summary()["mean"].item())
    20
    """
    return run_job(ModelJob(model, data, options))
