"""What commands print, and how they end."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from fertjax.errors import InputError
from fertjax.results.text import printable

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 24
MOST_MESSAGES = 5
WIDEST_CELL = 60


def say(text: str = "") -> None:
    print(printable(text))


def _cell(value: Any, column: str, digits: int | None) -> str:
    if not isinstance(value, float):
        text = printable(str(value))
        return text if len(text) <= WIDEST_CELL else text[: WIDEST_CELL - 3] + "..."
    if value != value:
        return ""
    if column in ("misfit", "relative_error"):
        return f"{value:.1%}"
    if digits:
        return f"{value:.{digits}f}"
    if column.startswith("ess") or value.is_integer():
        return f"{value:.0f}"
    if column == "r_hat" or abs(value) >= 100:
        return f"{value:.3f}" if abs(value) < 100 else f"{value:.2f}"
    return f"{value:.4f}" if abs(value) >= 1e-3 else f"{value:.2e}"


def show_table(table: "pd.DataFrame", most: int = MOST_ROWS, digits: int | None = None) -> None:
    """Plain aligned text, whatever the terminal's width, so that no digit is cut."""
    from rich.cells import cell_len

    columns = []
    for name, values in table.head(most).items():
        cells = [
            printable(str(name)),
            *(_cell(value, str(name), digits) for value in values.tolist()),
        ]
        gaps = [" " * (max(map(cell_len, cells)) - cell_len(cell)) for cell in cells]
        is_number = values.dtype.kind in "if"
        columns.append([g + c if is_number else c + g for c, g in zip(cells, gaps, strict=True)])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())
    if len(table) > most:
        print(f"... and {len(table) - most:,} more rows")


def show_models(status: "pd.DataFrame") -> None:
    counts = status.loc[status["model"] != "", "model"].value_counts()
    say("Model: " + ("; ".join(f"{name} ({n:,})" for name, n in counts.items()) or "none"))


def draw_figures(result: Any, out: str | None, extension: str | None) -> None:
    """Every kind of plot, under fixed names. A saved fit without its draws has no traces."""
    if not (out and extension and len(result._valid())):
        return
    for kind in result._PLOTS:
        path = Path(out).expanduser() / f"{kind}.{extension}"
        try:
            arguments = [kind] if len(result._PLOTS) > 1 else []
            result.plot(*arguments, path=path)
        except InputError as error:
            say(f"No {path.name}: {error}")


def show_messages(status: "pd.DataFrame") -> None:
    """The first few, with those that are not ok first."""
    from fertjax.reading.labels import describe

    noted = status[status["message"] != ""].sort_values(
        "status", key=lambda s: s == "ok", kind="stable"
    )
    keys = noted.iloc[:, : list(status.columns).index("status")]
    for index in range(min(len(noted), MOST_MESSAGES)):
        name, row = describe(keys, index), noted.iloc[index]
        say(f"  {row['status']}{': ' + name if name else ''}: {row['message']}")
    if len(noted) > MOST_MESSAGES:
        say(f"  ... and {len(noted) - MOST_MESSAGES:,} more, which --out writes to status.csv")


def show_statuses(status: "pd.DataFrame", messages: bool = True) -> None:
    counts = status["status"].value_counts()
    say("Status: " + ", ".join(f"{n:,} {name}" for name, n in counts.items()))
    if messages:
        show_messages(status)


def finish(status: "pd.DataFrame", out: str | None, strict: bool, messages: bool = True) -> None:
    """Show the statuses, and set the exit code."""
    show_statuses(status, messages)
    counts = status["status"].value_counts()
    if out is not None:
        say(f"Results are in {out}: open {Path(out) / 'report.html'}")
    usable = counts.get("ok", 0) + counts.get("warning", 0)
    if not usable or (strict and counts.get("ok", 0) < len(status)):
        raise typer.Exit(1)
