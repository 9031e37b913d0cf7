"""The options of fitting a user's model."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypedDict

from fertjax import options as shared
from fertjax.declarations import Option
from fertjax.options import sampling

KERNEL = "or a NumPyro kernel, such as BarkerMH or FILE.py:NAME."


class ArgumentOptions(TypedDict, total=False):
    arguments: Annotated[
        Mapping[str, Any] | None,
        Option(
            None,
            "The model's arguments that are the same for all populations.",
            "NAME=VALUE",
            "literals by name",
        ),
    ]


class ModelOptions(
    ArgumentOptions,
    shared.TableOptions,
    shared.SamplingOptions,
    shared.RunningOptions,
    shared.SavingOptions,
    shared.DrawOptions,
    total=False,
):
    sampler: Annotated[
        str | Callable[..., Any],
        sampling("auto", f"auto, independence, hamiltonian, metropolis, nuts or laplace; {KERNEL}"),
    ]
