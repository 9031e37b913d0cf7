"""Box and Jenkins' tools for choosing an order, for many series at once. NaN marks a gap."""

import numpy as np
from jaxtyping import Float, Int

from fertjax.forecast.arima.stationarity import from_partials

Rows = Float[np.ndarray, "series time"]

KPSS_CRITICAL = 0.463
"""At 5%, for stationarity around a level (Kwiatkowski, Phillips, Schmidt and Shin, 1992)."""
MOST_DIFFERENCES = 2


def difference(values: Rows, d: int) -> Rows:
    """The d-th differences, padded with NaN to the same length."""
    padded = np.pad(values, ((0, 0), (0, d)), constant_values=np.nan)
    return np.diff(padded, d, axis=1)


def centred(values: Rows) -> tuple[Rows, Int[np.ndarray, " series"]]:
    """Deviations from each series' mean, 0 in the gaps; and the number of values."""
    count = (~np.isnan(values)).sum(axis=1)
    mean = np.nansum(values, axis=1) / np.maximum(count, 1)
    return np.nan_to_num(values - mean[:, None]), count


def lagged(values: Rows, lag: int) -> Rows:
    return np.pad(values, ((0, 0), (lag, 0)))[:, : values.shape[1]]


def _products(deviations: Rows, lags: int) -> Float[np.ndarray, "series lags"]:
    return np.column_stack(
        [np.vecdot(deviations, lagged(deviations, lag)) for lag in range(lags + 1)]
    )


def kpss(values: Rows) -> Float[np.ndarray, " series"]:
    """With a Bartlett window of 4 (n/100)^(1/4) lags, the paper's short one. NaN if constant."""
    deviations, count = centred(values)
    window = (4 * (count / 100) ** 0.25).astype(int)
    lags = np.arange(window.max() + 1)
    weights = np.maximum(1 - lags / (window[:, None] + 1), 0) * np.where(lags, 2, 1)
    long_run = np.vecdot(weights, _products(deviations, window.max()))
    partial_sums = np.cumsum(deviations, axis=1) * ~np.isnan(values)
    return (partial_sums**2).sum(axis=1) / np.where(long_run > 1e-20, count * long_run, np.nan)


def differences_needed(values: Rows) -> Int[np.ndarray, " series"]:
    """The fewest differences after which KPSS no longer rejects stationarity."""
    rejected = [kpss(difference(values, d)) > KPSS_CRITICAL for d in range(MOST_DIFFERENCES)]
    return np.cumprod(rejected, axis=0).sum(axis=0)


def autocorrelations(values: Rows, lags: int) -> tuple[Rows, Rows]:
    """The ACF and the PACF at lags 1 to `lags`."""
    products = _products(centred(values)[0], lags)
    acf = (products[:, 1:] / np.where(products[:, :1] > 1e-20, products[:, :1], np.nan)).T
    partials: list[np.ndarray] = []
    for lag in range(lags):
        weights = from_partials(partials)
        explained = sum(w * r for w, r in zip(weights, acf[:lag], strict=True))
        expected = sum(w * r for w, r in zip(weights, acf[:lag][::-1], strict=True))
        partials.append((acf[lag] - expected) / (1 - explained))
    return acf.T, np.column_stack(partials)
