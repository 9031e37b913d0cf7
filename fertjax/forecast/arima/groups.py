"""A panel and an order for each series, to the arrays that the ARIMA models take."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from fertjax.compute.batching import take
from fertjax.forecast.arima.identification import Rows, centred, difference, lagged
from fertjax.forecast.arima.kalman import Steps
from fertjax.forecast.arima.model import Series
from fertjax.forecast.arima.stationarity import to_partials
from fertjax.forecast.panel import Panel
from fertjax.wording import option_value

Orders = Int[np.ndarray, "series 3"]

LENGTH_STEP = 24
SPARE_VALUES = 3
"""Beyond one for each coefficient: with fewer, the forecast has no finite variance."""
WIDE_STARTS = 24


@dataclass(frozen=True)
class ArimaSettings:
    exact: bool = True
    intercept: bool = True
    log: bool = False
    wide_search: bool = False

    def scaled(self, panel: Panel) -> Rows:
        return np.log(panel.tfr) if self.log else panel.tfr


class SeriesGroup(NamedTuple):
    """Series that share compiled code."""

    rows: Int[np.ndarray, " series"]
    shape: tuple[int, int, int, bool, bool]
    """The arguments of `Arima`."""
    data: Series


def _is_polynomial(values: Rows, degree: int) -> Shaped[np.ndarray, " series"]:
    seen, time = ~np.isnan(values), np.linspace(-1, 1, values.shape[1])
    basis = np.linalg.qr(seen[:, :, None] * np.vander(time, degree + 1))[0]
    deviations = centred(values)[0][:, :, None]
    return np.abs(deviations - basis @ (basis.mT @ deviations)).max(axis=(1, 2)) < 1e-9


def problems_of(
    panel: Panel, orders: Orders, settings: ArimaSettings
) -> Shaped[np.ndarray, " series"]:
    """Why each series cannot be fitted with its order; empty where it can."""
    problems, values, observed = panel.problem.copy(), settings.scaled(panel), panel.observed
    p, d, q = orders.T
    needed = d + p * (1 + (not settings.exact)) + q + settings.intercept + SPARE_VALUES

    def flag(faulty: np.ndarray, message: str) -> None:
        for row in np.flatnonzero(faulty & (problems == "")):
            order = ",".join(map(str, orders[row]))
            problems[row] = message.format(count=observed[row], needed=needed[row], order=order)

    flag(observed < needed, "Too few values: {count}, and ARIMA({order}) needs {needed}.")
    if not settings.exact:
        flag(
            observed < panel.length,
            f"Years are missing: use {option_value(likelihood='exact')}, which allows gaps.",
        )
    shapes = ("is constant", "lies on an exact line", "lies on an exact parabola")
    for degree, shape in enumerate(shapes[: max(2, d.max() + 1)]):
        exact_fit = _is_polynomial(values, degree) | (
            _is_polynomial(panel.tfr, degree) & (degree < 2)
        )
        flag(
            exact_fit & (degree <= np.maximum(d, 1)),
            f"The series {shape}, so it says nothing of its own uncertainty.",
        )
    return problems


def _regress(target: Rows, columns: list[Rows]) -> tuple[Float[np.ndarray, "series columns"], Rows]:
    design = np.stack(columns, axis=2)
    gram = design.mT @ design
    ridge = 1e-9 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-30
    coefficients = np.linalg.solve(
        gram + ridge * np.eye(len(columns)), design.mT @ target[:, :, None]
    )
    return coefficients[:, :, 0], target - (design @ coefficients)[:, :, 0]


def _starts(
    differenced: Rows, used: Float[np.ndarray, "series lags"], p: int, wide: bool
) -> Float[np.ndarray, "series starts lags"]:
    """White noise, and Hannan and Rissanen's regression on past values and estimated errors."""
    (w, _), (count, lags) = centred(differenced), used.shape
    starts = np.zeros((count, 2 + wide * WIDE_STARTS, lags))
    if lags:
        inside = ~np.isnan(differenced)
        errors = _regress(w, [lagged(w, lag) * inside for lag in range(1, 5)])[1]
        past = [lagged(w, lag + 1) for lag in range(p)] + [
            lagged(errors, lag + 1) for lag in range(lags - p)
        ]
        estimates = _regress(
            w, [x * inside * u[:, None] for x, u in zip(past, used.T, strict=True)]
        )[0]
        starts[:, 1] = np.hstack(
            [to_partials(estimates[:, :p], 0.98), to_partials(-estimates[:, p:], 0.98)]
        )
        starts[:, 2:] = np.sin(np.random.default_rng(0).uniform(-1.5, 1.5, starts.shape[1:]))[2:]
    return starts * used[:, None]


def groups(
    panel: Panel, orders: Orders, room: tuple[int, int], settings: ArimaSettings
) -> Iterator[SeriesGroup]:
    """`room` is the most AR and MA lags. A series without gaps is differenced here, once."""
    lengths = -(-panel.length // LENGTH_STEP) * LENGTH_STEP
    kinds = np.column_stack([lengths, orders[:, 1], panel.observed < panel.length])
    for length, d, has_gaps in np.unique(kinds, axis=0).tolist():
        rows = np.flatnonzero((kinds == (length, d, has_gaps)).all(axis=1))
        values = settings.scaled(take(panel, rows))[:, :length]
        values = np.pad(values, ((0, 0), (0, length - values.shape[1])), constant_values=np.nan)
        differenced, (p, _, q) = difference(values, d), orders[rows].T
        filtered_d = d * has_gaps
        filtered = values - values[:, :1] if filtered_d else differenced
        seen = ~np.isnan(filtered)
        conditioned_on = filtered_d if settings.exact else p[:, None]
        counted = seen & (np.cumsum(seen, axis=1) > conditioned_on)
        used = np.hstack([np.arange(room[0]) < p[:, None], np.arange(room[1]) < q[:, None]]).astype(
            float
        )
        steps = Steps(np.nan_to_num(filtered), seen.astype(float), counted.astype(float))
        data = Series(steps, used, _starts(differenced, used, room[0], settings.wide_search))
        yield SeriesGroup(
            rows, (room[0], filtered_d, room[1], settings.exact, settings.intercept), data
        )


def last_levels(
    panel: Panel, d: int, group: SeriesGroup, settings: ArimaSettings
) -> Float[np.ndarray, "series d"]:
    """What the forecasts of the filtered series are cumulated from, the highest difference first.

    Where the filter does the differencing itself, that is the first value, to be added once.
    """
    values = settings.scaled(panel)
    if group.shape[1]:
        return values[:, :1]
    rows, orders = np.arange(len(values)), reversed(range(d))
    last = [difference(values, order)[rows, panel.length - 1 - order] for order in orders]
    return np.reshape(last, (d, len(values))).T
