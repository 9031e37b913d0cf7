"""Posterior predictions for the rows of a new table."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Bool

from fertjax.compute.columns import Indices
from fertjax.engine.randomness import child, random_keys
from fertjax.engine.summaries import highest_density
from fertjax.errors import InputError, check_choice, warn_of_data
from fertjax.models import checking, questions, reading
from fertjax.models.fitting import Case, by_form, padded_probe, places_in, stacked
from fertjax.models.questions import latent_of
from fertjax.models.sites import Sites
from fertjax.models.tracing import FIXED, RowLayout
from fertjax.reading.labels import as_text, some_of, spelling
from fertjax.reading.table import Table
from fertjax.results.keys import named
from fertjax.wording import option_name

if TYPE_CHECKING:
    from fertjax.models.api import ModelJob

PREDICTION_STREAM, CHECKED_POPULATIONS = 201, 3


def rows_interact() -> str:
    return (
        "This model's rows depend on each other, as when it takes their mean, and the new rows "
        "were run as a table of their own. The predictions are wrong unless the model means "
        f"that: give such a centre or scale in {option_name('arguments')}."
    )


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


def _rows_interact(job: "ModelJob", case: Case) -> bool:
    """Whether more rows would change the terms of a population's own."""
    data = stacked(job.tracer, [case])
    exact = checking.probe_all(job.tracer.model(case.form), data)
    size = checking.padded_length(case.form.rows + 1)
    padded = padded_probe(job.tracer, case.form, data, exact, size)
    return not (padded and checking.are_the_same(exact.terms, padded[2].terms).all())


def _columns(job: "ModelJob", table: Table) -> dict[str, np.ndarray]:
    """Those that the table has. A cell that the model cannot take is an error."""
    names = {name: own for name in job.tracer.kinds if (own := reading.column_named(table, name))}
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
        table, owner = with_owners(table, job.found.keys)
        self.job, self.table, self.site = job, table, site
        self.rows, self.given = pd.Series(owner).groupby(owner).indices, _columns(job, table)
        self.result = np.full((len(owner), 3), np.nan)
        self.questions: dict[RowLayout, tuple[Sites, questions.PosteriorQuery]] = {}
        self.needs = {name for name, kind in job.tracer.kinds.items() if kind == FIXED}
        self._check_columns()

    def _check_columns(self) -> None:
        for name in sorted(self.needs - self.given.keys()):
            raise reading.missing_argument(name, self.table)

    def new_case(self, case: Case) -> Case:
        """The population with its new rows. Columns that the prediction does not need are zeros."""
        tracer, rows = self.job.tracer, self.rows[case.population]
        columns = {
            name: np.nan_to_num(self.given[name][rows]) if name in self.given else 0.0 * rows
            for name in tracer.kinds
        }
        if (form := tracer.form_of(columns, len(rows))) not in self.questions:
            found = tracer.sites(form)
            self.questions[form] = found, questions.predictions(tracer, form, found, self.site)
            self.needs |= self.questions[form][1].needs
            self._check_columns()
        if latent_of(tracer.model(case.form).sites) != latent_of(self.questions[form][0]):
            raise InputError(
                "The model's parameters depend on its rows, so it cannot predict these rows of "
                f"{named(self.job.found.keys, [case.population])}. Give their sizes in "
                f"{option_name('arguments')}."
            )
        return case._replace(form=form, columns=columns)

    def add(self, batch: Indices) -> None:
        job, draws = self.job, self.job.draws(batch)
        for form, cases in by_form([self.new_case(case) for case in job.cases(batch)]).items():
            (found, question), data = self.questions[form], stacked(job.tracer, cases)
            if "int64" in job.tracer.kinds.values():
                probe = checking.probe_all(job.tracer.model(form), data)
                if probe.is_out_of_bounds.any():
                    raise InputError(f"{self.table.name}: {checking.OUT_OF_BOUNDS}")
            own = draws[np.searchsorted(batch, [case.population for case in cases])]
            own = own[:, places_in(latent_of(found), job.outputs)]
            keys = random_keys(job.sampling.seed, [case.label for case in cases])
            answers = questions.answers(question, own, data.columns, child(keys, PREDICTION_STREAM))
            for case, answer in zip(cases, answers, strict=True):
                if answer.shape[:-1] not in ((), (form.rows,)):
                    raise InputError(f"The site {self.site} does not have one value for each row.")
                values = np.sort(np.atleast_2d(answer), axis=1)
                figures = values.mean(axis=1), *highest_density(values, job.sampling.level)
                self.result[self.rows[case.population]] = np.column_stack(figures)

    def changes_rows_that_interact(self, case: Case) -> bool:
        new = self.new_case(case).columns
        is_same = all(np.array_equal(new[name], case.columns[name]) for name in self.needs)
        return not is_same and _rows_interact(self.job, case)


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
    if len(usable := involved[is_usable[involved]]):
        for batch in batches(usable):
            predictor.add(batch)
        if any(map(predictor.changes_rows_that_interact, job.cases(usable[:CHECKED_POPULATIONS]))):
            warn_of_data(rows_interact())
    for name in predictor.needs:
        predictor.result[pd.isna(predictor.given[name])] = np.nan
    ends = dict(zip(("mean", "lower", "upper"), predictor.result.T, strict=True))
    frame = predictor.table.frame.rename(columns={name: f"{name}_given" for name in ends})
    return frame.assign(**ends), involved
