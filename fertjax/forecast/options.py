"""The options of forecasts and back-tests."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, TypedDict

from fertjax import options as shared
from fertjax.declarations import Option
from fertjax.options import Folder, running, sampling

if TYPE_CHECKING:
    import pandas as pd


class _Arima(TypedDict, total=False):
    likelihood: Annotated[str, Option("exact", "An ARIMA's likelihood: exact or conditional.")]
    search: Annotated[str, Option("usual", "usual, or wide: more starts for an ARIMA's optimum.")]


class _Horizon(TypedDict, total=False):
    horizon: Annotated[int, Option(10, "Years ahead.")]


class _Model(_Horizon, total=False):
    model: Annotated[str, Option("auto", "auto, pooled, world or arima.")]
    order: Annotated[
        Sequence[int] | None,
        Option(None, "An ARIMA's order; chosen if left out.", "P,D,Q", "whole numbers"),
    ]
    intercept: Annotated[bool | None, Option(None, "Give an ARIMA an intercept.")]
    log: Annotated[bool | None, Option(None, "Fit an ARIMA to the log.")]
    plug_in: Annotated[bool, Option(False, "Feed forecasts back as data, as the paper does.")]
    sampler: Annotated[
        str,
        sampling(
            "auto",
            "auto, independence, hamiltonian, metropolis, nuts, laplace, gibbs; ml: no posterior.",
        ),
    ]
    scale: Annotated[float, sampling(0.6, "The scale of the Metropolis and Gibbs steps.")]


class OrderOptions(_Arima, shared.ReadingOptions, shared.RunningOptions):
    pass


class ForecasterOptions(_Model, OrderOptions, shared.SamplingOptions, shared.SavingOptions):
    pass


class _Ahead(TypedDict, total=False):
    until: Annotated[int | None, Option(None, "The last year, in place of a horizon.", "YEAR")]
    scenarios: Annotated[
        "str | pd.DataFrame | Folder | Sequence[str | pd.DataFrame | Folder] | None",
        Option(
            None,
            "Assumptions to forecast under: low, high, constant, or a table with the columns "
            "scenario, year, and tfr or births.",
            "A,B",
            "names",
        ),
    ]
    keep_paths: Annotated[bool, running(False, "Also write every path.")]


class _Origins(TypedDict, total=False):
    origins: Annotated[
        Sequence[int] | None,
        Option(
            None,
            "The last year that each fit sees; by default, the last year less the horizon.",
            "2001,2011",
            "repeated whole numbers",
        ),
    ]


class ForecastOptions(ForecasterOptions, _Ahead):
    pass


class BacktestOptions(ForecasterOptions, _Origins):
    pass


class _ByAge(
    _Horizon,
    shared.AgeOptions,
    shared.ExposureOptions,
    shared.ReadingOptions,
    shared.SamplingOptions,
    shared.RunningOptions,
    shared.SavingOptions,
    total=False,
):
    together: Annotated[
        str | Sequence[str] | None,
        Option(None, "Keys whose places are forecast as parts of one whole.", "A,B", "names"),
    ]


class ScheduleForecastOptions(_ByAge, _Ahead, total=False):
    future_women: Annotated[
        "pd.DataFrame | Folder | None",
        Option(None, "A projection of the women by age and year, for the births.", "FILE"),
    ]


class ScheduleBacktestOptions(_ByAge, _Origins):
    pass


class ForecastFlags(ForecastOptions, ScheduleForecastOptions):
    pass


class BacktestFlags(BacktestOptions, ScheduleBacktestOptions):
    pass
