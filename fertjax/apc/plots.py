"""Age, period and cohort effects with their intervals, and prevalence by age."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fertjax.apc.design import Design
from fertjax.apc.text import APC_AXES, APC_NAMES, APC_SHIFTS, TREND_NOTE
from fertjax.reading.labels import describe
from fertjax.results.figures import BLUE, legend_below, literal, panels
from fertjax.results.record import Record

MOST_SURVEYS = 6


def _effect(panel: Axes, rows: pd.DataFrame, age_width: float) -> None:
    letter = rows["factor"].iloc[0]
    x = rows["level"] + APC_SHIFTS[letter] * age_width
    panel.axhline(0, color="#888888", linewidth=0.7)
    panel.vlines(x, rows["lower"], rows["upper"], color=BLUE, alpha=0.55, linewidth=2)
    panel.plot(x, rows["estimate"], "o-", color=BLUE, markersize=4, linewidth=1)
    panel.set_xlabel(APC_AXES[letter])
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if not rows["se"].any():
        panel.text(
            0.5,
            0.6,
            "variance estimated as zero",
            transform=panel.transAxes,
            ha="center",
            fontsize=9,
            color="#555555",
        )


def _fixed(panel: Axes, rows: pd.DataFrame) -> None:
    y = np.arange(len(rows))[::-1]
    panel.axvline(0, color="#888888", linewidth=0.7)
    panel.hlines(y, rows["lower"], rows["upper"], color=BLUE, alpha=0.55, linewidth=2)
    panel.plot(rows["estimate"], y, "o", color=BLUE, markersize=4)
    panel.set_yticks(y, [literal(name, 16) for name in rows["covariate"]])
    panel.set(xlabel="Effect (log odds)", ylim=(-0.6, len(rows) - 0.4))
    panel.set_title("Intercept and covariates", fontsize=10)


def _effects(rows: pd.DataFrame, age_width: float, quantity: str) -> Figure:
    """Main effects first, then each covariate's interactions; all on one vertical scale."""
    fixed, smooth = rows[rows["factor"] == "G"], rows[rows["factor"] != "G"]
    order = {name: rank for rank, name in enumerate(dict.fromkeys(["", *smooth["covariate"]]))}
    groups = sorted(
        smooth.groupby(["covariate", "factor"], sort=False), key=lambda item: order[item[0][0]]
    )
    figure, axes = panels(max(1, len(groups) + (len(fixed) > 0)))
    for panel, ((covariate, letter), of_term) in zip(axes, groups, strict=False):
        _effect(panel, of_term, age_width)
        name = APC_NAMES[letter]
        panel.set_title(literal(f"{name} × {covariate}" if covariate else name), fontsize=10)
        panel.set_ylabel(f"{quantity} (log odds)")
        if panel is not axes[0]:
            panel.sharey(axes[0])
            axes[0].update_datalim(
                np.column_stack([[axes[0].dataLim.x0] * 2, panel.dataLim.intervaly])
            )
    axes[0].autoscale_view()
    if len(fixed):
        _fixed(axes[-1], fixed)
    return figure


def _prevalence(cells: pd.DataFrame, age_width: float) -> Figure:
    """Averaged over the covariates as each survey found them."""
    weighted = (
        cells[["observed", "prevalence"]].mul(cells["trials"], axis=0).assign(n=cells["trials"])
    )
    sums = weighted.groupby([cells["period"], cells["age"] + age_width / 2]).sum()
    years = np.unique(cells["period"])
    years = years[np.linspace(0, len(years) - 1, min(len(years), MOST_SURVEYS)).round().astype(int)]
    figure, (panel,) = panels(1)
    for year, colour in zip(
        years, colormaps["viridis"](np.linspace(0, 0.9, len(years))), strict=True
    ):
        of_year = sums.loc[year]
        panel.plot(of_year["prevalence"] / of_year["n"], color=colour, label=f"{year:g}")
        panel.plot(of_year["observed"] / of_year["n"], "o", color=colour, markersize=3.5)
    panel.set(xlabel=APC_AXES["A"], ylabel="Prevalence", ylim=(0, None))
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend_below(figure, [panel])
    return figure


def draw(record: Record, kind: str, population: int) -> Figure:
    def table_of(name: str) -> pd.DataFrame:
        return record.tables[name][record.tables[name]["population"] == population]

    age_width = Design.from_json(table_of("_design")["json"].item()).bases["A"].spacing
    status, interval = (
        table_of("status").iloc[0],
        f"with {record.options['level'] * 100:g}% intervals",
    )
    if kind == "prevalence":
        figure, what = (
            _prevalence(table_of("fitted"), age_width),
            "observed (dots) and fitted (lines)",
        )
    elif kind == "effects":
        figure, what = _effects(table_of("_drawn"), age_width, "Effect"), f"effects {interval}"
        if all(letter in set(table_of(kind)["factor"]) for letter in "APC"):
            figure.supxlabel(TREND_NOTE, fontsize=9, color="#555555")
    else:
        figure = _effects(table_of(kind), age_width, "Second difference")
        what = f"second differences {interval}"
    name = ", ".join(filter(None, (record.options["outcome"], describe(record.keys, population))))
    width = int(figure.get_figwidth() * 10)
    figure.suptitle(
        f"{literal(f'{name}: {what}', width)}\n{literal(status['model'], width)}", fontsize=11
    )
    return figure
