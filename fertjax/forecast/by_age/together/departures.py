"""Carry forward d, the log of a place's rate over its whole's. From the last year T,

    d(T + h) = persistence^h d(T) + trend_share slope(T) min(h, TREND_YEARS, smoothly) + an error.

The table's own places give the persistence, the share of a trend that goes on, and the errors.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.forecast.by_age.spread import DEGREES
from fertjax.forecast.by_age.surfaces import AGE_COUNT, AGES

Past = Float[np.ndarray, "places years ages"]

PERSISTENCE_YEARS, PERSISTENCE_RANGE = 10, (0.9, 0.995)
"""A long span, since smoothing makes near years more alike than they are."""
STARTING_YEARS, SLOPE_YEARS, TREND_YEARS = 3, 5, 4.0
LEAST_VARIANCE = 0.005**2
"""Of a year's change. A short or sparse past is smoothed until it shows none."""
DRIFTING_YEARS = 20.0
"""Places of one whole do not drift apart for ever: the variance ends at that of so many years."""
AGE_CORRELATION_YEARS, AGE_CORRELATION_WEIGHT = 15.0, 10.0
"""The correlation over ages that is assumed for few places. Its weight is in place-years."""


class Departures(NamedTuple):
    """Of the places of one whole."""

    expected: Float[np.ndarray, "places years ages"]
    first_variance: Float[np.ndarray, "places ages"]
    yearly_variance: Float[np.ndarray, "places ages"]
    correlation: Float[np.ndarray, "ages ages"]

    def scale(self, places: np.ndarray) -> Float[np.ndarray, "places years ages"]:
        """Of a Student t that has the errors' variance."""
        ahead = np.arange(1, self.expected.shape[1] + 1)[:, None]
        years = -DRIFTING_YEARS * np.expm1(-ahead / DRIFTING_YEARS)
        variance = self.first_variance[places, None] + years * self.yearly_variance[places, None]
        return np.sqrt(variance * (DEGREES - 2) / DEGREES)


def _slope_through_zero(x: Past, y: Past, weight: np.ndarray, otherwise: float) -> float:
    squares = (weight * x * x).sum()
    return (weight * x * y).sum() / squares if squares > 0 else otherwise


def persistence_of(past: Past, weight: np.ndarray) -> float:
    span = min(PERSISTENCE_YEARS, past.shape[1] - 1)
    kept = _slope_through_zero(past[:, :-span], past[:, span:], weight, 1.0)
    return float(np.clip(max(kept, 0) ** (1 / span), *PERSISTENCE_RANGE))


def trend_share_of(past: Past, weight: np.ndarray) -> float:
    """How much of four years' pace of change went on in the next three."""
    before, after = (past[:, 4:-3] - past[:, :-7]) / 4, (past[:, 7:] - past[:, 4:-3]) / 3
    return float(np.clip(_slope_through_zero(before, after, weight, 0.0), 0, 1))


def departures_of(
    rate: Past,
    share: Float[np.ndarray, "places ages"],
    log_sd: Float[np.ndarray, "places ages"],
    years: int,
) -> Departures:
    """From smoothed rates, the places' shares of the women, and the sd of the last log rates."""
    share, is_known = share[:, None], share[:, None] > 0
    whole = (rate * share).sum(axis=0)
    past = np.log(np.divide(rate, whole, out=np.ones_like(rate), where=is_known))
    # Large places count more, since less of their past is smoothed away.
    weight = np.sqrt(share) * whole[-1]
    span, ahead = min(SLOPE_YEARS, past.shape[1] - 1), np.arange(1, years + 1)[:, None]
    changes = past[:, span:] - past[:, :-span]
    variance = (changes**2).mean(axis=(0, 1)) / span + LEAST_VARIANCE
    # A smoothed year keeps some of its own noise. The less sure it is, the more others count.
    unsure, drift = log_sd**2 @ whole[-1], STARTING_YEARS * variance @ whole[-1]
    towards_mean = past[:, -STARTING_YEARS:].mean(axis=1, keepdims=True) - past[:, -1:]
    start = past[:, -1:] + (unsure / (unsure + drift))[:, None, None] * towards_mean
    trend = trend_share_of(past, weight) * changes[:, -1:] / span
    expected = start * persistence_of(past, weight) ** ahead
    expected -= trend * TREND_YEARS * np.expm1(-ahead / TREND_YEARS)
    # The places go on adding up to their whole.
    expected -= np.log((np.exp(expected) * share).sum(axis=0).clip(1e-12)) * is_known

    scores = changes.reshape(-1, AGE_COUNT) / np.sqrt(variance * span)
    usual = np.exp(-np.abs(AGES[:, None] - AGES) / AGE_CORRELATION_YEARS)
    products = scores.T @ scores + AGE_CORRELATION_WEIGHT * usual
    sds = np.sqrt(np.diag(products))
    # A few places with erratic registers would otherwise widen the bands of all.
    own = (changes**2).mean(axis=1) @ whole[-1] / span / (variance @ whole[-1])
    yearly = np.outer((own + np.median(own)) / 2, variance) + LEAST_VARIANCE
    return Departures(expected.astype(np.float32), log_sd**2, yearly, products / np.outer(sds, sds))
