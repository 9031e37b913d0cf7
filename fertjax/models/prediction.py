"""Posterior predictions for the rows of a new table."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Bool

from fertjax.compute.columns import Indices
from fertjax.engine.randomness import child, random_keys
from fertjax.engine.summaries import highest_density
from fertjax.errors import InputError, check_choice
from fertjax.models import questions, reading
from fertjax.models.fitting import places_in
from fertjax.models.new_rows import NewRows, Placed
from fertjax.models.questions import latent_of
from fertjax.models.tracing import FIXED, Case, by_form, stacked
from fertjax.reading.labels import as_text, some_of, spelling
from fertjax.reading.table import Table

if TYPE_CHECKING:
    from fertjax.models.api import ModelJob

PREDICTION_STREAM = 201


def _texts(keys: pd.DataFrame) -> list[tuple[str, ...]]:
    rows = keys.astype(object).to_numpy().tolist()
    return [tuple(spelling(as_text(value)) for value in row) for row in rows]


def with_owners(table: Table, keys: pd.DataFrame) -> tuple[Table, Indices]:
    """Each row's population. A table without any of the keys is repeated for every population."""
    if not any(reading.column_named(table, name) for name in keys):
        owner = np.repeat(np.arange(len(keys)), len(table.frame))
        frame = table.frame.iloc[np.tile(np.arange(len(table.frame)), len(keys))]
        if len(keys.columns):
            parts = keys.iloc[owner], frame
            table = table.with_frame(
                pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
            )
        return table, owner
    known = {text: index for index, text in enumerate(_texts(keys))}
    texts = _texts(table.frame[[table.column(name) for name in keys]])
    for text in (text for text in texts if text not in known):
        raise InputError(f"No model was fitted for {', '.join(text)}.")
    return table, np.array([known[text] for text in texts])


def _chosen_site(job: "ModelJob", site: str | None) -> str:
    found = job.tracer.model(job.example.form).sites
    choices = [*found.observed, *(name for name, _ in found.outputs[len(found.free) :])]
    if not choices:
        raise InputError("The model has no observed or deterministic site to predict.")
    if site is None and len(found.observed) != 1:
        raise InputError(f"Say with site what to predict: {', '.join(choices)}.")
    check_choice("site", site := site or found.observed[0], choices)
    return site


def _columns(job: "ModelJob", table: Table, needs: set[str]) -> dict[str, np.ndarray]:
    """A cell that the model cannot take is an error."""
    names = {}
    for name in sorted(needs):
        if not (column := reading.column_named(table, name, job.tracer.kinds)):
            raise reading.missing_argument(name, table)
        names[name] = column
    values, unreadable = reading.read_columns(table, names, job.rows.coded)
    for name, faulty in unreadable.items():
        if name in job.rows.coded and faulty.any():
            raise InputError(
                f"{table.name}: {table.cell(int(faulty.argmax()), names[name])} is none of the "
                f"labels that were fitted: {some_of(job.rows.coded[name].labels)}. For a new "
                "one, fit again with a categorical column that lists it."
            )
        if job.tracer.kinds[name] == "int64":
            faulty = faulty | (values[name] % 1 > 0)
        if faulty.any():
            cell = table.cell(int(faulty.argmax()), names[name])
            raise InputError(f"{table.name}: {cell} is not a number that the model can take.")
    return values


class _Predictor:
    """Predicts one site for the rows of one table, a batch of populations at a time."""

    def __init__(self, job: "ModelJob", table: Table, site: str) -> None:
        job.tracer.check_unchanged()
        table, owner = with_owners(table, job.found.keys)
        self.job, self.table, self.site = job, table, site
        self.rows = pd.Series(owner).groupby(owner).indices
        self.result = np.full((len(owner), 3), np.nan)
        self.query = cache(partial(questions.predictions, job.tracer, site=site))
        self.needs = {name for name, kind in job.tracer.kinds.items() if kind == FIXED}
        self.needs |= self.query(job.example.form).needs
        self.given = _columns(job, table, self.needs)
        found = job.tracer.sites(job.example.form)
        shapes = dict(found.outputs) | dict(found.terms)
        if shapes[site][:1] not in ((), (job.example.form.rows,)):
            raise InputError(f"The site {site} does not have one value for each row.")
        self.is_by_row = site in found.observed or bool(shapes[site])
        # A single number, such as a sum over the rows, is judged by the data that it goes with.
        judged = [site] if self.is_by_row else found.observed
        self.new_rows = NewRows(job, table, judged[0], self.needs) if judged else None

    def new_case(self, case: Case) -> Case:
        """The population with its new rows. A cell that is not given is the last fitted row's."""
        rows, columns = self.rows[case.population], {}
        for name, fitted in case.columns.items():
            given = self.given[name][rows] if name in self.given else np.full(len(rows), np.nan)
            columns[name] = np.where(pd.isna(given), np.nan_to_num(fitted[-1]), given)
        return case._replace(form=self.job.tracer.form_of(columns, len(rows)), columns=columns)

    def _placed(self, batch: Indices, draws: np.ndarray) -> list[Placed]:
        fitted = self.job.cases(batch)
        if not (self.is_by_row or self.needs):
            return list(map(Placed, fitted))
        new, rows = list(map(self.new_case, fitted)), [self.rows[index] for index in batch]
        if not self.new_rows:
            return list(map(Placed, new))
        placed = self.new_rows.placed(fitted, new, rows, draws)
        if not self.is_by_row and any(placing.first for placing in placed):
            raise InputError(f"The site {self.site} does not have one value for each row.")
        return placed

    def add(self, batch: Indices) -> None:
        job, draws = self.job, self.job.draws(batch)
        placed = {placing.case.population: placing for placing in self._placed(batch, draws)}
        for form, cases in by_form([placing.case for placing in placed.values()]).items():
            case_draws = draws[np.searchsorted(batch, [case.population for case in cases])]
            case_draws = case_draws[:, places_in(latent_of(job.tracer.sites(form)), job.outputs)]
            keys = child(
                random_keys(job.sampling.seed, [c.label for c in cases]), PREDICTION_STREAM
            )
            answers = questions.answers(
                self.query(form), case_draws, stacked(job.tracer, cases).columns, keys
            )
            for case, answer in zip(cases, answers, strict=True):
                if answer.shape[:-1] not in ((), (form.rows,)):
                    raise InputError(f"The site {self.site} does not have one value for each row.")
                rows, first = self.rows[case.population], placed[case.population].first
                values = np.sort(np.atleast_2d(answer)[first : first + len(rows)], axis=1)
                figures = values.mean(axis=1), *highest_density(values, job.sampling.level)
                self.result[rows] = np.column_stack(figures)


def predict(
    job: "ModelJob",
    table: Table,
    site: str | None,
    batches: Callable[[Indices], list[Indices]],
    is_usable: Bool[np.ndarray, " populations"],
) -> tuple[pd.DataFrame, Indices]:
    """The predictions, and the populations that the rows belong to."""
    predictor = _Predictor(job, table, _chosen_site(job, site))
    involved = np.array(list(predictor.rows))
    for batch in batches(involved[is_usable[involved]]):
        predictor.add(batch)
    for name in predictor.needs:
        predictor.result[pd.isna(predictor.given[name])] = np.nan
    ends = dict(zip(("mean", "lower", "upper"), predictor.result.T, strict=True))
    frame = predictor.table.frame.rename(columns={name: f"{name}_given" for name in ends})
    return frame.assign(**ends), involved
