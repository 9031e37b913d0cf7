"""The parts that a job builds its report from. The page's script only draws what they list.

A view is a table or a chart of one of the tables; in `detail`, of the chosen population's rows.
The table `populations` has one row for each, and is the one that users search and sort.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.reading.labels import as_text
from fertjax.results.keys import groups_of, shown_keys, time_keys, years_in
from fertjax.results.questions import asked
from fertjax.results.record import Record
from fertjax.results.text import AGE_AXIS, AXIS_LABELS, RATE_AXIS, printable

View = dict[str, Any]
FEWEST_YEARS, MOST_LINES, MOST_RANKED = 3, 8, 200


class Contents(NamedTuple):
    title: str
    tables: dict[str, pd.DataFrame]
    overview: list[View]
    detail: list[View]
    precise: tuple[str, ...] = ()
    """Columns that need more than the seven digits of the others."""
    note: str = ""
    rough: tuple[str, ...] = ()
    """Tables that are only drawn, so that three digits will do."""
    through_time: View | None = None
    """How to show all the years of the chosen population's place."""
    words: Mapping[str, str] = {}
    """How to show columns, beyond the usual `WORDS`."""


def chart(
    title: str, table: str, x: str, axes: tuple[str, str], *layers: View, **more: Any
) -> View:
    return {"title": title, "table": table, "x": x, "axes": axes, "layers": layers, **more}


def band(label: str, lower: str, upper: str, **more: Any) -> View:
    return {"mark": "band", "label": label, "y": [lower, upper], **more}


def mark(mark: str, label: str, y: str, **more: Any) -> View:
    return {"mark": mark, "label": label, "y": [y], **more}


def by_age(title: str, table: str, *layers: View) -> View:
    return chart(title, table, "age", (AGE_AXIS, RATE_AXIS), *layers, zero=True)


def interval(record: Record, word: str = "interval", **more: Any) -> View:
    """The columns `lower` and `upper`, labelled with the run's level."""
    return band(f"{level_of(record)} {word}", "lower", "upper", **more)


def level_of(record: Record) -> str:
    return f"{record.options['level'] * 100:g}%"


def population_table(record: Record, *names: str) -> pd.DataFrame:
    return record.tables["status"][["population", "status", *names, "message"]]


def labels(keys: pd.DataFrame) -> pd.Series:
    """Each row's name, as people read it."""
    shown = shown_keys(keys.loc[:, keys.nunique(dropna=False) > 1] if len(keys) > 1 else keys)
    texts = zip(*(column.map(as_text) for _, column in shown.items()), strict=True)
    names = [", ".join(filter(None, parts)) for parts in texts] or "All"
    return pd.Series(names, keys.index, dtype=object)


class Timeline(NamedTuple):
    year: Float[np.ndarray, " populations"]
    places: pd.DataFrame
    """The keys that are not of time."""

    @property
    def place(self) -> Int[np.ndarray, " populations"]:
        return groups_of(self.places, list(self.places))

    @property
    def has_many_places(self) -> bool:
        return bool(self.place.max() >= MOST_LINES)


def timeline(keys: pd.DataFrame) -> Timeline | None:
    """None with too few years to draw."""
    of_time = time_keys(keys)
    years = years_in(keys[of_time[0]]) if of_time else None
    if years is None or len(np.unique(years)) < FEWEST_YEARS:
        return None
    return Timeline(years, keys.drop(columns=of_time))


def years_across(
    title: str, name: str, axis: str, time: Timeline, rows: pd.DataFrame, *bands: View
) -> tuple[pd.DataFrame, View]:
    """A figure of `mean` through time, and its table `name`: named lines, or their spread."""
    if not time.has_many_places:
        lines = rows.filter(["mean", "status", *(end for band in bands for end in band["y"])])
        lines = lines.assign(year=time.year, label=labels(time.places).to_numpy())
        layers = *bands, mark("line", "Estimate", "mean")
        drawn = chart(title, name, "year", ("Year", axis), *layers, series="label")
        return lines.sort_values("year", kind="stable"), drawn
    spread = rows["mean"].groupby(time.year).quantile([0.05, 0.25, 0.5, 0.75, 0.95]).unstack()
    spread = spread.set_axis(["p5", "p25", "median", "p75", "p95"], axis=1)
    layers = (
        band("Where 90% of the populations lie", "p5", "p95"),
        band("The middle half", "p25", "p75"),
        mark("line", "Their median", "median"),
    )
    drawn = chart(f"{title}: the populations' spread", name, "year", ("Year", axis), *layers)
    note = "This shows how the populations differ. It is not the uncertainty of their whole."
    return spread.reset_index(names="year"), drawn | {"note": note}


def across(
    title: str, name: str, axis: str, keys: pd.DataFrame, rows: pd.DataFrame, bands: View
) -> tuple[pd.DataFrame, View]:
    """A figure of populations' `mean`, `lower` and `upper`: through time, or else in order."""
    is_known = rows["mean"].notna().to_numpy()
    keys, rows = keys[is_known], rows.loc[is_known].filter(["mean", "lower", "upper", "status"])
    if time := timeline(keys):
        return years_across(title, name, axis, time, rows, bands)
    ordered = rows.assign(label=labels(keys).to_numpy()).sort_values("mean")
    ordered, step = ordered.assign(rank=np.arange(len(rows)) + 1), len(rows) // MOST_RANKED + 1
    is_kept = (ordered["rank"] - 1) % step == 0
    is_kept |= ordered.get("status", "ok") != "ok"
    return ordered[is_kept], ranked(title, name, axis, bands)


def ranked(title: str, table: str, axis: str, bands: View) -> View:
    layers = bands | {"mark": "bars"}, mark("dots", "Estimate", "mean")
    return chart(title, table, "rank", ("Populations, lowest first", axis), *layers)


def through_time(record: Record, rate: str, *more: View) -> View:
    """A place's TFR and mean age, and a heat map of a column of `rates`. Needs `timeline`."""
    layers = interval(record), mark("line", "Estimate", "mean")
    axes = {name: ("Year", label) for name, label in AXIS_LABELS.items()}
    charts = {
        "tfr": chart(
            "Total fertility through time", "summary", "year", axes["tfr"], *layers, *more
        ),
        "mean_age": chart("Mean age through time", "summary", "year", axes["mean_age"], *layers),
    }
    in_order = ranked("The places of this year", "summary", AXIS_LABELS["tfr"], interval(record))
    heat_map = {"rate": rate, "axes": ("Year", AGE_AXIS), "unit": RATE_AXIS}
    return {"charts": charts, "peers": in_order} | heat_map


def _year_by_year(
    title: str, name: str, axis: str, time: Timeline, rows: pd.DataFrame, bands: View
) -> tuple[pd.DataFrame, View]:
    """The places in order, for any one year. Lines would be too many, and a spread has no bands."""
    parts = [
        across(title, name, axis, time.places[time.year == year], rows[time.year == year], bands)[
            0
        ].assign(year=year)
        for year in np.unique(time.year[rows["mean"].notna()])
    ]
    return pd.concat(parts), ranked(title, name, axis, bands) | {"choose": "year"}


def answers(
    record: Record, parameter: str = "tfr", order: str | None = None
) -> Iterator[tuple[str, pd.DataFrame, View]]:
    """Each answer as numbers, and as a chart where it has several. `order` picks a birth order."""
    what = {"tfr": "the TFR", "tempo_adjusted_tfr": "the adjusted TFR"}.get(parameter)
    subject, what = (f"T{what[1:]}", what) if what else (printable(parameter),) * 2
    for name, kind, about, doubts in asked(record):
        table = record.labelled(name)
        table = table[table["order"] == order].drop(columns="order") if order else table
        rows = table[table["parameter"] == parameter]
        keys, estimate = rows.iloc[:, : list(table).index("parameter")], "mean"
        title, axis = "Total fertility of the sum", AXIS_LABELS["tfr"]
        if kind.endswith("contrast"):
            title = printable(f"{subject} against {' '.join(json.loads(about))}")
            axis, estimate = f"Difference in {what}", "difference"
        figures = rows.iloc[:, keys.shape[1] :].filter(
            [estimate, "lower", "upper", "probability_higher"]
        )
        if figures[estimate].isna().all():
            continue
        drawn, time = figures.rename(columns={estimate: "mean"}), timeline(keys)
        names = {"name": labels(keys)} if keys.shape[1] else {}
        view: View = {
            "title": title,
            "table": f"{name}_numbers",
            "note": printable(doubts.replace("\n", " ")),
        }
        if time and time.has_many_places:
            shown = _year_by_year(title, name, axis, time, drawn, interval(record))
            names, view["choose"] = {"name": labels(time.places), "year": time.year}, "year"
        else:
            shown = across(title, name, axis, keys, drawn, interval(record))
            names = {"year": time.year} if time and not time.place.any() else names
        if len(rows) > 1:
            yield name, shown[0], shown[1] | {"zero": kind == "contrast"}
        numbers = pd.concat([pd.DataFrame(names, rows.index), figures], axis=1)
        yield view["table"], numbers.rename(columns={"mean": "tfr"}), view


def across_populations(
    title: str, name: str, axis: str, record: Record, rows: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame, View]]:
    """A figure of one row for each population, if several were fitted. Warnings are marked."""
    status = record.tables["status"]["status"].to_numpy()
    if (usable := np.isin(status, ["ok", "warning"])).sum() > 1:
        about = record.keys[usable], rows.assign(status=status)[usable], interval(record)
        table, view = across(title, name, axis, *about)
        left_out = f"{(~usable).sum():,} failed or invalid, and not drawn." * (not usable.all())
        yield name, table, view | {"note": f"{view.get('note', '')} {left_out}".strip()}


def totals_overview(
    record: Record, populations: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], list[View]]:
    """Tables and charts of any answers, and of the TFR and mean age, which `populations` gains."""
    summary, time = record.tables["summary"], timeline(record.keys)
    figures, tables = list(answers(record)), {}
    if time is not None:
        tables["timeline"] = populations[["population"]].assign(year=time.year, place=time.place)
    is_one_place = (
        time is not None and not time.place.any()
    )  # Its years are drawn with its details.
    for at, name, title in ((1, "tfr", "Total fertility"), (4, "mean_age", "Mean age at birth")):
        rows = summary[summary["parameter"] == name].reset_index(drop=True)
        populations.insert(at, name, rows["mean"])
        for end in ("upper", "lower") if name == "tfr" else ():
            populations.insert(at + 1, end, rows[end])
        if not is_one_place:
            figures += across_populations(title, name, AXIS_LABELS[name], record, rows)
    return tables | {name: table for name, table, _ in figures}, [view for *_, view in figures]
