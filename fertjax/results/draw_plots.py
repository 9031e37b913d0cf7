"""Traces and histograms of one population's draws."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from fertjax.results.figures import BLUE, PALETTE, legend_below, literal, panels

Draws = Float[np.ndarray, "quantity chains draws"]


def _heading(what: str, title: str) -> str:
    return literal(f"{what}: {title}" if title else what, 90)


def traces(names: Sequence[str], draws: Draws, title: str) -> Figure:
    figure, axes = panels(len(names), columns=2, size=(5.2, 2.0))
    for panel, name, chains in zip(axes, names, draws, strict=True):
        for number, (chain, colour) in enumerate(zip(chains, cycle(PALETTE)), start=1):
            panel.plot(chain, color=colour, linewidth=0.5, alpha=0.8, label=f"Chain {number}")
        panel.set(xlabel="Kept draw", ylabel=literal(name, 18))
        panel.margins(x=0)
    figure.suptitle(_heading("Traces", title))
    legend_below(figure, axes)
    return figure


def histograms(names: Sequence[str], draws: Draws, title: str) -> Figure:
    figure, axes = panels(len(names), size=(3.7, 2.5))
    for panel, name, chains in zip(axes, names, draws, strict=True):
        panel.hist(chains[np.isfinite(chains)], bins=35, density=True, color=BLUE, rwidth=0.92)
        panel.set(xlabel=literal(name), ylabel="Density")
        panel.locator_params(axis="x", nbins=5)
    figure.suptitle(_heading("Marginal posteriors", title))
    return figure
