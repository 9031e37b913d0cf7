"""The model of the place p, the year t and the age a:

    log rate(p, t, a) = surface(t, a) + levels(p, t, a) + departure(p, t, a) + noise(p, t, a)

The surface and the departure are each the sum of the terms listed here. `design` has the levels of
keys and covariates. A series that stands alone has only the surface and the noise.
"""

from functools import cache

import numpy as np
from jaxtyping import Float

from fertjax.latent.events import Event, Step
from fertjax.latent.keys import Levels
from fertjax.latent.learning import PlacesModel
from fertjax.latent.prior import Parameters, SeriesPrior
from fertjax.latent.terms import Exponential, Independent, Matern, Scale, Term, Walk
from fertjax.rates.prior import AGES

SURFACE_DIRECTIONS, PLACE_DIRECTIONS = 12, 6
FIRST_MOVING_AGE, LAST_MOVING_AGE = 14, 46
"""Ages beyond these have too few births to move by themselves."""


def _of_surface(level_sd: float) -> tuple[float, ...]:
    return tuple(level_sd / (1 + direction / 2) for direction in range(SURFACE_DIRECTIONS))


def _of_place(level_sd: float) -> tuple[float, ...]:
    return tuple(level_sd * share for share in (1.0, 1.0, 0.6, 0.4, 0.3, 0.2))


SURFACE_MOVING = Scale("moving", firmness=30.0)
PLACE_LASTING, PLACE_MOVING = Scale("lasting", firmness=8.0), Scale("moving", firmness=8.0)
EVENTS = (Event("shock", chance=0.01, sd=0.2), Step("step", chance=0.005, sd=0.2))
TREND = Term("trend", Walk(persistence=0.8), SURFACE_MOVING, _of_surface(0.02))
SURFACE = (
    Term("schedule", None, Scale("schedule", firmness=1000.0)),  # That of the middle year.
    TREND,
    Term("walk", Walk(), SURFACE_MOVING, _of_surface(0.02)),
    Term("passing", Independent(), SURFACE_MOVING, _of_surface(0.01)),
    *EVENTS,
)
DEPARTURE = (
    Term("lasting", None, PLACE_LASTING, _of_place(0.11)),
    Term("detail", None, PLACE_LASTING, age_kernel=Exponential(3.0)),
    Term("trend", Walk(persistence=0.8), PLACE_MOVING, _of_place(0.004)),
    Term("slow", Matern(12.0), PLACE_MOVING, _of_place(0.044)),
    Term("fast", Exponential(3.0), PLACE_MOVING, _of_place(0.018)),
    Term("passing", Independent(), PLACE_MOVING, _of_place(0.011)),
    *EVENTS,
)
USUAL_NOISE_SD = 0.022
LEFT_BY_LEVELS = 0.25
"""Where places have levels, their lasting departures are expected to be this much smaller."""


@cache
def directions(count: int) -> Float[np.ndarray, "ages directions"]:
    """The level, a tilt, and then ever rougher waves: the Demmler-Reinsch basis of a spline.

    They are orthonormal under a broad schedule, so an effect of 0.1 moves rates by about 10%.
    """
    ages = np.arange(FIRST_MOVING_AGE, LAST_MOVING_AGE + 1)
    weight = np.exp(-0.5 * ((ages - 29) / 8) ** 2)
    root = np.sqrt(weight / weight.sum())
    bends = np.diff(np.eye(len(ages)), 2, axis=0) / root
    waves = np.linalg.eigh(bends.T @ bends)[1][:, 2:count]
    lines = np.linalg.qr(root[:, None] * ages[:, None] ** np.arange(2))[0]
    basis = np.column_stack([lines, waves]) / root[:, None]
    return (basis * np.sign(basis[-1]))[AGES.clip(ages[0], ages[-1]) - ages[0]]


def of_places(surface: SeriesPrior, levels: Levels) -> PlacesModel:
    departure = SeriesPrior(
        DEPARTURE, surface.years, surface.mean, surface.basis[:, :PLACE_DIRECTIONS]
    )
    first = Parameters.usual(DEPARTURE, USUAL_NOISE_SD)
    # In a single year, no part of a departure can be told from the lasting one.
    lasting = list(first.log_sd) if len(surface.years) == 1 else ["lasting"]
    smaller = {name: first.log_sd[name] + np.log(LEFT_BY_LEVELS) for name in lasting}
    usual = first._replace(log_sd=first.log_sd | smaller) if levels.usual.size else first
    return PlacesModel(surface, departure, levels, first, usual)
