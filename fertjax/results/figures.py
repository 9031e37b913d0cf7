"""What all figures share: colours, grids of panels, literal text and saving."""

import io
import os
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.errors import InputError
from fertjax.reading.labels import describe
from fertjax.results.keys import shown_keys
from fertjax.results.record import Record
from fertjax.results.text import AGE_AXIS, RATE_AXIS, printable
from fertjax.results.writing import atomic

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
)
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, "#000000")
FORMATS = ("png", "svg", "pdf")


@contextmanager
def _missing_glyphs_allowed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class Plot(Figure):
    """A figure that shows in a notebook without pyplot, which would keep it alive."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with _missing_glyphs_allowed():
            self.savefig(picture, format="png")
        return picture.getvalue()


def literal(text: object, width: int = 38) -> str:
    """Users' text, wrapped, with dollar signs kept from starting mathematics."""
    lines = textwrap.wrap(printable(str(text)), width, max_lines=3, placeholder=" …")
    return "\n".join(lines).replace("$", r"\$")


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (3.7, 2.8)
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `size` inches; a single one is larger."""
    columns = 2 if count == 4 and columns == 3 else min(count, columns)
    rows = -(-count // columns)
    inches = (7.0, 4.6) if count == 1 else (size[0] * columns, size[1] * rows + 0.7)
    figure = Plot(figsize=inches, layout="constrained", dpi=120)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        panel.grid(axis="y", color="#e6e6e6", linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def legend_below(figure: Figure, axes: list[Axes]) -> None:
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    widest = 0.7 + 0.07 * max(map(len, entries), default=0)
    columns = min(len(entries), int(figure.get_figwidth() / widest))
    if entries:
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=9,
        )


def population_panels(
    record: Record,
    shown: Int[np.ndarray, " populations"],
    total: int,
    title: str,
    draw: Callable[[Axes, int], str | None],
    labels: tuple[str, str] = (AGE_AXIS, RATE_AXIS),
) -> Figure:
    """A panel for each population that is shown. `draw` may return a line to add to its title."""
    (figure, axes), names = panels(len(shown)), shown_keys(record.keys)
    for panel, population in zip(axes, shown, strict=True):
        status, more = record.tables["status"]["status"].iloc[population], draw(panel, population)
        name = describe(names, population) + ("" if status == "ok" else f" ({status})")
        panel.set_title(literal(name) + (f"\n{literal(more)}" if more else ""), fontsize=10)
        panel.set(xlabel=labels[0], ylabel=labels[1])
    which = f"the {len(shown)} largest" if "_sizes" in record.tables else f"first {len(shown)}"
    count = f" ({which} of {total:,})" if total > len(shown) else ""
    figure.suptitle(literal(title + count, 90))
    legend_below(figure, axes)
    return figure


def shade(panel: Axes, x: Any, lower: Any, upper: Any, label: str = "", **style: Any) -> None:
    style = {"color": BLUE, "alpha": 0.25, **style}
    panel.fill_between(x, lower, upper, lw=0, label=label, **style)


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        target = Path(path).expanduser()
        kind = target.suffix.lower().lstrip(".")
        if kind not in FORMATS:
            raise InputError(f"{target}: a figure's name must end in .png, .svg or .pdf.")
        with atomic(target) as scratch, _missing_glyphs_allowed():
            figure.savefig(scratch, format=kind, dpi=200)
    return figure
