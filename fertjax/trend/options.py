"""The options of estimating a trend."""

from collections.abc import Sequence
from typing import Annotated

from fertjax import options as shared
from fertjax.declarations import Option


class TrendOptions(
    shared.ReadingOptions,
    shared.SamplingOptions,
    shared.RunningOptions,
    shared.SavingOptions,
    total=False,
):
    source: Annotated[
        str | Sequence[str] | None,
        Option(None, "Columns that name a figure's source; found if left out.", "A,B", "names"),
    ]
    trusted: Annotated[
        str | Sequence[str] | None,
        Option(None, "A source that is taken as unbiased.", "NAME", "texts"),
    ]
