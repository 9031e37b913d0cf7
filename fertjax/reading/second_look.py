"""When a table's first reading fails, try the runners-up of the guesses that led to it."""

import re
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from fertjax.errors import InputError
from fertjax.reading import words
from fertjax.reading.addresses import letters_of
from fertjax.reading.findings import Finding, Kind, Options, is_of, joined
from fertjax.reading.options import Reading
from fertjax.reading.populations import Populations
from fertjax.reading.sources import Cells, to_table
from fertjax.reading.table import Table
from fertjax.wording import option_value

Read = Callable[[Table], Populations]

MOST_READINGS, MOST_CELLS, MOST_TOPICS = 8, 2_000_000, 40
"""Larger tables would take too long to read again and again."""
SAME_TFR = 0.01
"""Readings agree within this share, since published rates are rounded."""


def _stretches(is_filled: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last place of each run of filled rows or columns."""
    edges = np.flatnonzero(np.diff(is_filled, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def blocks(cells: Cells) -> list[str]:
    """The parts of the grid that blank rows and columns set apart."""
    filled, lines = (cells.grid != "").to_numpy(), cells.grid.index
    return [
        f"{letters_of(left)}{lines[top]}:{letters_of(right)}{lines[bottom]}"
        for top, bottom in _stretches(filled.sum(axis=1) > 1)
        for left, right in _stretches(filled[top : bottom + 1].any(axis=0))
        if top < bottom and left < right
    ]


def _topics_by_age(table: Table) -> Iterator[Options]:
    """In a table of many topics, those that say that they are by age."""
    for name, labels in table.cells.items():
        if 1 < len(labels) <= MOST_TOPICS and name not in (table.options.where or {}):
            by_age = (label for label in labels if re.search(words.AGE_IN_HEADER, label))
            yield from ({"where": {name: label}} for label in by_age if not re.search(r"\d", label))


def _runners_up(fault: Finding, cells: Cells, options: Reading) -> Iterator[Options]:
    yield from fault.cures
    if is_of(Kind.IMPLAUSIBLE, fault):
        yield from _topics_by_age(to_table(cells, options))
    is_free = cells.is_grid and not (options.cells or options.header_lines)
    if is_free and is_of(Kind.REPEAT, fault) and 1 < len(found := blocks(cells)) <= 4:
        yield from ({"cells": block} for block in found)


def _outcome(cells: Cells, options: Reading, read: Read) -> Populations | InputError:
    try:
        return read(to_table(cells, options))
    except InputError as error:
        return error


def _fault_of(outcome: Populations | InputError) -> Finding | None:
    """What casts doubt on the reading itself, and not on a few of its cells."""
    if isinstance(outcome, InputError):
        return joined(*outcome.args)
    for kind, messages, least in (
        (Kind.REPEAT, outcome.problems, 1),
        (Kind.IMPLAUSIBLE, outcome.doubts, len(outcome.keys) / 2),
    ):
        if len(of_kind := [text for text in messages.values() if is_of(kind, text)]) >= least:
            return joined(of_kind[0])
    return None


def _totals(found: Populations) -> np.ndarray:
    return found.rows["tfr"].sort_values().to_numpy() if "tfr" in found.rows else np.sort(found.tfr)


def _with(options: Reading, added: Options) -> Reading:
    merged = {
        name: {**(getattr(options, name) or {}), **value}
        for name, value in added.items()
        if isinstance(value, dict)
    }
    return options.changed(**{**added, **merged})


def best_reading(cells: Cells, options: Reading, read: Read) -> Populations:
    """The first reading if it is sound; or else the one result that the sound runners-up give."""
    first = _outcome(cells, options, read)
    sound: list[tuple[Options, Populations]] = []
    if (fault := _fault_of(first)) and cells.grid.size <= MOST_CELLS:
        for added in islice(_runners_up(fault, cells, options), MOST_READINGS):
            other = _outcome(cells, _with(options, added), read)
            if isinstance(other, Populations) and not _fault_of(other):
                sound.append((added, other))
    sound.sort(key=lambda trial: bool(trial[1].problems or trial[1].doubts))
    if not sound or sound[0][1].problems or sound[0][1].doubts:
        if isinstance(first, InputError):
            raise first
        return first
    (added, found), totals = sound[0], [_totals(read) for _, read in sound]
    if not all(
        len(total) == len(totals[0]) and np.allclose(total, totals[0], SAME_TFR) for total in totals
    ):
        choices = (
            f"{option_value(**chosen)}, for a TFR of about {np.median(tfr):.2f}"
            for (chosen, _), tfr in zip(sound, totals, strict=True)
        )
        raise InputError(
            f"{cells.name} can be read in several ways. Choose with {'; or '.join(choices)}."
        )
    found = found.with_notes(f"read with {option_value(**added)}")
    return found.doubted(
        "cells" in added,
        "Another block of numbers stands beside or below the table, and was not used. If it is no "
        f"part of it, say so with {option_value(**added)}.",
    )
