"""Observed schedules against fitted curves."""

import numpy as np
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.results.figures import BLUE, population_panels, shade
from fertjax.results.record import Record
from fertjax.results.text import AXIS_LABELS
from fertjax.results.views import level_of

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
    is_fit, rates, curve = record.kind == "fit", record.tables["rates"], record.tables.get("_curve")

    def draw(panel: Axes, population: int) -> str | None:
        rows = rates[rates["population"] == population]
        width = rows["age_width"]
        age = rows["age"] + (width - (record.options["age_point"] == "label")) / 2
        # A group is drawn as a step: its two ends, then a gap.
        steps = np.column_stack([age - width / 2, age + width / 2, age * np.nan]).ravel()
        x, points = (steps, 3) if (width > 1).any() else (age, 1)
        for prefix, alpha, kind in BANDS if is_fit else ():
            lower, upper = (rows[f"{prefix}{end}"].repeat(points) for end in ("lower", "upper"))
            shade(panel, x, lower, upper, f"{level_of(record)} {kind} band", alpha=alpha)
        line = rows.assign(age=age) if curve is None else curve[curve["population"] == population]
        panel.plot(line["age"], line["fitted"], color=BLUE, label="Fitted")
        if points > 1:
            panel.plot(x, rows["observed"].repeat(points), lw=1.2, color="black", label="Observed")
        else:
            panel.plot(
                x,
                rows["observed"],
                "o",
                markersize=3,
                clip_on=False,
                color="black",
                label="Observed",
            )
        panel.set_ylim(0)
        return None if is_fit else record.tables["status"]["best_curve"][population]

    name = record.options["curve"] if is_fit else "the best curve by AIC"
    return population_panels(record, shown, total, f"Observed and fitted rates: {name}", draw)
