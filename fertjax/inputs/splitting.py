"""Rates at single ages from those of groups, by a spline that knows nothing of fertility."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from fertjax.reading.populations import Populations

ROUNDS = 2


def split_groups(
    edges: Int[np.ndarray, " edges"], rates: Float[np.ndarray, "schedules groups"]
) -> np.ndarray:
    """Hyman's monotone spline through the cumulated rates, which keeps each group's total."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    if (np.diff(edges) == 1).all():
        return rates
    cumulated = np.pad(np.cumsum(rates * np.diff(edges), axis=1), ((0, 0), (1, 0)))
    beside = np.pad(rates, ((0, 0), (1, 1)), "edge")
    slopes = CubicSpline(edges, cumulated, axis=1)(edges, 1).clip(
        0, 3 * np.minimum(beside[:, 1:], beside[:, :-1])
    )
    return np.diff(
        CubicHermiteSpline(edges, cumulated, slopes, axis=1)(np.arange(edges[0], edges[-1] + 1))
    ).clip(0)


def _exposure_factors(
    widths: Int[np.ndarray, " groups"],
    rates: Float[np.ndarray, "schedules groups"],
    shares: Float[np.ndarray, "schedules ages"],
) -> Float[np.ndarray, "schedules groups"]:
    """Each group's rate weighted by its women, over the plain mean of its ages' rates."""
    edges, factors = np.append(0, np.cumsum(widths)), np.ones_like(rates)
    for _ in range(ROUNDS):
        singles = split_groups(edges, rates / factors)
        weighted = np.add.reduceat(singles * shares, edges[:-1], axis=1)
        factors = np.divide(weighted * factors, rates, out=factors.copy(), where=weighted > 0)
    return factors


def allow_for_uneven_women(found: Populations) -> Populations:
    """Where births come in groups and women by single ages, correct each group's exposure.

    Births over women is a mean of the ages' rates that is weighted by their women, and a TFR needs
    the plain mean. With the corrected exposure the same births give that.
    """
    if "first_single" not in found.rows:
        return found
    rows, singles = found.rows, found.single_women
    first, width = rows["first_single"].to_numpy(int), rows["age_width"].to_numpy().astype(int)
    exposure, rate = rows["exposure"].to_numpy(), rows["rate"].to_numpy()
    start, sums = np.ceil(rows["age"].to_numpy()), np.append(0, np.cumsum(singles))
    # An open group's width or women may have been changed since they were joined.
    total = sums[(first + width).clip(max=len(singles))] - sums[first]
    first = np.where((first >= 0) & np.isclose(total, exposure), first, -1)
    factors, women_by_age = np.ones(len(rows)), {}
    layouts: dict[tuple[int, ...], list[np.ndarray]] = {}
    for of_schedule in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(found.owner)) + 1):
        is_unbroken = (np.diff(start[of_schedule]) == width[of_schedule][:-1]).all() and (
            width[of_schedule] > 0
        ).all()
        if (
            len(of_schedule) > 2
            and is_unbroken
            and (first[of_schedule] >= 0).any()
            and (rate[of_schedule] >= 0).all()
        ):
            layouts.setdefault(tuple(width[of_schedule]), []).append(of_schedule)
    for widths, members in layouts.items():
        of_schedule = np.array(members)
        row = np.repeat(of_schedule, widths, axis=1)
        within = np.concatenate([np.arange(size) for size in widths])
        women = singles[(first[row] + within).clip(0, len(singles) - 1)]
        women = np.where(first[row] >= 0, women, exposure[row] / width[row])
        factors[of_schedule] = _exposure_factors(
            np.array(widths), rate[of_schedule], women / exposure[row]
        )
        for head, values in zip(of_schedule[:, 0], women, strict=True):
            women_by_age[int(found.owner[head])] = int(start[head]), values
    found = replace(found, women_by_age=women_by_age).without_columns("first_single")
    found = found.with_columns(exposure=exposure * factors, rate=rate / factors)
    if not np.allclose(factors, 1):
        found = found.with_notes("the groups' exposures allow for their women by single ages")
    return found
