"""What the report shows of estimated rates."""

import numpy as np
import pandas as pd

from fertjax.rates.aggregation import counts_of, on_grid
from fertjax.rates.together.problems import arrange
from fertjax.results.record import Record
from fertjax.results.views import (
    Contents,
    by_age,
    interval,
    mark,
    population_table,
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


def estimate_contents(record: Record) -> Contents:
    rates, populations = record.tables["rates"], population_table(record, "ess", "r_hat").copy()
    tables, overview = totals_overview(record, populations)
    tables |= {
        "populations": populations,
        "summary": record.tables["summary"][SHOWN],
        "rates": rates.assign(age=rates["age"] + 0.5),
    }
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
    return Contents(
        "Fertility rates by single year of age",
        tables,
        overview,
        detail,
        rough=("rates",),
        through_time=through_time(record, "estimate", *whole),
    )
