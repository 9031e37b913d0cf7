"""Columns of text, the same under pandas 2.2 and 3: Arrow's strings, with NaN for a missing one."""

from typing import Any

import numpy as np
import pandas as pd

try:
    TEXT: Any = pd.StringDtype("pyarrow", na_value=np.nan)
except TypeError:
    TEXT = pd.StringDtype("pyarrow_numpy")


def as_usual(table: pd.DataFrame) -> pd.DataFrame:
    """With text in the type that the user's pandas gives it, which before version 3 is object."""
    usual = pd.Series(["text"]).dtype
    return table.astype({name: usual for name, kind in table.dtypes.items() if kind == TEXT})


def is_ascii(cells: pd.Series) -> bool:
    import pyarrow as pa
    from pyarrow import compute

    return (
        compute.all(compute.string_is_ascii(pa.array(cells, pa.large_string()))).as_py()
        is not False
    )
