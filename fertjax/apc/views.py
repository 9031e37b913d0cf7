"""What the report shows of age-period-cohort models."""

import json

from fertjax.apc.text import APC_AXES, APC_NAMES, APC_SHIFTS
from fertjax.results.record import Record
from fertjax.results.views import Contents, chart, interval, mark, population_table


def apc_contents(record: Record) -> Contents:
    title = f"Age, period and cohort: {record.options['outcome']}"
    tables = {"populations": population_table(record, "model", "abic", "n_rows", "n_dropped")}
    if "effects" not in record.tables:
        return Contents(title, tables, [], [])
    effects, cells = record.tables["_drawn"], record.tables["fitted"]
    widths = (
        record.tables["_design"]
        .set_index("population")["json"]
        .map(lambda text: json.loads(text)[0]["A"][1])
    )
    detail = []
    for letter, name in APC_NAMES.items():
        rows = effects[effects["factor"] == letter]
        level = rows["level"] + APC_SHIFTS[letter] * rows["population"].map(widths)
        tables[letter] = rows.assign(
            level=level, panel=[f"{name} × {c}" if c else name for c in rows["covariate"]]
        )
        layers = (interval(record), mark("line", "Effect", "estimate"))
        detail.append(
            chart("", letter, "level", (APC_AXES[letter], "Effect (log odds)"), *layers, zero=True)
        )
    weighted = (
        cells[["observed", "prevalence"]].mul(cells["trials"], axis=0).assign(n=cells["trials"])
    )
    sums = weighted.groupby([cells["population"], cells["period"]]).sum()
    tables["prevalence"] = sums.div(sums["n"] / 100, axis=0).reset_index()
    tables["fixed"] = effects[effects["factor"] == "G"].drop(columns=["factor", "level"])
    best = record.tables["models"].groupby("population").head(10)
    tables["models"] = best[["population", "model", "abic"]]
    layers = (mark("line", "Fitted", "prevalence"), mark("dots", "Observed", "observed"))
    detail.insert(
        0, chart("Prevalence", "prevalence", "period", (APC_AXES["P"], "Prevalence (%)"), *layers)
    )
    tables["effects"] = record.tables["effects"].query("factor != 'G'")
    detail += [
        {"title": "Effects (log odds)", "table": "effects"},
        {"title": "Intercept and covariates (log odds)", "table": "fixed"},
        {"title": "Best models by ABIC", "table": "models"},
    ]
    return Contents(title, tables, [], detail, precise=("abic",))
