"""`report.html`: one file, with its data and its script inside."""

from pathlib import Path
from typing import Any

import numpy as np

from fertjax.results.payload import pack
from fertjax.results.record import CAUSES, Record
from fertjax.results.text import printable
from fertjax.results.views import Contents
from fertjax.results.writing import atomic

ASSETS = Path(__file__).with_name("assets")
MOST_REASONS = 6
SEVERITY = {"failed": 0, "invalid": 1, "warning": 2, "ok": 3}


def _reasons(record: Record, listed: np.ndarray) -> list[dict[str, Any]]:
    """One for each cause. In a run that was saved without them, one for each message."""
    status = record.tables["status"]
    causes = record.tables[CAUSES]["cause"] if CAUSES in record.tables else status["message"]
    doubtful = status.assign(cause=causes.to_numpy())[status["status"] != "ok"]
    reasons = [
        {
            "status": name,
            "count": len(rows),
            "population": int(np.searchsorted(listed[:-1], rows["population"].iloc[0])),
            "message": printable(rows["message"].iloc[0]),
        }
        for (name, _), rows in doubtful.groupby(["status", "cause"])
    ]
    return sorted(reasons, key=lambda reason: (SEVERITY[reason["status"]], -reason["count"]))


def write_report(folder: Path, record: Record, contents: Contents) -> Path:
    import jinja2

    status = record.tables["status"]
    payload, listed, detailed = pack(record, contents)
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(ASSETS), autoescape=True)
    counts, reasons = status["status"].value_counts(), _reasons(record, listed)
    page = environment.get_template("report.html").render(
        title=printable(contents.title),
        note=contents.note,
        account=printable(record.account),
        fitted=int(counts.get("ok", 0) + counts.get("warning", 0)),
        total=len(status),
        counts=[(name, int(counts[name])) for name in reversed(SEVERITY) if name in counts],
        doubtful=int((contents.tables["populations"]["status"] != "ok").sum()),
        reasons=reasons[:MOST_REASONS],
        other_reasons=sum(reason["count"] for reason in reasons[MOST_REASONS:]),
        options={
            name: printable(str(value))
            for name, value in record.options.items()
            if value is not None and not name.startswith("_")
        },
        version=record.versions.get("fertjax", ""),
        payload=payload,
        listed=len(listed),
        detailed=detailed,
        populations=len(record.keys),
    )
    with atomic(folder / "report.html") as scratch:
        scratch.write_text(page, "utf-8")
    return folder / "report.html"
