"""The user's choice of model, checked."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fertjax.errors import InputError, check_between, check_choice, check_whole, number_pair
from fertjax.schedules.curves import CURVES
from fertjax.schedules.curves.cubic_spline import KNOTS, SMOOTHNESS, cubic_spline
from fertjax.schedules.curves.custom import Curve, as_form
from fertjax.schedules.curves.form import CurveForm
from fertjax.schedules.likelihoods import LIKELIHOODS
from fertjax.schedules.model import ScheduleModel
from fertjax.schedules.priors.skew_normal import (
    PAPER_PRIORS,
    Hyperparameters,
    PaperPrior,
    checked_hyperparameters,
)
from fertjax.schedules.priors.uniform import PRIORS
from fertjax.wording import option_name, option_value

MOST_KNOTS = 60
Bounds = Mapping[str, Sequence[float]]


def _checked_bounds(curve: CurveForm, bounds: Bounds | None) -> tuple[tuple[float, float], ...]:
    if not isinstance(bounds, Mapping | None):
        raise InputError(
            f"{option_name('bounds')} must map parameters to pairs, as in {{'b': (0, 4)}}."
        )
    chosen = {p.name: (float(p.lower), float(p.upper)) for p in curve.parameters}
    for name, pair in (bounds or {}).items():
        check_choice(f"parameter of {curve.name}", name, curve.names)
        low, high = chosen[name] = number_pair(f"The bounds of {name}", pair, "(0, 4)")
        parameter = curve.parameters[curve.names.index(name)]
        if low < parameter.lower and parameter.is_hard("lower"):
            raise InputError(f"{name} cannot be below {parameter.lower:g}: raise its lower bound.")
        if high > parameter.upper and parameter.is_hard("upper"):
            raise InputError(f"{name} cannot be above {parameter.upper:g}: lower its upper bound.")
    return tuple(chosen.values())


def _spline_options(knots: Sequence[float] | None, smoothness: float | None) -> dict[str, Any]:
    try:
        ages = KNOTS if knots is None else tuple(map(float, knots))
    except (TypeError, ValueError):
        ages = ()
    if len(ages) < 2 or not np.isfinite(ages).all() or (np.diff(ages) <= 0).any():
        raise InputError(
            f"{option_name('knots')} must be two or more rising ages, as in {KNOTS}; not {knots!r}."
        )
    check_whole("The number of knots", len(ages), 2, MOST_KNOTS)
    if smoothness is not None and smoothness != 0:
        check_between("smoothness", smoothness, 0)
    return {"knots": ages, "smoothness": SMOOTHNESS if smoothness is None else float(smoothness)}


@dataclass(frozen=True)
class Specification:
    curve: CurveForm
    likelihood: str
    prior: str
    age_point: str
    bounds: tuple[tuple[float, float], ...]
    hyperparameters: Hyperparameters
    curve_options: dict[str, Any]

    @classmethod
    def checked(
        cls,
        curve: str | Curve,
        likelihood: str,
        age_point: str,
        prior: str = "independent",
        bounds: Bounds | None = None,
        hyperparameters: Mapping[str, float] | None = None,
        knots: Sequence[float] | None = None,
        smoothness: float | None = None,
    ) -> "Specification":
        check_choice("likelihood", likelihood, LIKELIHOODS)
        check_choice("prior", prior, (*PRIORS, *PAPER_PRIORS))
        check_choice("age_point", age_point, ("interval", "label"))
        curve_options: dict[str, Any] = {}
        if curve == "cubic_spline":
            curve_options = _spline_options(knots, smoothness)
            form = cubic_spline(*curve_options.values())
        elif knots is not None or smoothness is not None:
            raise InputError(
                f"knots and smoothness are options of {option_value(curve='cubic_spline')} only."
            )
        elif isinstance(curve, Curve):
            form = as_form(curve)
            curve_options = {
                "function": form.shape.fingerprint,  # type: ignore[attr-defined]
                "start": curve.start,
                "has_edges": curve.has_edges,
            }
        else:
            check_choice("curve", curve, CURVES)
            form = CURVES[curve]
        if prior in PAPER_PRIORS and curve != "skew_normal":
            raise InputError(
                f"{option_value(prior=prior)} is a prior for alpha: it needs "
                f"{option_value(curve='skew_normal')}."
            )
        chosen = checked_hyperparameters(prior, hyperparameters)
        return cls(
            form, likelihood, prior, age_point, _checked_bounds(form, bounds), chosen, curve_options
        )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Specification":
        """From all the options of a fit."""
        names = inspect.signature(cls.checked).parameters
        return cls.checked(**{name: options[name] for name in names})

    def model(self, nodes: int = 1, floored: bool = False) -> ScheduleModel:
        prior, likelihood = PRIORS.get(self.prior, PaperPrior()), LIKELIHOODS[self.likelihood]
        return ScheduleModel(self.curve, likelihood, prior, nodes, floored and likelihood.dispersed)

    def as_options(self) -> dict[str, Any]:
        is_papers = self.prior in PAPER_PRIORS
        return {
            "curve": self.curve.name,
            **self.curve_options,
            "likelihood": self.likelihood,
            "prior": self.prior,
            "hyperparameters": self.hyperparameters._asdict() if is_papers else None,
            "age_point": self.age_point,
            "bounds": dict(zip(self.curve.names, self.bounds, strict=True)),
        }
