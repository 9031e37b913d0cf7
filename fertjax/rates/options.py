"""The options of estimating rates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from fertjax import options as shared
from fertjax.declarations import Option
from fertjax.options import Folder

if TYPE_CHECKING:
    import pandas as pd


class DataOptions(
    shared.AgeOptions, shared.ExposureOptions, shared.HiddenCountOptions, total=False
):
    reference: Annotated[
        "pd.DataFrame | Folder | None",
        Option(None, "Learn the prior from this table of schedules.", "FILE"),
    ]
    pool: Annotated[bool, Option(False, "Learn the prior, level included, from the data too.")]
    together: Annotated[
        str | Sequence[str] | None,
        Option(None, "Keys whose populations inform each other.", "A,B", "names"),
    ]
    covariates: Annotated[
        str | Sequence[str] | None,
        Option(None, "Columns that describe the places in together.", "A,B", "names"),
    ]
    parities: Annotated[
        str | None,
        Option(None, "Correct a census's births by this column of children ever born.", "COLUMN"),
    ]
    age_groups: Annotated[
        Sequence[Sequence[int]] | None,
        Option(None, "Also estimate the rates of these age groups.", "15-19,40-49", "ranges"),
    ]


class EstimateOptions(
    DataOptions,
    shared.ReadingOptions,
    shared.HistoryOptions,
    shared.SamplingOptions,
    shared.RunningOptions,
    shared.SavingOptions,
    shared.DrawOptions,
):
    pass
