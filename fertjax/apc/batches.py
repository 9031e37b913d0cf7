"""Stack problems of one shape, so that an accelerator solves many in one call."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from fertjax.apc.laplace import LogitProblem
from fertjax.compute import blocks, devices
from fertjax.compute.batching import stacked

MOST_BYTES = 250_000_000
"""That the host holds for one batch."""


class LogitBatch(NamedTuple):
    places: list[int]
    """Of its problems, among all that were given."""
    problems: LogitProblem
    block: int


def _most_in_a_batch(problem: LogitProblem) -> int:
    """A CPU gains nothing from a batch, and gives each problem to a core instead."""
    if not devices.on_accelerator():
        return 1
    return blocks.shrunk(MOST_BYTES // problem.matrix.nbytes, 1)


def _batch(problems: dict[int, LogitProblem], most: int) -> LogitBatch:
    block = min(most, blocks.block_for(devices.in_use(), len(problems)))
    return LogitBatch(list(problems), stacked(problems.values()), block if len(problems) > 1 else 1)


def batches_of(problems: Iterable[LogitProblem]) -> Iterator[LogitBatch]:
    """Each as soon as it is full, so that few problems are held at once."""
    waiting: dict[Any, dict[int, LogitProblem]] = defaultdict(dict)
    for place, problem in enumerate(problems):
        kind = problem.matrix.shape, problem.member.shape, _most_in_a_batch(problem)
        waiting[kind][place] = problem
        if len(waiting[kind]) == kind[-1]:
            yield _batch(waiting.pop(kind), kind[-1])
    yield from (_batch(alike, kind[-1]) for kind, alike in waiting.items())
