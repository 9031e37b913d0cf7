"""What the report shows of estimated rates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fertjax.rates.aggregation import counts_of, on_grid
from fertjax.results.keys import DHS_LABELS, arrange
from fertjax.results.record import Record
from fertjax.results.text import printable
from fertjax.results.views import (
    MOST_RANKED,
    Contents,
    View,
    by_age,
    interval,
    labels,
    mark,
    population_table,
    ranked,
    through_time,
    totals_overview,
)

SHOWN = ["population", "parameter", "mean", "sd", "lower", "upper", "ess", "r_hat"]
MOST_UNSEEN = 0.02
"""Of the TFR, at ages without data. With more, the raw rates make no TFR."""


def _with_raw_and_whole(
    record: Record, timeline: pd.DataFrame, populations: pd.DataFrame
) -> pd.DataFrame:
    """Each population's raw TFR; and the TFR of the places that were estimated together with it."""
    rates, keys = record.tables["rates"], record.keys
    observed, estimate = (on_grid(record, rates[name]) for name in ("observed", "estimate"))
    is_whole = np.nansum(estimate * np.isnan(observed), axis=1) < MOST_UNSEEN * populations["tfr"]
    is_raw = is_whole & (record.tables["status"]["noise"] != "exact")
    timeline = timeline.assign(raw=np.nansum(observed, axis=1))
    timeline.loc[~is_raw, "raw"] = np.nan
    if "together" not in record.options:
        return timeline
    where = arrange(keys, record.options["together"])
    if not where.place.any():
        return timeline
    women = np.nan_to_num(counts_of(record).women, nan=1.0) * np.isfinite(estimate)
    births, lived = (
        pd.DataFrame(values).groupby([where.problem, timeline["year"]]).transform("sum")
        for values in (women * estimate, women)
    )
    return timeline.assign(set=where.problem, whole=(births / lived).sum(axis=1, min_count=1))


def _effects(record: Record) -> Iterator[tuple[str, pd.DataFrame, View]]:
    """A chart for each key or category, and one table for the numbers, whose units differ."""
    effects = record.tables.get("effects")
    if effects is None or effects.empty:
        return
    apart = effects.iloc[:, : list(effects).index("term")]
    is_number = (effects["value"] == "").to_numpy()
    if is_number.any():
        view = {"title": "The TFR's ratio for one unit of each covariate", "table": "slopes"}
        yield "slopes", effects[is_number].drop(columns="value"), view
    for number, (term, rows) in enumerate(effects[~is_number].groupby("term", sort=False)):
        title, known = DHS_LABELS.get(term.lower(), (printable(term), {}))
        named = {str(code): label for code, label in known.items()}
        keys = apart.loc[rows.index].assign(
            value=[named.get(value, value) for value in rows["value"]]
        )
        rows = rows[["ratio", "lower", "upper"]].assign(label=labels(keys)).sort_values("ratio")
        rows = rows.rename(columns={"ratio": "mean"}).assign(rank=np.arange(len(rows)) + 1)
        name, axis = f"effects{number}", "The TFR over that of the average value"
        view = ranked(f"The effect of {title}", name, axis, interval(record))
        yield name, rows.iloc[:: len(rows) // MOST_RANKED + 1], view


def estimate_contents(record: Record) -> Contents:
    checks = record.tables["status"].columns.intersection(["ess", "r_hat", "borrowed"])
    rates, populations = record.tables["rates"], population_table(record, *checks).copy()
    tables, overview = totals_overview(record, populations)
    for name, table, view in _effects(record):
        tables[name], overview = table, [*overview, view]
    tables |= {
        "populations": populations,
        "summary": record.tables["summary"][SHOWN],
        "rates": rates.assign(age=rates["age"] + 0.5),
    }
    if "pf_ratios" in record.tables:
        summary = record.tables["summary"].query("parameter == 'completeness'")
        populations.insert(5, "completeness", summary["mean"].to_numpy())
    if "timeline" in tables:
        tables["timeline"] = _with_raw_and_whole(record, tables["timeline"], populations)
    whole = mark("dashes", "The whole table", "whole"), mark("dots", "Raw", "raw")
    layers = (
        interval(record),
        mark("line", "Estimate", "estimate"),
        mark("steps", "Observed", "observed"),
    )
    drawn = by_age("Observed and estimated rates", "rates", *layers)
    detail = [drawn, {"title": "Posterior", "table": "summary"}]
    if "pf_ratios" in record.tables:
        tables["pf_ratios"] = record.tables["pf_ratios"]
        detail.append({"title": "P/F ratios", "table": "pf_ratios"})
    return Contents(
        "Fertility rates by single year of age",
        tables,
        overview,
        detail,
        rough=("rates",),
        through_time=through_time(record, "estimate", *whole),
    )
