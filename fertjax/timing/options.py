"""The options of timing samplers."""

from collections.abc import Sequence
from typing import Annotated

from fertjax.declarations import Option
from fertjax.models.options import ArgumentOptions
from fertjax.options import sampling
from fertjax.schedules.options import PosteriorOptions, ScheduleOptions


class _Bench(ArgumentOptions, total=False):
    model: Annotated[
        str | None, Option(None, "Time your own NumPyro model, in place of curves.", "FILE.py:NAME")
    ]
    curves: Annotated[Sequence[str], Option(("hadwiger",), "The curves to time.", "A,B", "names")]
    samplers: Annotated[
        Sequence[str],
        sampling(
            ("auto", "metropolis", "nuts", "laplace"), "The samplers to time.", "A,B", "names"
        ),
    ]
    sizes: Annotated[Sequence[int], sampling((1, 64), "Batch sizes.", "N,M", "whole numbers")]


class BenchOptions(_Bench, PosteriorOptions, ScheduleOptions):
    pass
