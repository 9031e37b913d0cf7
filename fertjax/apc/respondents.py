"""Respondents, or counts of them, to tidy rows for the age-period-cohort model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.errors import InputError
from fertjax.reading import headers
from fertjax.reading.ages import parse_age
from fertjax.reading.content import parse_year
from fertjax.reading.gate.rows import records_of
from fertjax.reading.gate.values import are_stray_fractions
from fertjax.reading.labels import as_text
from fertjax.reading.layouts.shapes import is_numeric
from fertjax.reading.numbers import looks_missing
from fertjax.reading.options import as_list
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table
from fertjax.wording import option_name

Values = Float[np.ndarray, " rows"]

YES = ("yes", "y", "true", "t", "ja", "oui", "si", "sí", "sim", "wahr", "vrai")
NO = ("no", "n", "false", "f", "nein", "non", "não", "falsch", "faux")


@dataclass(frozen=True)
class SurveyColumns:
    outcome: str
    trials: str | None = None
    weights: str | None = None
    age: str | None = None
    period: str | None = None
    success: Any = None
    categorical: Sequence[str] = ()

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "SurveyColumns":
        values = {field.name: options[field.name] for field in fields(cls)}
        values["categorical"] = as_list(values["categorical"])
        return cls(**values)


def _labels(column: pd.Series) -> tuple[np.ndarray, list[str | None]]:
    """Each row's code, and each code's text; None where it means missing."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    texts = [as_text(value) for value in values]
    # As an answer or a category, "none" is a value.
    return codes, [
        None if looks_missing(text) and text.lower() != "none" else text for text in texts
    ]


def _yes_or_no(column: pd.Series) -> Values | None:
    codes, texts = _labels(column)
    meaning = dict.fromkeys(YES, 1.0) | dict.fromkeys(NO, 0.0) | {"": np.nan}
    words = [(text or "").casefold() for text in texts]
    return (
        np.array([meaning[word] for word in words])[codes] if set(words) <= set(meaning) else None
    )


def _outcome(table: Table, name: str, success: Any) -> Values:
    column = table.frame[name]
    codes, texts = _labels(column)
    present = sorted(filter(None, texts))
    if success is not None:
        wanted = [
            as_text(v).casefold()
            for v in (success if pd.api.types.is_list_like(success) else [success])
        ]
        for value in wanted:
            if value not in map(str.casefold, present):
                raise InputError(
                    f"{name} is never {value!r}; it has {headers.listed(present, 10)}."
                )
        others = [text for text in present if text.casefold() not in wanted]
        table.notes.append(f"counted as no: {headers.listed(others, 8)}")
        return np.array([np.nan if t is None else t.casefold() in wanted for t in texts], float)[
            codes
        ]
    if (words := _yes_or_no(column)) is not None:
        return words
    values = table.number_column(name) if is_numeric(column) else np.array([2.0])
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError(
            f"The outcome {name} is not binary: it has {headers.listed(present, 10)}. Say with "
            f"{option_name('success')} which values mean yes; or, for counts, name the trials."
        )
    return values


def _by_label(table: Table, name: str, what: str) -> Values:
    """Ages or years: numbers, or labels that stand for their first year."""
    parsed = table.numbers([name])
    if not parsed.unreadable.any():
        return parsed.values[:, 0]
    codes, texts = _labels(table.frame[name])
    read = (lambda text: parse_age(text).start) if what == "an age" else parse_year
    values = np.array([np.nan if text is None else read(text) for text in texts], float)[codes]
    wrong = ~np.isfinite(values) & np.array([text is not None for text in texts])[codes]
    if wrong.any():
        cell = table.cell(int(np.argmax(wrong)), name)
        raise InputError(f"{table.name}: {cell} is not {what} with a known start.")
    return values


def covariate(table: Table, name: str, categorical: bool) -> Values | pd.Categorical:
    """Numbers, 0/1 for yes/no words, or else categories."""
    column = table.frame[name]
    is_category = categorical or isinstance(column.dtype, pd.CategoricalDtype)
    if (
        not categorical
        and (words := _yes_or_no(column.iloc[:1000])) is not None
        and not np.isnan(words).all()
    ):
        words = _yes_or_no(column)
        if words is not None:
            return words
    if not is_category and (column.dtype.kind in "biuf" or is_numeric(column)):
        return table.number_column(name)
    codes, texts = _labels(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = [text for text in map(as_text, column.cat.categories) if text in texts]
    else:
        order = sorted(
            set(filter(None, texts)), key=lambda t: (int(t) if t.isdecimal() else np.inf, t)
        )
    positions = np.array([-1 if text is None else order.index(text) for text in texts])
    return pd.Categorical.from_codes(positions[codes], order)


def ages_and_periods(
    table: Table, age: str | None, period: str | None
) -> dict[str, tuple[str, Values]]:
    """For `age` and `period`: the column's name and its values."""
    found = {}
    for option, given, role, what in (
        ("age", age, "age", "an age"),
        ("period", period, "year", "a year"),
    ):
        name = table.column(given) if given else table.role(role)
        if name is None:
            raise InputError(
                f"{table.name} has no {option} among {headers.listed(table.frame.columns)}: "
                f"name its column with the option {option_name(option)}."
            )
        found[option] = (name, _by_label(table, name, what))
    return found


def _stray(table: Table, column: str, row: int) -> str:
    return (
        f"{table.cell(row, column)} is a fraction among far larger whole numbers: check its unit."
    )


def tidy_survey(
    table: Table, columns: SurveyColumns, covariates: Sequence[str]
) -> tuple[Populations, np.ndarray]:
    """Complete rows, and the number of rows that each population lost to missing values.

    The columns are population, trials, weight, age, period, yes, and `:name` for each covariate.
    """
    table, is_chosen, found = records_of(table, columns.trials and table.column(columns.trials))
    table, owner = table.with_frame(table.frame[is_chosen]), found.owner
    outcome = table.column(columns.outcome)
    named = ages_and_periods(table, columns.age, columns.period)
    if columns.trials:
        trials = table.column(columns.trials)
        named |= {
            "yes": (outcome, table.number_column(outcome, True)),
            "trials": (trials, table.number_column(trials, True)),
        }
    else:
        named["yes"] = (outcome, _outcome(table, outcome, columns.success))
    if columns.weights:
        named["weight"] = (
            table.column(columns.weights),
            table.number_column(table.column(columns.weights)),
        )
    categorical = [table.column(name) for name in columns.categorical]
    for name in covariates:
        if table.column(name) == outcome:
            raise InputError(f"{name} is the outcome, so it cannot be a covariate too.")
        named[f":{name}"] = (
            name,
            covariate(table, table.column(name), table.column(name) in categorical),
        )
    rows = pd.DataFrame(
        {"population": owner, "trials": 1.0, "weight": 1.0} | {k: v for k, (_, v) in named.items()}
    )
    used = ", ".join(f"{role}s in {named[role][0]!r}" for role in ("age", "period"))
    notes = [
        f"{len(rows):,} rows of {'counts' if columns.trials else 'respondents'}",
        used,
        *table.notes,
    ]
    found = found.with_rows(rows).with_notes(*notes)
    faults = {
        "yes": (
            (rows["yes"] < 0) | (rows["yes"] > rows["trials"]),
            "is negative or above the trials",
        ),
        "weight": (rows["weight"] < 0, "is a negative weight"),
        "age": (~rows["age"].between(0, 120) & rows["age"].notna(), "is not an age in years"),
    }

    def complaint(role: str, row: int) -> str:
        return f"{table.cell(row, named[role][0])} {faults[role][1]}."

    for role, (faulty, _) in faults.items():
        found = found.flagged(faulty.to_numpy(), partial(complaint, role))
    for role in (role for role in ("age", "yes", "trials") if role in named):
        strays = are_stray_fractions(rows[role].to_numpy())
        found = found.with_doubts(found.first_of(strays, partial(_stray, table, named[role][0])))
    missing = rows.isna()
    dropped = np.bincount(owner, missing.any(axis=1), len(found.keys)).astype(int)
    culprits = ", ".join(
        f"{named[role][0]} {count:,}" for role, count in missing.sum().items() if count
    )
    found = found.without(missing.any(axis=1).to_numpy(), f"rows with missing values ({culprits})")
    return found, dropped
