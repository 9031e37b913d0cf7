"""The options of timing samplers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

from fertjax.declarations import Option
from fertjax.models.options import KERNEL, ArgumentOptions
from fertjax.options import Folder, running, sampling
from fertjax.schedules.options import PosteriorOptions, ScheduleOptions

Sampler = str | Callable[..., Any]


class _Timing(ArgumentOptions, total=False):
    model: Annotated[
        str | Sequence[str] | Callable[..., Any] | None,
        Option(
            None,
            "Time your own NumPyro model, in place of curves; or ready ones, by their names or "
            "all.",
            "FILE.py:NAME|A,B",
        ),
    ]
    curves: Annotated[Sequence[str], Option(("hadwiger",), "The curves to time.", "A,B", "names")]
    samplers: Annotated[
        Sequence[Sampler] | Mapping[str, Sampler],
        sampling(
            ("auto", "metropolis", "nuts", "laplace"),
            f"The samplers to time. Each is one of fertjax's, {KERNEL}",
            "A,B",
            "names",
        ),
    ]
    sizes: Annotated[Sequence[int], sampling((1, 64), "Batch sizes.", "N,M", "whole numbers")]
    out: Annotated[
        Folder | None, running(None, "Write bench.csv, bench.json and bench.png here.", "DIR")
    ]


class TimingOptions(_Timing, PosteriorOptions, ScheduleOptions):
    pass
