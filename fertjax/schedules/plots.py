"""Observed schedules against fitted curves."""

import numpy as np
from jaxtyping import Int
from matplotlib.figure import Figure

from fertjax.results.figures import BLUE, heading, legend_below, literal, panel_title, panels
from fertjax.results.record import Record
from fertjax.results.text import AGE_AXIS, AXIS_LABELS, RATE_AXIS

BANDS = (("predictive_", 0.15, "predictive"), ("", 0.3, "credible"))
LABELS = {
    **AXIS_LABELS,
    "total": "total (births per woman)",
    **{name: f"{name} (years)" for name in ("mean", "sd", "xi", "omega", "mu", "start", "end")},
}


def with_unit(parameter: str) -> str:
    return LABELS.get(parameter, parameter)


def fits(record: Record, shown: Int[np.ndarray, " populations"], total: int) -> Figure:
    """A fit's curves with their bands, or a comparison's best curves."""
    figure, axes = panels(len(shown))
    is_fit, rates, curve = record.kind == "fit", record.tables["rates"], record.tables.get("_curve")
    for panel, population in zip(axes, shown, strict=True):
        rows = rates[rates["population"] == population]
        age = rows["age"] + (rows["age_width"] - (record.options["age_point"] == "label")) / 2
        steps = np.column_stack(
            [age - rows["age_width"] / 2, age + rows["age_width"] / 2, age * np.nan]
        )
        in_groups = (rows["age_width"] > 1).any()
        for prefix, alpha, kind in BANDS if is_fit else ():
            label = f"{record.options['level'] * 100:g}% {kind} band"
            edges = (
                rows[f"{prefix}{end}"].repeat(3 if in_groups else 1) for end in ("lower", "upper")
            )
            panel.fill_between(
                steps.ravel() if in_groups else age,
                *edges,
                color=BLUE,
                alpha=alpha,
                lw=0,
                label=label,
            )
        line = rows.assign(age=age) if curve is None else curve[curve["population"] == population]
        panel.plot(line["age"], line["fitted"], color=BLUE, label="Fitted")
        if in_groups:
            panel.plot(
                steps.ravel(), rows["observed"].repeat(3), color="black", lw=1.2, label="Observed"
            )
        else:
            panel.plot(
                age,
                rows["observed"],
                "o",
                color="black",
                markersize=3,
                label="Observed",
                clip_on=False,
            )
        best = "" if is_fit else f"\n{literal(record.tables['status']['best_curve'][population])}"
        panel.set_title(panel_title(record, population) + best, fontsize=10)
        panel.set(xlabel=AGE_AXIS, ylabel=RATE_AXIS, ylim=(0, None))
    name = record.options["curve"] if is_fit else "the best curve by AIC"
    figure.suptitle(heading(f"Observed and fitted rates: {name}", len(shown), total))
    legend_below(figure, axes)
    return figure
