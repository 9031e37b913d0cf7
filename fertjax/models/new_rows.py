"""Find a table on which a model gives new rows the meaning that it gave the fitted ones.

A row's prediction can depend on the other rows, through their mean or their first year, or on its
place among them. So the new rows are run after the fitted ones, twice and in opposite orders. That
is sound if the fitted rows keep their predictions, and both copies get the same.
"""

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.errors import InputError
from fertjax.models import checking, questions
from fertjax.models.fitting import places_in
from fertjax.models.questions import latent_of
from fertjax.models.reading import column_named
from fertjax.models.tracing import Case, Columns, RowLayout, stacked
from fertjax.reading import headers
from fertjax.reading.labels import as_text, describe
from fertjax.reading.table import Table
from fertjax.wording import option_name

if TYPE_CHECKING:
    from fertjax.models.api import ModelJob

Signature = Float[np.ndarray, "*rows draws"]
TRIED_DRAWS = 2


class Placed(NamedTuple):
    """A table to run, and where the new rows begin in it."""

    case: Case
    first: int = 0


def _agree(one: Signature | None, other: Signature | None) -> bool:
    if one is None or other is None or one.shape != other.shape:
        return False
    return np.allclose(one, other, checking.SAME, checking.SAME, equal_nan=True)


def _texts(cells: pd.Series) -> list[str]:
    return [as_text(cell).removesuffix(".0") for cell in cells.tolist()]


class NewRows:
    """Those of one table, for one site."""

    def __init__(self, job: "ModelJob", table: Table, site: str, needs: set[str]) -> None:
        self.job, self.table, self.site = job, table, site
        self.needed = {job.rows.matches.columns[name] for name in needs}
        self._queries: dict[RowLayout, questions.PosteriorQuery | None] = {}

    def _query(self, form: RowLayout) -> questions.PosteriorQuery | None:
        if form not in self._queries:
            try:
                self._queries[form] = questions.signatures(self.job.tracer, form, self.site)
            except InputError:  # An array among the arguments can fit one length only.
                self._queries[form] = None
        return self._queries[form]

    def _signatures(
        self, cases: list[Case], fitted: list[Case], draws: np.ndarray
    ) -> list[Signature | None]:
        """None where the model fails on these rows, or has other parameters."""
        tracer, groups = self.job.tracer, defaultdict(list)
        found: list[Signature | None] = [None] * len(cases)
        for place, (case, fitted_case) in enumerate(zip(cases, fitted, strict=True)):
            if (
                self._query(case.form)
                and tracer.sites(case.form).free == tracer.sites(fitted_case.form).free
            ):
                groups[case.form].append(place)
        for form, places in groups.items():
            query, latent = (
                self._query(form),
                places_in(latent_of(tracer.sites(form)), self.job.outputs),
            )
            assert query
            columns = stacked(tracer, [cases[place] for place in places]).columns
            tried = draws[places, :, :1, :: draws.shape[-1] // TRIED_DRAWS][:, latent]
            answers = questions.answers(query, tried, columns)
            for place, (plain, spoilt) in zip(places, answers, strict=True):
                if not _agree(plain, spoilt):
                    raise InputError(f"{self.table.name}: {checking.OUT_OF_BOUNDS}")
                found[place] = plain
        return found

    def _with_rows(self, fitted: Case, new: Case, chosen: np.ndarray) -> Case:
        """`chosen` numbers the fitted rows first, and then the new ones."""
        columns: Columns = {
            name: np.append(values, new.columns[name])[chosen]
            for name, values in fitted.columns.items()
        }
        return fitted._replace(form=self.job.tracer.form_of(columns, len(chosen)), columns=columns)

    def _appended(self, fitted: Case, new: Case) -> Case:
        """Copies of the last fitted row end it, for `year[-1]`, and so that lengths are few."""
        count, more = fitted.form.rows, new.form.rows
        chosen = np.r_[: count + more, count + more - 1 : count - 1 : -1]
        padding = checking.padded_length(len(chosen) + 1) - len(chosen)
        return self._with_rows(fitted, new, np.append(chosen, [count - 1] * padding))

    def _are_the_fitted_rows(self, population: int, rows: np.ndarray) -> bool:
        """By the columns that name them: those of age or time, and those that change no result."""
        old = self.job.rows.table.frame.iloc[self.job.rows.span(population)]
        shared = {name: column for name in old if (column := column_named(self.table, name))}
        texts = {
            n: (_texts(old[n]), _texts(self.table.frame[column].iloc[rows]))
            for n, column in shared.items()
        }
        varying = [
            name for name, pair in texts.items() if max(len(set(labels)) for labels in pair) > 1
        ]
        naming = [n for n in varying if n not in self.needed or headers.is_of_age_or_time(n)]
        compared = naming or varying or list(texts)
        return (
            len(rows) == len(old)
            and bool(varying or len(rows) == 1)
            and all(texts[name][0] == texts[name][1] for name in compared)
        )

    def _changes_only_itself(self, fitted: Case, new: Case, draws: np.ndarray) -> bool:
        """Whether each row keeps its prediction in a table that mixes the new with the fitted."""
        count = fitted.form.rows
        mixes = [np.arange(count) + count * (np.arange(count) % 2 == odd) for odd in (0, 1)]
        cases = [fitted, new, *(self._with_rows(fitted, new, chosen) for chosen in mixes)]
        old, of_new_rows, *mixed = self._signatures(cases, [fitted] * 4, draws[None].repeat(4, 0))
        if old is None or of_new_rows is None:
            return False
        both = np.concatenate([old, of_new_rows])
        return all(_agree(found, both[chosen]) for found, chosen in zip(mixed, mixes, strict=True))

    def _refusal(self, population: int) -> InputError:
        name = describe(self.job.found.keys, population)
        return InputError(
            f"These rows{f' of {name}' if name else ''} cannot be predicted, since in this model a "
            "row depends on the other rows or on its place among them, as with a mean over the "
            "rows or a walk as long as they are. Give such a centre or length in "
            f"{option_name('arguments')}; or fit again with the new rows, whose data obs_mask "
            "hides."
        )

    def placed(
        self, fitted: list[Case], new: list[Case], rows: list[np.ndarray], draws: np.ndarray
    ) -> list[Placed]:
        """`rows` has the places of each population's new rows in their table."""
        appended = list(map(self._appended, fitted, new))
        before, together = (self._signatures(each, fitted, draws) for each in (fitted, appended))
        try:
            alone = self._signatures(new, fitted, draws)
        except InputError:  # An index such as `year - year.min()` is judged among the fitted rows.
            if any(signature is None for signature in together):
                raise
            alone = [None] * len(new)
        found = []
        for place, (old, case, whole) in enumerate(zip(fitted, new, together, strict=True)):
            count, more = old.form.rows, case.form.rows
            if (
                signature := before[place]
            ) is not None and signature.ndim == 1:  # One value for all rows.
                found.append(Placed(case))
                continue
            if whole is not None and _agree(whole[:count], before[place]):
                first, second = np.split(whole[count : count + 2 * more], 2)
                if _agree(first, second[::-1]):
                    is_alone = _agree(first, alone[place])
                    found.append(Placed(case) if is_alone else Placed(appended[place], count))
                    continue
            is_in_place = self._are_the_fitted_rows(old.population, rows[place])
            if not (is_in_place and self._changes_only_itself(old, case, draws[place])):
                raise self._refusal(old.population)
            found.append(Placed(case))
        return found
