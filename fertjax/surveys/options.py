"""The options of tabulating birth histories."""

from typing import Annotated, TypedDict

from fertjax import options as shared
from fertjax.declarations import Option


class RateDefinition(TypedDict, total=False):
    age_width: Annotated[int, Option(5, "1 or 5 years.")]
    window: Annotated[int, Option(36, "Months before the interview.")]
    all_women_factor: Annotated[
        str | None, Option(None, "The column of factors of an ever-married sample.", "COLUMN")
    ]


class TabulateOptions(
    RateDefinition, shared.ReadingOptions, shared.HistoryOptions, shared.SavingOptions
):
    pass
