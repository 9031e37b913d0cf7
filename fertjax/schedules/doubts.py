"""Reasons to doubt a fit whose chains converged."""

import numpy as np
from jaxtyping import Float

from fertjax.engine.summaries import Summary
from fertjax.engine.verdict import Verdicts
from fertjax.schedules.specification import Specification
from fertjax.wording import option_name, option_value

PRESSING = 0.15
"""In sd from the first or last percentile: a normal cut off within about 1.9 sd of its mean."""
UNSEEN_HUMP_SD = 1.5
"""Times the median `sd`, which only a hump outside the observed ages can give."""
GROSS_DISPERSION = 3.0
NO_BIRTHS = (
    "The curve fits so badly, on so few ages, that the posterior includes curves without any "
    "births, which have no mean age. Use more ages, or a curve that is always positive."
)


def note_bounds(verdicts: Verdicts, summary: Summary, spec: Specification) -> None:
    """Warn where a posterior presses on a bound that could be moved."""
    for index, (parameter, bounds) in enumerate(
        zip(spec.curve.parameters, spec.bounds, strict=True)
    ):
        edges = (summary.first_percentile[:, index], summary.last_percentile[:, index])
        for side, bound, edge in zip(("lower", "upper"), bounds, edges, strict=True):
            if parameter.is_hard(side) and bound == getattr(parameter, side):
                continue
            for row in np.flatnonzero(np.abs(edge - bound) < PRESSING * summary.sd[:, index]):
                verdicts.doubt(
                    row,
                    f"{parameter.name} presses on its {side} bound, {bound:g}: widen it with "
                    f"{option_name('bounds')}, unless the limit is meant.",
                )


def note_unseen_hump(verdicts: Verdicts, summary: Summary, spec: Specification) -> None:
    """Warn where one hump may lie beyond the data. That leaves it free in more ways than any of
    our proposals covers: on NLD 1991, parallel tempering finds half as much again there.
    """
    if spec.curve.from_core:
        sd = spec.curve.names.index("sd")
        is_free = summary.last_percentile[:, sd] > UNSEEN_HUMP_SD * summary.median[:, sd]
        for row in np.flatnonzero(is_free):
            verdicts.doubt(
                row,
                "One hump fits nearly as well as two, so the second may lie outside the observed "
                "ages, and the parameters' intervals may be too narrow: use a one-humped curve.",
            )


def note_misfit(
    verdicts: Verdicts,
    dispersion: Float[np.ndarray, " populations"],
    degrees: Float[np.ndarray, " populations"],
    likelihood: str,
) -> None:
    """Warn where the curve misses by far more than a likelihood without dispersion allows."""
    beyond_chance = dispersion > 1 + 8 * np.sqrt(2 / degrees)
    for row in np.flatnonzero(beyond_chance & (dispersion > GROSS_DISPERSION)):
        verdicts.doubt(
            row,
            f"The misfit is {dispersion[row]:,.0f} times the {likelihood} variance, so the "
            f"intervals are too narrow: use {option_value(likelihood='quasi')}.",
            cause="misfit",
        )
