"""Answers to questions that come after a run. They are kept among its tables, and saved with it."""

import json
import string
from collections.abc import Callable, Iterator
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.compute.chunks import single_threaded_blas
from fertjax.compute.columns import Indices
from fertjax.errors import warn_of_data
from fertjax.results.keys import named
from fertjax.results.record import Record

INDEX = "_questions"


class Question(NamedTuple):
    table: str
    kind: str
    about: str
    """Its arguments, as JSON."""
    doubts: str
    """One a line."""

    @property
    def arguments(self) -> Any:
        return json.loads(self.about)


def asked(record: Record) -> list[Question]:
    index = record.tables.get(INDEX, pd.DataFrame())
    return [Question(*row) for row in index.itertuples(index=False)]


def _table_names(kind: str) -> Iterator[str]:
    """The format allows letters alone: contrast, contrast_a, contrast_b and so on."""
    yield kind
    for length in count(1):
        for letters in product(string.ascii_lowercase, repeat=length):
            yield f"{kind}_{''.join(letters)}"


@single_threaded_blas
def answer(
    record: Record, kind: str, arguments: Any, compute: Callable[[], tuple[pd.DataFrame, list[str]]]
) -> pd.DataFrame:
    """The saved answer, or else a new one. Either way its doubts come as a warning."""
    about, questions = json.dumps(arguments), asked(record)
    question = next((each for each in questions if (each.kind, each.about) == (kind, about)), None)
    if question is None:
        table, doubts = compute()
        name = next(name for name in _table_names(kind) if name not in record.tables)
        question = Question(name, kind, about, "\n".join(doubts))
        record.tables |= {name: table, INDEX: pd.DataFrame([*questions, question])}
    table = record.labelled(question.table)
    table.attrs["doubts"] = question.doubts.splitlines()
    if question.doubts:
        warn_of_data(" ".join(table.attrs["doubts"]))
    return table


def doubts_about(record: Record, involved: Indices, fate: str) -> list[str]:
    """Names those of the populations that are not `ok`. `fate` is that of those that failed."""
    status = record.tables["status"]["status"].to_numpy()[involved]
    kinds = (
        (np.isin(status, ["failed", "invalid"]), f"failed or are invalid, {fate}"),
        (status == "warning", "have a warning, which carries over"),
    )
    return [
        f"These {what}: {named(record.keys, involved[chosen])}. Their statuses say why."
        for chosen, what in kinds
        if chosen.any()
    ]
