"""Curves of two humps, sampled in terms of the whole schedule.

The data pin down the total, mean and sd even where they cannot tell the humps apart. The
rest lie between 0 and 1: the younger hump's `share` of births; `separation`, whose square is
the part of the variance that lies between the humps; and `width_share`, sd1/(sd1 + sd2).
"""

import math
from collections.abc import Callable
from itertools import product

import jax.numpy as jnp
from jax import lax

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import materialised
from fertjax.schedules.curves import hadwiger
from fertjax.schedules.curves.form import MEAN, SD, TOTAL, CurveForm, Moments, Parameter, Rate

Three = tuple[Scalar, Scalar, Scalar]
WINDOW, WINDOW_STEPS = 2.5, 4


def _humps(
    total: Scalar, mean: Scalar, sd: Scalar, share: Scalar, separation: Scalar, width_share: Scalar
) -> tuple[Three, Three]:
    """The total, mean and sd of the younger hump, and of the older."""
    odds = jnp.sqrt(share / (1 - share))
    mixed = share * width_share**2 + (1 - share) * (1 - width_share) ** 2
    both_sds = sd * jnp.sqrt((1 - separation**2) / mixed)
    return (
        (total * share, mean - sd * separation / odds, both_sds * width_share),
        (total * (1 - share), mean + sd * separation * odds, both_sds * (1 - width_share)),
    )


def _from_core(
    total: Scalar, mean: Scalar, sd: Scalar, share: Scalar, separation: Scalar, width_share: Scalar
) -> Three:
    """The moments over all ages of a curve of this shape whose core has these.

    A faint, wide hump has most of its births outside the observed ages, so it moves the moments
    far while the fit hardly changes. The core is what a normal window sees of the curve, when the
    window is centred on the core and `WINDOW` of its sds wide. Humps count as normal here.
    """
    one, zero = jnp.ones_like(share), jnp.zeros_like(share)
    humps = _humps(one, zero, one, share, separation, width_share)

    def focus(_: Scalar, core: Three) -> Three:
        centre, window = core[1], WINDOW**2 * core[2]
        seen = first = second = zero
        for weight, location, scale in humps:
            shrunk, gap = window / (window + scale**2), location - centre
            weight *= jnp.sqrt(shrunk) * jnp.exp(-0.5 * gap**2 * shrunk / window)
            seen, first = seen + weight, first + weight * shrunk * gap
            second += weight * shrunk * (scale**2 + shrunk * gap**2)
        # This factor undoes the window's effect on a single normal hump.
        undo, shift = 1 + WINDOW**-2, first / seen
        return seen * math.sqrt(undo), centre + undo * shift, undo * (second / seen - shift**2)

    size, centre, variance = lax.fori_loop(0, WINDOW_STEPS, focus, (one, zero, one))
    whole_sd = sd * lax.rsqrt(variance)
    return total / size, mean - whole_sd * centre, whole_sd


def _starts(m: Moments) -> list[tuple[Scalar | float, ...]]:
    apart = ((0.1, 0.65, 0.2), (0.12, 0.5, 0.3), (0.35, 0.65, 0.4), (0.6, 0.7, 0.45))
    nested = ((0.1, 0.1, 0.2), (0.5, 0.25, 0.55), (0.85, 0.55, 0.6), (0.9, 0.1, 0.75))
    one_faint = product((0.02, 0.98), (0.35, 0.65), (0.2, 0.45, 0.75))
    return [(m.total, m.mean, m.sd, *shape) for shape in (*apart, *nested, *one_faint)]


def _mixture(
    name: str, names: tuple[str, ...], hump: Callable[..., Rate], from_moments: Callable[..., Three]
) -> CurveForm:
    def derive(*values: Scalar) -> tuple[Scalar, ...]:
        young, old = _humps(*values)
        return (*from_moments(*young), *from_moments(*old))

    def shape(*values: Scalar) -> Rate:
        both = materialised(derive(*values))
        young, old = hump(*both[:3]), hump(*both[3:])
        return lambda age: young(age) + old(age)

    shares = (Parameter(part, 0, 1, "both") for part in ("share", "separation", "width_share"))
    derived = tuple(f"{part}{number}" for number in (1, 2) for part in names)
    return CurveForm(
        name,
        (TOTAL, MEAN, SD, *shares),
        shape,
        _starts,
        derived,
        derive,
        two_humps=True,
        from_core=_from_core,
    )


def _bell(c: Scalar, mu: Scalar, sigma: Scalar) -> Rate:
    inverse = 1 / sigma
    return lambda age: c * jnp.exp(-(((age - mu) * inverse) ** 2))


def _bell_from_moments(total: Scalar, mean: Scalar, sd: Scalar) -> Three:
    return total / (math.sqrt(2 * math.pi) * sd), mean, math.sqrt(2) * sd


PERISTERA_KOSTAKI_2 = _mixture(
    "peristera_kostaki_2", ("c", "mu", "sigma"), _bell, _bell_from_moments
)
HADWIGER_MIXTURE = _mixture(
    "hadwiger_mixture", ("a", "b", "c"), hadwiger.hadwiger, hadwiger.from_moments
)
