"""The scenarios' tables: their names, what they assume, and where that lies in the forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fertjax.compute.batching import take
from fertjax.compute.columns import Columns, Tables
from fertjax.forecast.scenarios.conditioning import Scenario
from fertjax.reading.populations import with_keys
from fertjax.results.driver import Frames
from fertjax.results.keys import named

PREFIX = "scenario_"
PLACED = "_placed"
"""The table of `placed_in`. Its `population` is a whole, for a scenario of wholes."""
FAR = 0.5
"""Beyond this percentile, at either end, a scenario lies far outside the forecast."""
NOT_ASSUMED = "It fixes nothing here."


def of_scenarios(table: str) -> str:
    """The name of the table that has this one's rows under each scenario."""
    return "_" * table.startswith("_") + PREFIX + table


def under(number: int, tables: Tables) -> Tables:
    """One scenario's tables, with its number in a last column."""
    return {
        of_scenarios(name): columns | {"scenario": np.full(len(columns["population"]), number)}
        for name, columns in tables.items()
    }


def _is_far(percentile: Any) -> Any:
    return abs(percentile - 50) > 50 - FAR


def _sentence(scenario: Scenario, rows: Columns) -> str:
    """Of one unit: its last fixed year, and any that lie far outside."""
    year, value, percentile = (rows[name][-1] for name in ("year", "value", "percentile"))
    assumed = f"a TFR of {value:.2f}" if scenario.quantity == "tfr" else f"{value:,.0f} births"
    side, share = ("above", percentile) if percentile >= 50 else ("below", 100 - percentile)
    text = (
        f"It assumes {assumed}{' for the whole' * scenario.of_wholes} in {year}, which is {side} "
        f"{min(share, 99):.0f}%{' or more' * bool(share > 99.5)} of the forecast's paths."
    )
    if len(far := rows["year"][_is_far(rows["percentile"])]):
        years = f"{len(far)} of the years from {far.min()} to {far.max()}"
        text += f" It lies far outside the forecast in {far.min() if len(far) == 1 else years}."
    return text


def _notes(scenario: Scenario, rows: pd.DataFrame) -> pd.DataFrame:
    """By unit. The UN's variants leave the forecast at once, so only their last year is doubted."""
    is_far = _is_far(rows["percentile"]).groupby(rows["population"])
    columns, by_unit = {name: rows[name].to_numpy() for name in rows}, is_far.indices
    sentences = {unit: _sentence(scenario, take(columns, own)) for unit, own in by_unit.items()}
    notes = is_far.last() if scenario.values is None else is_far.any()
    return notes.to_frame("is_doubted").assign(note=pd.Series(sentences, dtype=object))


def _headline(scenario: Scenario, notes: pd.DataFrame, keys: pd.DataFrame) -> str:
    if len(keys) == 1 and len(notes):
        return notes["note"].item()
    far = named(keys, notes.index[notes["is_doubted"]], most=3)
    units = "wholes" if scenario.of_wholes else "series"
    text = f"It is assumed for {len(notes):,} of the {len(keys):,} {units}."
    return text + f" It lies far outside the forecast of {far}." * bool(far)


def _status(status: pd.DataFrame, name: str, notes: pd.DataFrame) -> pd.DataFrame:
    """`notes` has a row for each row of the forecast's status."""
    is_usable = (status["status"] != "invalid").to_numpy()
    said = f"The scenario {name!r} is an assumption. " + notes["note"].fillna(NOT_ASSUMED)
    messages = (said.to_numpy(object) + " " + status["message"].astype(object)).str.strip()
    is_doubted = (status["status"] == "ok") & notes["is_doubted"].eq(True).to_numpy()
    return status.assign(
        status=status["status"].mask(is_doubted, "warning"),
        message=status["message"].mask(is_usable, messages),
        scenario=name,
    )


def with_scenarios(
    frames: Frames,
    scenarios: Sequence[Scenario],
    keys: pd.DataFrame,
    wholes: tuple[pd.DataFrame, np.ndarray] | None = None,
    about_members: str = "",
) -> Frames:
    """With names for numbers, the statuses and `scenarios`. `wholes` has keys and members.

    `about_members` is a doubt of the places that share a whole's births.
    """
    if of_scenarios(PLACED) not in frames:
        return frames
    placed, names = frames.pop(of_scenarios(PLACED)), np.array([x.name for x in scenarios], object)
    for table in frames.keys() & map(of_scenarios, frames):
        by_scenario = frames[table].sort_values("scenario", kind="stable", ignore_index=True)
        frames[table] = by_scenario.assign(scenario=names[by_scenario["scenario"]])
    assumed, statuses, headlines = [], [], []
    for number, scenario in enumerate(scenarios):
        of_units, unit = wholes if wholes and scenario.of_wholes else (keys, np.arange(len(keys)))
        rows = placed[placed["scenario"] == number]
        notes = _notes(scenario, rows)
        headline = _headline(scenario, notes, of_units)
        if about_members and scenario.of_wholes and scenario.quantity == "births":
            notes = notes.assign(is_doubted=True, note=notes["note"] + f" {about_members}")
            headline += f" {about_members}"
        statuses.append(_status(frames["status"], scenario.name, notes.reindex(unit)))
        headlines.append((scenario.name, headline, notes["is_doubted"].any()))
        rows = rows.rename(columns={"value": scenario.quantity}).assign(scenario=scenario.name)
        assumed.append(with_keys(of_units, rows))
    every = pd.concat(assumed, ignore_index=True)
    last = ["year", "tfr", "births", "percentile", "scenario"]
    return frames | {
        "scenarios": every[[*every.columns.difference(last, sort=False), *every.filter(last)]],
        "_assumptions": pd.DataFrame(headlines, columns=["scenario", "headline", "is_doubted"]),
        of_scenarios("status"): pd.concat(statuses, ignore_index=True),
    }
