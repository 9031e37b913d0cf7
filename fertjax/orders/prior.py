"""The priors of the orders' rates: a usual schedule for each, and how it changes over the years."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.latent.prior import Parameters, SeriesPrior
from fertjax.rates.prior import Prior, smooth_departures
from fertjax.rates.together.series import SeriesLayout, course_from, surface_around

SHIPPED = Path(__file__).with_name("prior.json")
HIGHEST_LEARNT = 5
"""Higher orders take the prior of this one, which is open."""
SHIFT_SD = 2.0
"""In years. The whole schedule may be this much earlier or later, beyond the learnt spread."""


LEVEL_WIDENING = 3.0
"""On the variance of the level's changes. The orders rise and fall together, and are fitted apart.
Without it their sum would be smoothed too much, and its intervals would be too narrow."""


class OrderPrior(NamedTuple):
    mean: Float[np.ndarray, " ages"]
    """Of the log rates."""
    spread: Float[np.ndarray, "directions ages"]
    """The main ways in which real schedules differ from it, each one sd long."""
    course: Parameters

    def schedule(self) -> Prior:
        """Widened, since few countries publish orders, and all of those have low fertility."""
        roots = np.vstack([self.spread, SHIFT_SD * np.gradient(self.mean)])
        return Prior(np.ones(1), self.mean[None], (roots.T @ roots + smooth_departures())[None])

    def widened(self) -> "OrderPrior":
        log_sd = {
            name: np.append(values[0] + np.log(LEVEL_WIDENING) / 2, values[1:])
            for name, values in self.course.log_sd.items()
        }
        return self._replace(course=self.course._replace(log_sd=log_sd))

    def surface(self, layout: SeriesLayout, _: Any, years: np.ndarray) -> tuple[SeriesPrior, float]:
        """As `surface_prior`. So wide a prior has no misfit to report."""
        middle = self.schedule().for_ages(layout.shape.reached)
        return surface_around(middle, self.course, layout.ages, years), 0.0


Priors = Mapping[str, OrderPrior]
"""By `name_of`."""


def name_of(order: int, is_open: bool, is_conditional: bool) -> str:
    label = f"{HIGHEST_LEARNT}+" if order >= HIGHEST_LEARNT else f"{order}{'+' * is_open}"
    return f"{label} {'of women at risk' if is_conditional else 'of all women'}"


def priors_of_series(priors: Priors, last: int, with_conditional: bool) -> list[OrderPrior]:
    """Those of all women's rates, and then any of conditional rates."""
    names = [
        name_of(order, order == last, is_conditional)
        for is_conditional in (False, True)[: 1 + with_conditional]
        for order in range(1, last + 1)
    ]
    of_childlessness = name_of(1, False, True)  # Which is no sum over the orders.
    return [priors[name] if name == of_childlessness else priors[name].widened() for name in names]


@cache
def shipped() -> Priors:
    return {
        name: OrderPrior(np.array(part["mean"]), np.array(part["spread"]), course_from(part))
        for name, part in json.loads(SHIPPED.read_text("utf-8"))["orders"].items()
    }
