"""What all figures share: colours, grids of panels, literal text and saving."""

import io
import os
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.errors import InputError
from fertjax.reading.labels import describe
from fertjax.results.record import Record
from fertjax.results.text import printable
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


def heading(text: str, shown: int, total: int) -> str:
    return literal(text + (f" (first {shown} of {total:,})" if total > shown else ""), 90)


def panel_title(record: Record, population: int) -> str:
    status = record.tables["status"]["status"].iloc[population]
    return literal(describe(record.keys, population) + ("" if status == "ok" else f" ({status})"))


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


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        target = Path(path).expanduser()
        kind = target.suffix.lower().lstrip(".")
        if kind not in FORMATS:
            raise InputError(f"{target}: a figure's name must end in .png, .svg or .pdf.")
        with atomic(target) as scratch, _missing_glyphs_allowed():
            figure.savefig(scratch, format=kind, dpi=200)
    return figure
