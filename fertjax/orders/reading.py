"""A user's data to schedules of all births, with each order's share, and to women by parity."""

import os
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fertjax.errors import InputError
from fertjax.inputs.api import schedules_of
from fertjax.orders import layouts
from fertjax.orders.births import whole_births
from fertjax.orders.layouts import ByOrder
from fertjax.orders.women import whole_women
from fertjax.reading import headers
from fertjax.reading.gate.admission import admit
from fertjax.reading.layouts.joining import partners_of
from fertjax.reading.layouts.schedules import tidy_schedules, tidy_women
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import Populations
from fertjax.reading.sources import read_table
from fertjax.reading.table import Table
from fertjax.surveys.variables import is_birth_history, needed_columns
from fertjax.wording import option_name

USUAL_LAST_ORDER = 5


@dataclass(frozen=True)
class OrderSchedules(Populations):
    by_parity: Populations | None = None
    """The women at risk of each order, under keys of their own."""

    @classmethod
    def of(cls, found: Populations, by_parity: Populations | None) -> "OrderSchedules":
        parts = {field.name: getattr(found, field.name) for field in fields(Populations)}
        return cls(**parts, by_parity=by_parity)


def _find_women(table: Table, at_risk: Source | None) -> tuple[ByOrder | None, list[str]]:
    """The women by parity; and the columns of `table` that hold any."""
    if isinstance(at_risk, str | None) and (names := layouts.women_columns(table, at_risk)):
        return layouts.women_beside_births(table, names), names
    if at_risk is None:
        return None, []
    if isinstance(at_risk, str) and not Path(at_risk).expanduser().exists():
        raise InputError(
            f"{option_name('at_risk')} is {at_risk!r}, which is no file, and no column of "
            f"{table.name} ({headers.listed(table.frame.columns)})."
        )
    women = layouts.women_of_file(read_table(at_risk, table.options.for_another_file))
    return women, layouts.women_columns(table, None)


def _last_order(births: ByOrder, women: ByOrder | None, wanted: int | None) -> int:
    """The highest that both tables tell apart. A long list of rare orders is cut short."""
    most = min(births.last, women.last if women else births.last)
    if wanted is None:
        return most if births.is_open else min(most, USUAL_LAST_ORDER)
    if wanted > most:
        raise InputError(
            f"{option_name('last_order')} is {wanted}, and the "
            f"{'births' if most == births.last else 'women by parity'} go only as far as the "
            f"order {most}+."
        )
    return wanted


def _from_histories(table: Table, at_risk: Source | None, exposure: Any) -> OrderSchedules:
    if at_risk is not None or exposure is not None:
        raise InputError(
            f"{table.name} has birth histories, which hold the women too: leave "
            f"{option_name('exposure' if at_risk is None else 'at_risk')} out."
        )
    found = schedules_of(
        table.with_options(last_order=table.options.last_order or USUAL_LAST_ORDER)
    )
    return OrderSchedules.of(found, found.with_columns(exposure=found.rows["women"]))


def _with_faults_of(women: Populations, found: Populations) -> Populations:
    partners = dict(enumerate(partners_of(found, women)[1].tolist()))
    problems, doubts = (
        {index: messages[partner] for index, partner in partners.items() if partner in messages}
        for messages in (women.problems, women.doubts)
    )
    return found.with_problems(problems).with_doubts(doubts)


def _read(at_risk: Source | None, exposure: Any, table: Table) -> OrderSchedules:
    if is_birth_history(table):
        return _from_histories(table, at_risk, exposure)
    women, names = _find_women(table, at_risk)
    by_parity = whole_women(tidy_women(women.table)) if women else None
    is_file = isinstance(exposure, str | os.PathLike | pd.DataFrame)
    births = layouts.births_by_order(table, names, is_file or bool(women))
    if women and by_parity and exposure is None and not births.table.role("exposure"):
        parts = tidy_schedules(births.table, replace(by_parity, problems={})).doubted(
            women.last < births.last and not women.is_open,
            f"The last parity, {women.last - 1}, was taken to have all higher ones too. If it "
            f"does, write it as {women.last - 1}+. If not, add them: the TFR is too high without.",
        )
    else:
        parts = schedules_of(births.table, exposure)
    found = whole_births(
        parts, _last_order(births, women, table.options.last_order), births.is_open
    )
    count = f"{len(found.keys):,} schedule{'s' * (len(found.keys) != 1)} by birth order"
    found = replace(found, notes=[count, *found.notes[1:]])
    if women and by_parity:
        found = _with_faults_of(by_parity, found)
        source = headers.listed(names, 8) if women.table.name == table.name and names else ""
        found = found.with_notes(f"women by parity from {source or women.table.name}")
    return OrderSchedules.of(found, by_parity)


def find_orders(
    data: Source, reading: Reading, at_risk: Source | None, exposure: Any
) -> OrderSchedules:
    """The schedules of all births pass the gate, as those of any other job do."""
    found = admit(data, reading, partial(_read, at_risk, exposure), needed_columns(reading))
    assert isinstance(found, OrderSchedules)
    return found
