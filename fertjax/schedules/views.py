"""What the report shows of fits and comparisons."""

from typing import Any

import pandas as pd

from fertjax.reading.text_type import TEXT
from fertjax.results.record import Record
from fertjax.results.views import (
    Contents,
    band,
    by_age,
    interval,
    level_of,
    mark,
    population_table,
    through_time,
    totals_overview,
)

SHOWN = ["population", "parameter", "ml", "mean", "sd", "lower", "upper", "ess", "r_hat"]


def misfit_note(status: pd.DataFrame) -> str:
    """Folders of the first release have no `relative_error`."""
    errors = status.get("relative_error", pd.Series()).dropna()
    on_average = " on average" if len(errors) > 1 else ""
    size = f"The curve misses the observed rates by {errors.mean():.1%}{on_average}. "
    size = size if len(errors) else ""
    return (
        f"{size}Its intervals describe the curve, and by default include its misfit. For the "
        "rates themselves, the TFR or single years of age, use fertjax estimate."
    )


def fit_contents(record: Record) -> Contents:
    summary, level = record.tables["summary"], level_of(record)
    populations = population_table(record, "ess", "r_hat").copy()
    if "relative_error" in record.tables["status"]:
        populations.insert(2, "misfit", record.tables["status"]["relative_error"])
    tables = {"summary": summary[SHOWN]}
    totals, overview = totals_overview(record, populations)
    tables |= totals
    if "shared" in record.tables:
        tables["shared"] = record.tables["shared"].filter(SHOWN)
        overview.append({"title": "Shared by all populations", "table": "shared"})
    tables |= {"populations": populations, "rates": _at_midpoints(record)}
    by_group, (line, smooth) = _grouping(record), _line(record, "Fitted")
    tables |= smooth
    curve = by_age(
        "Observed and fitted rates",
        "rates",
        band(f"{level} predictive band", "predictive_lower", "predictive_upper", **by_group),
        interval(record, "credible band", **by_group),
        line,
        mark("steps" if by_group else "dots", "Observed", "observed", **by_group),
    )
    return Contents(
        f"Fertility schedules: {record.options['curve']}",
        tables,
        overview,
        [curve, {"title": "Posterior", "table": "summary"}],
        note=misfit_note(record.tables["status"]),
        rough=("rates", "curve"),
        through_time=through_time(record, "fitted"),
    )


def _grouping(record: Record) -> dict[str, str]:
    """Age groups are drawn as wide as they are."""
    rates = record.tables.get("rates")
    return {"width": "age_width"} if rates is not None and (rates["age_width"] > 1).any() else {}


def _line(record: Record, label: str) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The curve's mark; and its own table, where the rates' midpoints would make it angular."""
    line = mark("line", label, "fitted")
    if _grouping(record) and "_curve" in record.tables:
        return line | {"table": "curve"}, {"curve": record.tables["_curve"]}
    return line, {}


def _at_midpoints(record: Record) -> pd.DataFrame:
    empty = pd.DataFrame(columns=["population", "age", "age_width"], dtype=float)
    rates = record.tables.get("rates", empty)
    shift = (rates["age_width"] - (record.options.get("age_point") == "label")) / 2
    return rates.assign(age=rates["age"] + shift)


def compare_contents(record: Record) -> Contents:
    comparison = record.tables["comparison"]
    populations = population_table(record, "best_curve").copy()
    populations.insert(
        3, "relative_error", comparison.drop_duplicates("population")["relative_error"].to_numpy()
    )
    best = comparison.groupby("population")["aic"].transform("min")
    scores = comparison.assign(delta_aic=comparison["aic"] - best)
    second = scores.groupby("population").nth(1).dropna(subset="aic").set_index("population")
    populations.insert(3, "next_best", populations["population"].map(second["curve"]).astype(TEXT))
    populations.insert(4, "aic_gap", populations["population"].map(second["delta_aic"]))
    shown = [
        "population",
        "curve",
        "delta_aic",
        "aic",
        "bic",
        "relative_error",
        "status",
        "message",
    ]
    scores = scores.filter(shown)
    tables = {
        "populations": populations,
        "scores": scores,
        "wins": record.tables["wins"],
        "rates": _at_midpoints(record),
    }
    by_group, (line, smooth) = _grouping(record), _line(record, "Best curve")
    tables |= smooth
    layers = (line, mark("steps" if by_group else "dots", "Observed", "observed", **by_group))
    curve = by_age("Observed rates and the best curve", "rates", *layers)
    wins = {"title": "Wins by AIC", "table": "wins"}
    return Contents(
        "Comparison of curves",
        tables,
        [wins],
        [curve, {"title": "Ranking", "table": "scores"}],
        precise=("aic", "bic", "delta_aic", "aic_gap"),
        rough=("curve",),
    )
