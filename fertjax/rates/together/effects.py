"""The effects of keys and covariates, as ratios of the TFR."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from fertjax.latent.learning import SharedPosterior
from fertjax.rates.together.design import Families

COLUMNS = ("term", "value", "ratio", "lower", "upper")


def effects_table(families: Families, learnt: SharedPosterior, level: float) -> pd.DataFrame:
    """A value's ratio is to the geometric mean of its key's values; a number's is for one unit."""
    basis, rows = learnt.departure.basis, []
    # The posterior mean, and then one row for each independent error.
    of_all = np.vstack([learnt.mean.levels, learnt.root.levels.T])
    of_all = of_all.reshape(len(of_all), len(families.family_of), basis.shape[1])
    for number, (name, values, unit) in enumerate(families.with_levels):
        effects = of_all[:, families.family_of == number]
        effects = effects / unit if unit else effects - effects.mean(axis=1, keepdims=True)
        # A slope is taken where the covariate is at its mean, since its unit can be anything.
        births = learnt.schedule * np.exp(effects[0] @ basis.T * (not unit))
        slopes = births / births.sum(axis=1, keepdims=True) @ basis
        centre = (effects[0] * slopes).sum(axis=1) if unit else np.log(births.sum(axis=1))
        centre -= 0 if unit else centre.mean()
        sd = np.linalg.norm((effects[1:] * slopes).sum(axis=2), axis=0)
        rows += [(name, *row) for row in zip(values, centre, sd, strict=True)]
    for name, values, _ in families.finest:
        centre, sd = learnt.log_ratios.T
        rows += [(name, *row) for row in zip(values, centre - centre.mean(), sd, strict=True)]
    table = pd.DataFrame(rows, columns=["term", "value", "centre", "sd"])
    table = table.sort_values(["term", "value"], key=_in_order, kind="stable", ignore_index=True)
    centre, reach = table.pop("centre"), NormalDist().inv_cdf((1 + level) / 2) * table.pop("sd")
    ends = (
        np.exp(log_ratio.astype(float)) for log_ratio in (centre, centre - reach, centre + reach)
    )
    return table.assign(**dict(zip(COLUMNS[2:], ends, strict=True)))


def _in_order(column: pd.Series) -> pd.Series:
    """Terms as they came, and values by their text, with shorter numbers first."""
    if column.name == "term":
        return pd.Series(pd.factorize(column)[0])
    return column.map(lambda text: text.zfill(20) if text.isdecimal() else text)
