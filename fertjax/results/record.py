"""Everything that a finished run consists of, whatever the model."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from fertjax.compute.build import build_id, library_versions
from fertjax.reading.populations import Populations, with_keys

CAUSES = "_causes"
"""The table that numbers the cause of each row of the status."""


@dataclass
class Record:
    kind: str
    options: dict[str, Any]
    """Those that can change a result."""
    account: str
    """How the input was read."""
    input_hash: str
    keys: pd.DataFrame
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Their column `population`, if they have one, is an index into `keys`."""
    build: str = field(default_factory=build_id)
    """Of the code that computed the tables; empty if that did not record it."""
    versions: dict[str, str] = field(default_factory=library_versions)

    def __post_init__(self) -> None:
        self.options = json.loads(json.dumps(self.options, default=_jsonable))

    @classmethod
    def of(cls, kind: str, options: dict[str, Any], found: Populations) -> "Record":
        """A run that has no tables yet."""
        problems = pd.DataFrame(sorted(found.problems), columns=["population"], dtype=int)
        rows = found.rows.drop(columns="women", errors="ignore")  # They follow from the rest.
        return cls(kind, options, found.account, hash_input(found.keys, rows, problems), found.keys)

    def labelled(self, name: str) -> pd.DataFrame:
        """A table as users see it: under their own keys."""
        table = self.tables[name]
        return with_keys(self.keys, table) if "population" in table else table.copy()


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "items"):
        return dict(value.items())
    return list(value) if isinstance(value, range) else getattr(value, "name", str(value))


def hash_input(*frames: pd.DataFrame) -> str:
    """A digest of the data as they were understood, whatever file they came from."""
    digest = hashlib.sha256()
    for frame in frames:
        digest.update(repr(list(frame.columns)).encode())
        for name in frame.columns:
            column = frame[name]
            if column.dtype.kind in "biuf":
                digest.update(column.to_numpy(float, na_value=float("nan")).tobytes())
            else:
                digest.update("\0".join(map(str, column.tolist())).encode(errors="replace"))
    return digest.hexdigest()
