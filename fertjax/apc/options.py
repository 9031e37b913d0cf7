"""The options of age-period-cohort models."""

from collections.abc import Sequence
from typing import Annotated, Any, TypedDict

from fertjax import options as shared
from fertjax.declarations import REQUIRED, Option
from fertjax.options import reading, sampling


class _Outcome(TypedDict):
    outcome: Annotated[str, Option(REQUIRED, "The yes/no column, or the count of yeses.", "COLUMN")]


class _Survey(_Outcome, total=False):
    model: Annotated[str | None, Option(None, "Such as 'G{x}A{x}PC'; GAPC by default.", "MODEL")]
    age_width: Annotated[float | None, Option(None, "Years in an age group.")]
    period_width: Annotated[float | None, Option(None, "Years between period knots.")]
    degree: Annotated[int, Option(1, "The degree of the period and cohort splines, 0 to 3.")]
    sampler: Annotated[str, sampling("laplace", "laplace; or hamiltonian or nuts, for full Bayes.")]
    trials: Annotated[str | None, reading(None, "The number asked, for counts.", "COLUMN")]
    weights: Annotated[str | None, reading(None, "Survey weights.", "COLUMN")]
    age: Annotated[str | None, reading(None, "The age in years.", "COLUMN")]
    period: Annotated[str | None, reading(None, "The survey year.", "COLUMN")]
    success: Annotated[Any, reading(None, "An outcome that means yes.", "VALUE", "texts")]
    categorical: Annotated[
        Sequence[str] | None, reading(None, "Covariates whose numbers are codes.", "A,B", "names")
    ]


class SelectOptions(
    _Survey,
    shared.AgeOptions,
    shared.ReadingOptions,
    shared.SamplingOptions,
    shared.RunningOptions,
    shared.SavingOptions,
):
    pass


class ApcOptions(SelectOptions, total=False):
    covariates: Annotated[
        Sequence[str] | None, Option(None, "Search models with these; '' for none.", "A,B", "names")
    ]
