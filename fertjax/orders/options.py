"""The options of estimating birth orders."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from fertjax import options as shared
from fertjax.declarations import Option
from fertjax.options import Folder

if TYPE_CHECKING:
    import pandas as pd


class ByOrderOptions(
    shared.AgeOptions, shared.ExposureOptions, shared.HiddenCountOptions, total=False
):
    at_risk: Annotated[
        "pd.DataFrame | Folder | None",
        Option(None, "The women by parity: a column, or a file.", "COLUMN|FILE"),
    ]
    together: Annotated[
        str | Sequence[str] | None,
        Option(
            None, "Keys whose populations inform each other. The years always do.", "A,B", "names"
        ),
    ]
    last_order: Annotated[int | None, Option(None, "Join this order and all higher ones.", "N")]


class OrdersOptions(
    ByOrderOptions,
    shared.ReadingOptions,
    shared.HistoryOptions,
    shared.SamplingOptions,
    shared.RunningOptions,
    shared.SavingOptions,
    shared.DrawOptions,
):
    pass
