"""The priors of the orders' rates: a usual schedule for each, and how it changes over the years."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.latent.prior import Parameters, SeriesPrior, Terms, lasts
from fertjax.latent.terms import Term, Walk
from fertjax.rates.prior import Prior, smooth_departures
from fertjax.rates.together.model import SURFACE, TREND
from fertjax.rates.together.series import SeriesLayout, course_from, surface_around

SHIPPED = Path(__file__).with_name("prior.json")
OF_ALL, AT_RISK = "of all women", "of women at risk"
HIGHEST_LEARNT = 5
"""Higher orders take the prior of this one, which is open."""
SHIFT_SD = 2.0
"""In years. The whole schedule may be this much earlier or later, beyond the learnt spread."""
PERSISTENCE = 0.95
"""Of the trend in the rates of all women. Postponement goes on for decades, and the adjustment of
the last year rests on that."""
LEVEL_WIDENING = 3.0
"""On the variance of the level, over the years and between places. The orders rise and fall
together, and are fitted apart. Without it their sum would be smoothed too much, and its intervals
would be too narrow."""


def terms_of(name: str) -> Terms:
    """By `name_of`."""
    if name.endswith(AT_RISK):
        return SURFACE
    return tuple(
        replace(TREND, kernel=Walk(PERSISTENCE)) if term is TREND else term for term in SURFACE
    )


class OrderPrior(NamedTuple):
    mean: Float[np.ndarray, " ages"]
    """Of the log rates."""
    spread: Float[np.ndarray, "directions ages"]
    """The main ways in which real schedules differ from it, each one sd long."""
    course: Parameters
    terms: Terms
    level_widening: float = 1.0

    def schedule(self) -> Prior:
        """Widened, since few countries publish orders, and all of those have low fertility."""
        roots = np.vstack([self.spread, SHIFT_SD * np.gradient(self.mean)])
        return Prior(np.ones(1), self.mean[None], (roots.T @ roots + smooth_departures())[None])

    def widened(self, prior: SeriesPrior) -> SeriesPrior:
        """In the level of each term whose covariance was learnt."""
        stretch = np.diag([self.level_widening**0.5] + [1.0] * (prior.basis.shape[1] - 1))
        over_ages, covariances = prior.basis @ stretch @ np.linalg.pinv(prior.basis), {}
        for term in prior.terms:
            if isinstance(term, Term) and term.usual_sd:
                factor = over_ages if lasts(term) else stretch
                covariances[term.name] = factor @ prior.covariances[term.name] @ factor.T
        return replace(prior, covariances=prior.covariances | covariances)

    def surface(self, layout: SeriesLayout, _: Any, years: np.ndarray) -> tuple[SeriesPrior, float]:
        """As `surface_prior`. So wide a prior has no misfit to report."""
        middle = self.schedule().for_ages(layout.shape.reached)
        return self.widened(
            surface_around(middle, self.terms, self.course, layout.ages, years)
        ), 0.0


Priors = Mapping[str, OrderPrior]
"""By `name_of`."""


def name_of(order: int, is_open: bool, is_conditional: bool) -> str:
    label = f"{HIGHEST_LEARNT}+" if order >= HIGHEST_LEARNT else f"{order}{'+' * is_open}"
    return f"{label} {AT_RISK if is_conditional else OF_ALL}"


def priors_of_series(priors: Priors, last: int, with_conditional: bool) -> list[OrderPrior]:
    """Those of all women's rates, and then any of conditional rates."""
    names = [
        name_of(order, order == last, is_conditional)
        for is_conditional in (False, True)[: 1 + with_conditional]
        for order in range(1, last + 1)
    ]
    of_childlessness = name_of(1, False, True)  # Which is no sum over the orders.
    return [
        priors[name]._replace(level_widening=1.0 if name == of_childlessness else LEVEL_WIDENING)
        for name in names
    ]


@cache
def shipped() -> Priors:
    return {
        name: OrderPrior(
            np.array(part["mean"]), np.array(part["spread"]), course_from(part), terms_of(name)
        )
        for name, part in json.loads(SHIPPED.read_text("utf-8"))["orders"].items()
    }
