"""Compare ARIMA orders by their maximised likelihoods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fertjax.compute.batching import take, to_host
from fertjax.compute.columns import Columns, Tables
from fertjax.engine.modes import all_modes
from fertjax.errors import InputError, check_whole
from fertjax.forecast.arima.groups import ArimaSettings, Orders, groups, problems_of
from fertjax.forecast.arima.identification import differences_needed
from fertjax.forecast.arima.model import Arima, ArimaLikelihood
from fertjax.forecast.panel import Panel

Order = tuple[int, int, int]

SEARCHED_LAGS = 2
MOST_LAGS, MOST_D = 6, 3


def checked_order(order: Sequence[int]) -> Order:
    if isinstance(order, str) or np.ndim(order) != 1 or len(order) != 3:
        raise InputError(f"An order is three whole numbers, as in (0, 2, 1); not {order!r}.")
    for name, value in zip("pdq", order, strict=True):
        check_whole(f"{name} in an order", value, 0)
    p, d, q = map(int, order)
    if max(p, q) > MOST_LAGS or d > MOST_D:
        raise InputError(f"p and q can be at most {MOST_LAGS}, and d at most {MOST_D}.")
    return p, d, q


def _candidates(panel: Panel, orders: Sequence[Order] | None, settings: ArimaSettings) -> Orders:
    """One row for each series and order, series by series."""
    if orders is not None:
        return np.tile(orders, (len(panel.tfr), 1))
    p, q = np.indices((SEARCHED_LAGS + 1,) * 2).reshape(2, -1)
    d = differences_needed(settings.scaled(panel))[:, None]
    return np.stack(np.broadcast_arrays(p, d, q), axis=2).reshape(-1, 3)


def score_orders(panel: Panel, orders: Sequence[Order] | None, settings: ArimaSettings) -> Columns:
    """Without `orders`: d by KPSS, then every p and q up to 2."""
    candidates = _candidates(panel, orders, settings)
    cases = take(panel, np.repeat(np.arange(len(panel.tfr)), len(candidates) // len(panel.tfr)))
    problems = problems_of(cases, candidates, settings)
    sound, (p, d, q) = np.flatnonzero(problems == ""), candidates.T
    names = Arima(p.max(), 0, q.max(), True, settings.intercept).quantities
    fit, count = np.full((2, len(p)), np.nan)
    estimates = np.full((len(p), len(names)), np.nan)
    for group in groups(
        take(cases, sound), candidates[sound], (int(p.max()), int(q.max())), settings
    ):
        modes = to_host(all_modes(ArimaLikelihood(*group.shape), group.data))
        rows = sound[group.rows]
        fit[rows], count[rows] = modes.log_density[:, 0], group.data.steps.counted.sum(axis=1)
        estimates[rows] = modes.found
        problems[rows[~modes.converged[:, 0]]] = (
            "The search was still gaining: the likelihood is a lower bound."
        )
        estimates[rows, int(settings.intercept) : -1] /= np.where(group.data.used, 1, np.nan)
    size = p + q + settings.intercept + 1
    return {
        "population": cases.population,
        **{"p": p, "d": d, "q": q, "log_likelihood": fit},
        **{"aic": 2 * size - 2 * fit, "bic": np.log(count) * size - 2 * fit},
        **dict(zip(names, estimates.T, strict=True)),
        "message": problems,
    }


def best_orders(panel: Panel, settings: ArimaSettings) -> Orders:
    """By AIC of the exact likelihood: conditional ones at different p are of different data."""
    scores = score_orders(panel, None, replace(settings, exact=True))
    aic = np.nan_to_num(scores["aic"], nan=np.inf).reshape(len(panel.tfr), -1)
    rows = aic.argmin(axis=1) + aic.shape[1] * np.arange(len(aic))
    return np.column_stack([scores[name][rows] for name in "pdq"])


@dataclass(frozen=True)
class SelectionTask:
    orders: tuple[Order, ...] | None
    settings: ArimaSettings

    def __call__(self, panel: Panel) -> Tables:
        return {"comparison": score_orders(panel, self.orders, self.settings)}


def ranked(columns: Columns) -> pd.DataFrame:
    """By AIC within each series and d: likelihoods at different d are of different data."""
    table = pd.DataFrame(columns).sort_values(["population", "d", "aic"], kind="stable")
    rank = table.groupby(["population", "d"])["aic"].rank(method="first")
    table.insert(list(table.columns).index("bic") + 1, "rank", rank)
    return table.reset_index(drop=True)
