"""`report.html`: one file, with its data and its script inside."""

import base64
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fertjax
from fertjax.reading.labels import as_text
from fertjax.results.record import Record
from fertjax.results.text import printable
from fertjax.results.views import Contents
from fertjax.results.writing import atomic

ASSETS = Path(__file__).with_name("assets")
MOST_REASONS = 6
SEVERITY = {"failed": 0, "invalid": 1, "warning": 2, "ok": 3}


def _packed(values: np.ndarray, dtype: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _column(values: pd.Series, is_text: bool, is_precise: bool) -> dict[str, Any]:
    """Numbers as binary, and text as codes into its distinct values: small, and quick to write."""
    if values.dtype.kind in "if" and not is_text:
        numbers = values.to_numpy(float, na_value=np.nan)
        return (
            {"doubles": _packed(numbers, "<f8")}
            if is_precise
            else {"floats": _packed(numbers, "<f4")}
        )
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return {
        "codes": _packed(codes, "<u4"),
        "labels": [printable(as_text(value)) for value in distinct],
    }


def _table(
    frame: pd.DataFrame, is_text: bool = False, precise: Collection[str] = ()
) -> list[dict[str, Any]]:
    return [
        {"name": printable(str(name)), **_column(values, is_text, name in precise)}
        for name, values in frame.items()
    ]


def _reasons(status: pd.DataFrame) -> list[dict[str, Any]]:
    """Messages that differ only in their numbers are one reason."""
    doubtful = status[status["status"] != "ok"]
    pattern = doubtful["message"].astype("str").str.replace(r"'.*?'|[\d.,]+", "", regex=True)
    reasons = [
        {
            "status": name,
            "count": len(rows),
            "population": int(rows["population"].iloc[0]),
            "message": printable(rows["message"].iloc[0]),
        }
        for (name, _), rows in doubtful.groupby([doubtful["status"], pattern])
    ]
    return sorted(reasons, key=lambda reason: (SEVERITY[reason["status"]], -reason["count"]))


def write_report(folder: Path, record: Record, contents: Contents) -> Path:
    import jinja2

    status = record.tables["status"]
    payload = {
        "keys": _table(record.keys, is_text=True),
        "tables": {
            name: _table(frame, precise=contents.precise) for name, frame in contents.tables.items()
        },
        "overview": contents.overview,
        "detail": contents.detail,
    }
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(ASSETS), autoescape=True)
    counts, reasons = status["status"].value_counts(), _reasons(status)
    page = environment.get_template("report.html").render(
        title=printable(contents.title),
        note=contents.note,
        account=printable(record.account),
        fitted=int(counts.get("ok", 0) + counts.get("warning", 0)),
        total=len(status),
        counts=[(name, int(counts[name])) for name in reversed(SEVERITY) if name in counts],
        reasons=reasons[:MOST_REASONS],
        other_reasons=sum(reason["count"] for reason in reasons[MOST_REASONS:]),
        options={
            name: printable(str(value))
            for name, value in record.options.items()
            if value is not None
        },
        version=fertjax.__version__,
        payload=json.dumps(payload, separators=(",", ":")).replace("<", "\\u003c"),
    )
    with atomic(folder / "report.html") as scratch:
        scratch.write_text(page, "utf-8")
    return folder / "report.html"
