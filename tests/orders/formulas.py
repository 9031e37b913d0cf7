"""The Human Fertility Database's formulas, written out for rates by year, age and order."""

import numpy as np


def labels(count):
    return [*map(str, range(1, count)), f"{count}+"]


def life_table(conditional):
    """Each order's births to one woman, from one year's rates by age and order."""
    orders = conditional.shape[1]
    women, children = np.eye(orders)[0], np.zeros(orders)
    for m in conditional:
        q, births = m / (1 + m / 2), np.zeros(orders)
        for parity in range(orders):
            lived = women[parity]
            if parity > 0:
                lived += women[parity - 1] * q[parity - 1] / 2
            if parity < orders - 1:
                lived -= women[parity] * q[parity] / 2
            births[parity] = lived * m[parity]
        women = women + np.append(0, births[:-1]) - np.append(births[:-1], 0)
        children += births
    return children


def _named(name, of_orders, of_all):
    found = dict(zip(labels(of_orders.shape[1]), of_orders.T, strict=True)) | {"all": of_all}
    return {(name, order): values for order, values in found.items()}


def _of_families(children):
    ratios = children / np.column_stack([np.ones(len(children)), children[:, :-1]])
    found = {("progression", str(n)): ratios[:, n - 1] for n in range(1, children.shape[1])}
    return found | {("childlessness", "all"): 1 - children[:, 0]}


def _sums(name, rates, midpoints):
    total, moment = rates.sum(axis=1), midpoints @ rates
    mean_age = moment / np.where(total > 0, total, np.nan)
    found = _named(name, total, total.sum(axis=1))
    return found | _named("mean_age", mean_age, moment.sum(axis=1) / total.sum(axis=1)), mean_age


def of_periods(rates, conditional, midpoints):
    """By parameter and order. The first and the last year have no adjusted TFR."""
    found, mean_age = _sums("tfr", rates, midpoints)
    delay = np.full(mean_age.shape, np.nan)
    delay[1:-1] = np.nan_to_num(mean_age[2:] - mean_age[:-2]) / 2
    adjusted = rates.sum(axis=1) / np.where(np.isclose(delay, 1), np.nan, 1 - delay)
    found |= _named("tempo_adjusted_tfr", adjusted, adjusted.sum(axis=1))
    children = np.array([life_table(year) for year in conditional])
    return found | _named("life_table_tfr", children, children.sum(axis=1)) | _of_families(children)


def of_cohorts(rates, midpoints):
    """Of those who have the first age in the first year, and later ones that the years cover."""
    years, ages, _ = rates.shape
    along = np.array(
        [[rates[first + a, a] for a in range(ages)] for first in range(years - ages + 1)]
    )
    along = (along[:-1] + along[1:]) / 2
    return _sums("completed_fertility", along, midpoints)[0] | _of_families(along.sum(axis=1))
