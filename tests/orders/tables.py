"""Simulated tables by birth order, and their true figures."""

import numpy as np
import pandas as pd

from tests.orders import formulas
from tools.make_two_regions import BIRTHS, PARITIES, simulate

ORDERS, MIDPOINTS = formulas.labels(5), np.arange(15, 50) + 0.5


def wide(women=2400, seed=0, years=range(2005, 2013), **changes):
    rng = None if seed is None else np.random.default_rng(seed)
    return simulate(women=women, rng=rng, years=np.array(years), **changes)


def long(table):
    """With the women who can have a birth of the row's order, and with all women."""
    keys, women = table.drop(columns=BIRTHS + PARITIES), table[PARITIES].sum(axis=1)
    parts = (
        keys.assign(order=order, births=table[births], women=women, women_of_parity=table[parity])
        for order, births, parity in zip(ORDERS, BIRTHS, PARITIES, strict=True)
    )
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def in_groups(table):
    keys = [name for name in table if name not in BIRTHS + PARITIES]
    return table.assign(age=table["age"] // 5 * 5).groupby(keys, as_index=False).sum()


def rates_of(table):
    """Those of all women and the conditional ones, by year, age and order."""
    births, women = (table[names].to_numpy().reshape(-1, 35, 5) for names in (BIRTHS, PARITIES))
    return births / women.sum(axis=2, keepdims=True), births / np.where(women > 0, women, 1)


def as_rows(figures, axis, first):
    table = pd.DataFrame(figures).rename(index=lambda place: first + place)
    return (
        table.unstack().rename_axis(["parameter", "order", axis]).dropna().reset_index(name="truth")
    )


def true_periods(table):
    return as_rows(formulas.of_periods(*rates_of(table), MIDPOINTS), "year", table["year"].min())


def true_cohorts(table):
    figures = formulas.of_cohorts(rates_of(table)[0], MIDPOINTS)
    return as_rows(figures, "cohort", table["year"].min() - 15)
