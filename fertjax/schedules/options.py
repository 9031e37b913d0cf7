"""The options of fitting and comparing curves."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from fertjax import options as shared
from fertjax.declarations import Option
from fertjax.models.options import KERNEL
from fertjax.options import sampling

if TYPE_CHECKING:
    from fertjax.schedules.curves.custom import Curve

LIKELIHOOD = "quasi, binomial, poisson, or normal (least squares)."


class ScheduleOptions(
    shared.ReadingOptions, shared.AgeOptions, shared.ExposureOptions, total=False
):
    age_point: Annotated[
        str, Option("interval", "interval, or label: the curve at the integer age.")
    ]


class _Spline(TypedDict, total=False):
    knots: Annotated[
        Sequence[float] | None, Option(None, "The knots of cubic_spline.", "15,22,...", "numbers")
    ]
    smoothness: Annotated[float | None, Option(None, "The weight of cubic_spline's penalty.")]


class PosteriorOptions(shared.SamplingOptions, shared.RunningOptions, total=False):
    likelihood: Annotated[str, Option("quasi", LIKELIHOOD)]
    prior: Annotated[
        str, Option("independent", "independent or copula; or normal or skew_normal, for alpha.")
    ]


class _Fit(TypedDict, total=False):
    curve: Annotated["str | Curve", Option("hadwiger", "The age curve.")]
    bounds: Annotated[
        Mapping[str, Sequence[float]] | None,
        Option(None, "The bounds of a parameter's prior.", "b=0,4", "numbers by name"),
    ]
    hyperparameters: Annotated[
        Mapping[str, float] | None,
        Option(None, "The settings of the normal priors.", "alpha_scale=5", "number by name"),
    ]
    pool: Annotated[bool, Option(False, "Learn one prior from all populations.")]
    single_years: Annotated[bool, Option(False, "Also write rates by single year.")]
    sampler: Annotated[
        str | Callable[..., Any],
        sampling(
            "auto", f"auto, independence, hamiltonian, metropolis, nuts, laplace or gibbs; {KERNEL}"
        ),
    ]
    scale: Annotated[float, sampling(0.5, "The scale of the Metropolis and Gibbs steps.")]


class FitOptions(
    _Fit, PosteriorOptions, _Spline, ScheduleOptions, shared.SavingOptions, shared.DrawOptions
):
    pass


class _Compare(TypedDict, total=False):
    curves: Annotated[
        "Sequence[str | Curve] | None",
        Option(None, "The curves to compare; all by default.", "A,B", "names"),
    ]
    likelihood: Annotated[str, Option("normal", LIKELIHOOD)]


class CompareOptions(
    _Compare, _Spline, ScheduleOptions, shared.RunningOptions, shared.SavingOptions
):
    pass
