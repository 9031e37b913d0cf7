"""The effects of keys and covariates, as ratios of the TFR."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from fertjax.rates.together import model
from fertjax.rates.together.learning import SharedPosterior
from fertjax.rates.together.terms import DIRECTIONS, Terms

COLUMNS = ("term", "value", "ratio", "lower", "upper")


def effects_table(terms: Terms, shared: SharedPosterior, level: float) -> pd.DataFrame:
    """A value's ratio is to the geometric mean of its key's values; a number's is for one unit."""
    basis, rows = model.directions(DIRECTIONS), []
    count = sum(len(family.values) for family in terms.families) * DIRECTIONS
    mean, root = (values[..., values.shape[-1] - count :] for values in shared.effects)
    # The posterior mean, and then one row for each independent error.
    effects = np.vstack([mean, root]).reshape(len(root) + 1, count // DIRECTIONS, DIRECTIONS)
    for family, span in zip(terms.families, terms.spans, strict=True):
        own = effects[:, span]
        own = own / family.unit if family.unit else own - own.mean(axis=1, keepdims=True)
        # A slope is taken where the covariate is at its mean, since its unit can be anything.
        births = shared.schedule * np.exp(own[0] @ basis.T * (not family.unit))
        slopes = births / births.sum(axis=1, keepdims=True) @ basis
        centre = (own[0] * slopes).sum(axis=1) if family.unit else np.log(births.sum(axis=1))
        centre -= 0 if family.unit else centre.mean()
        sd = np.linalg.norm((own[1:] * slopes).sum(axis=2), axis=0)
        rows += [(family.name, *row) for row in zip(family.values, centre, sd, strict=True)]
    for family in terms.finest:
        centre, sd = shared.levels[:, 0] - shared.levels[:, 0].mean(), shared.levels[:, 1]
        rows += [(family.name, *row) for row in zip(family.values, centre, sd, strict=True)]
    table = pd.DataFrame(rows, columns=["term", "value", "centre", "sd"])
    table = table.sort_values(["term", "value"], key=_in_order, kind="stable", ignore_index=True)
    centre, reach = table.pop("centre"), NormalDist().inv_cdf((1 + level) / 2) * table.pop("sd")
    ends = (np.exp(own.astype(float)) for own in (centre, centre - reach, centre + reach))
    return table.assign(**dict(zip(COLUMNS[2:], ends, strict=True)))


def _in_order(column: pd.Series) -> pd.Series:
    """Terms as they came, and values by their text, with shorter numbers first."""
    if column.name == "term":
        return pd.Series(pd.factorize(column)[0])
    return column.map(lambda text: text.zfill(20) if text.isdecimal() else text)
