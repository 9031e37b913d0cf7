"""What is reported of a draw of the rates: totals, the rates of age groups, and the single ages."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from fertjax.engine.arrays import namespace
from fertjax.errors import InputError, number_pair
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.prior import AGES
from fertjax.wording import option_name

TOTALS = ("tfr", "mean_age", "sd_age")
CENTRAL_AGE = 30
"""Moments are taken around it, so that the variance loses no digits."""
Groups = tuple[tuple[int, int], ...]
"""The first and last age of each."""


class ReportedAges(NamedTuple):
    counts: Bool[Any, "*batch ages"]
    """False outside the reported ages, and where a rate is exactly zero."""
    midpoint: Float[Any, "*batch ages"]
    group_weights: Float[Any, "*batch groups ages"]


def checked_groups(age_groups: Sequence[Sequence[int]] | None, cases: ScheduleGrid) -> Groups:
    if age_groups is None:
        return ()
    if not isinstance(age_groups, list | tuple | np.ndarray):
        raise InputError(
            f"{option_name('age_groups')} must be a list of pairs, such as [(15, 19), (40, 49)]."
        )
    is_one_pair = len(age_groups) == 2 and np.isscalar(age_groups[0])
    pairs: Any = [age_groups] if is_one_pair else age_groups
    groups, shown = [], AGES[cases.shown.any(axis=0)]
    for pair in pairs:
        first, last = number_pair(
            f"Each of {option_name('age_groups')}", pair, "(15, 19)", or_equal=True
        )
        if first not in shown or last not in shown:
            raise InputError(
                f"The age group {first:g} to {last:g} must be of whole ages within those that are "
                f"estimated, {shown[0]} to {shown[-1]}."
            )
        groups.append((int(first), int(last)))
    return tuple(dict.fromkeys(groups))


def names_of(groups: Groups) -> tuple[str, ...]:
    return (*TOTALS, *(f"rate_{first}_{last}" for first, last in groups))


def ages_in(groups: Groups) -> Bool[np.ndarray, "groups ages"]:
    ends = np.reshape(groups, (-1, 2, 1))
    return (ends[:, 0] <= AGES) & (ends[:, 1] >= AGES)


def reported_ages(cases: ScheduleGrid, groups: Groups) -> ReportedAges:
    """A group's rate is its births over the women that there are.

    Its ages weigh alike if it has no women, or if it reaches beyond the table's ages.
    """
    inside = ages_in(groups)
    weights = np.where(inside, np.nan_to_num(cases.women)[:, None], 0.0)
    is_known = weights.any(axis=2) & ~(inside & ~cases.is_listed[:, None]).any(axis=2)
    weights = np.where(is_known[:, :, None], weights, inside)
    is_zero = cases.is_exact & (cases.rate == 0)
    weights *= ~is_zero[:, None] / weights.sum(axis=2, keepdims=True)
    return ReportedAges(cases.shown & ~is_zero, AGES + 0.5 * ~cases.reached[:, None], weights)


def varying(cases: ScheduleGrid, report: ReportedAges) -> Bool[np.ndarray, "populations quantity"]:
    """Exact groups fix the TFR, and the rate of any ages that are made up of whole ones."""
    continues = cases.is_exact[:, 1:] & ~cases.opens_row[:, 1:]
    is_single = cases.opens_row & ~np.pad(continues, ((0, 0), (0, 1)))
    rates = report.counts & ~(cases.is_exact & is_single)
    moments = rates.any(axis=1) & (report.counts.sum(axis=1) > 1)
    inside = report.group_weights > 0
    groups = (inside & ~cases.is_exact[:, None]).any(axis=2)
    groups |= ((inside[..., 1:] != inside[..., :-1]) & continues[:, None]).any(axis=2)
    tfr = (cases.shown & ~cases.is_exact).any(axis=1)
    return np.column_stack([tfr, moments, moments, groups, rates])


def totals(rates: Float[Any, "ages draws"], midpoint: Float[Any, " ages"]) -> Float[Any, "3 draws"]:
    xp, centred = namespace(rates), midpoint - CENTRAL_AGE
    tfr, first, second = xp.stack([centred**0, centred, centred**2]) @ rates
    variance = xp.maximum(second / tfr - (first / tfr) ** 2, 0.0)
    return xp.stack([tfr, CENTRAL_AGE + first / tfr, xp.sqrt(variance)])


def reported(rates: Float[Array, "ages draws"], report: ReportedAges) -> Array:
    """The draws of the parameters, and then those of the rates."""
    shown = jnp.where(report.counts[:, None], rates, 0.0)
    return jnp.concatenate([totals(shown, report.midpoint), report.group_weights @ rates, shown])
