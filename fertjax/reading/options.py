"""The options that every reader shares."""

import codecs
import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd

from fertjax.declarations import Option, fields_of, only
from fertjax.errors import InputError, check_between, check_choice, check_whole
from fertjax.options import HiddenCountOptions, HistoryOptions, ReadingOptions
from fertjax.reading.addresses import parse_block
from fertjax.wording import option_name

Source = pd.DataFrame | str | os.PathLike[str]
"""A table, a path, or the name of a bundled data set."""

HIGHEST_HIDDEN_LIMIT = 50
ROLES = ("age", "age_width", "rate", "births", "exposure", "year", "tfr", "standard_error")
HISTORY_ROLES = ("interview", "woman_born", "child_born", "weight", "cluster", "stratum", "woman")


def as_list(names: str | Sequence[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


class _AllReadingOptions(ReadingOptions, HiddenCountOptions, HistoryOptions, total=False):
    together: Annotated[Any, Option(None, "Whether the job lets years inform each other.")]
    covariates: Annotated[Any, Option(None, "Columns to set aside.")]
    source: Annotated[Any, Option(None, "Columns that are keys, whatever `by` is.")]
    parities: Annotated[Any, Option(None, "The column of children ever born.")]
    last_order: Annotated[Any, Option(None, "The open birth order, if the job wants orders.")]
    by_order: Annotated[bool, Option(False, "Whether the job reads birth orders.")]
    looks_for_parities: Annotated[bool, Option(False, "Whether the job has a use for them.")]
    fills_ages: Annotated[
        bool, Option(False, "Whether the job estimates the ages that are missing.")
    ]
    spare_sheet: Annotated[Any, Option(None, "For a second file that turns out to need one.")]
    uses_hidden_counts: Annotated[bool, Option(False, "Whether the job has a likelihood for them.")]


class Reading(fields_of(_AllReadingOptions)):  # type: ignore[misc]
    """The reading options, checked."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for option, example in (("where", "{'year': 2012}"), ("columns", "{'age': 'Alter'}")):
            if not isinstance(getattr(self, option), Mapping | None):
                raise InputError(f"{option_name(option)} must be a mapping, such as {example}.")
        for role in self.columns or {}:
            check_choice("column role", role, (*ROLES, *HISTORY_ROLES, *["order"] * self.by_order))
        for row in self.header_lines:
            check_whole(f"Each of {option_name('header_rows')}", row, 1)
        if self.cells is not None:
            parse_block(self.cells)
        if self.suppressed_below is not None:
            check_whole("suppressed_below", self.suppressed_below, 2, HIGHEST_HIDDEN_LIMIT)
        if self.per is not None:
            check_between("per", self.per, 0)
        if self.age_definition is not None:
            check_choice("age_definition", self.age_definition, ("completed", "reached"))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option_name('decimal')} must be '.' or ',', not {self.decimal!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}; try utf-8 or cp1252.") from None

    @property
    def header_lines(self) -> list[int]:
        return [] if self.header_rows is None else np.ravel(self.header_rows).tolist()

    @property
    def for_another_file(self) -> "Reading":
        shared = {name: getattr(self, name) for name in ("decimal", "encoding", "missing")}
        return Reading(**shared, spare_sheet=self.sheet)

    def for_two_files(self, second_header: Sequence[str]) -> tuple["Reading", "Reading"]:
        """For the births, and for their women, whose file has the column for `exposure`."""
        first_columns = dict(self.columns or {})
        women = {"exposure": first_columns.pop("exposure")} if "exposure" in first_columns else {}
        women |= {
            r: first_columns[r]
            for r in ("age", "age_width", "year")
            if first_columns.get(r) in second_header
        }
        return self.changed(columns=first_columns), self.for_another_file.changed(columns=women)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Reading":
        """From all the options of a function."""
        uses = {
            "uses_hidden_counts": "suppressed_below",
            "looks_for_parities": "parities",
            "by_order": "at_risk",
        }
        return cls(
            **only(_AllReadingOptions, options), **{a: b in options for a, b in uses.items()}
        )
