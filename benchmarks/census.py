"""Simulated censuses whose recent births are incomplete: `python -m benchmarks.census`.

Countries are scored in five folds, each with histories learnt from the other four.
`--development` takes the years that the settings were chosen on.
"""

import sys
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.common import show, timed
from fertjax.rates.census.parities import FIRST_AGES, IN_GROUP
from tools.make_histories import censuses, learn

WOMEN, FOLDS = 20_000, 5


def simulated(keys, rates, parities, years):
    """The censuses, and the true TFR and completeness of each."""
    rng, chosen = np.random.default_rng(0), keys["year"].isin(years) & (keys["tfr"] >= 3)
    truth = keys[chosen].assign(completeness=rng.uniform(0.6, 1.1, chosen.sum()))
    omitted = rng.uniform(0, 0.08, (len(truth), 1)) * (FIRST_AGES - 27.5).clip(0) / 17.5
    births = rates[chosen] @ IN_GROUP.T / 5 * truth[["completeness"]].to_numpy()
    ever_born = parities[chosen] @ IN_GROUP.T / 5 * (1 - omitted)
    table = truth[["m49", "year"]].merge(pd.DataFrame({"age": FIRST_AGES}), "cross")
    counts = {"births": births, "children_ever_born": ever_born}
    drawn = {name: rng.poisson(WOMEN * own).ravel() for name, own in counts.items()}
    return table.assign(women=WOMEN, **drawn), truth


def estimated(table):
    return fj.estimate_rates(table, parities="children_ever_born", progress=False)


def main():
    warnings.simplefilter("ignore", fj.DataWarning)
    keys, *past = censuses()
    years = [1986, 1996, 2006, 2016] if "--development" in sys.argv else [1991, 2001, 2011, 2021]
    table, truth = simulated(keys, *past, years)
    fold, found = dict(zip(keys["m49"].unique(), np.arange(1000) % FOLDS, strict=False)), []
    for number in range(FOLDS):
        others = (keys["m49"].map(fold) != number).to_numpy()
        histories = learn(keys[others], *(own[others] for own in past))
        with patch("fertjax.rates.census.completeness.shipped", return_value=histories):
            found.append(estimated(table[table["m49"].map(fold) == number]))
    rows = pd.concat(own.summary() for own in found).query("parameter == 'tfr'").merge(truth)
    ratios = pd.concat(own.pf_ratios() for own in found).query("age == 20")
    reported = (5 * table["births"] / WOMEN).groupby([table["m49"], table["year"]]).sum()
    rows = rows.merge(ratios[["m49", "year", "ratio"]]).join(reported, ["m49", "year"])
    errors = {"error": "mean", "uncorrected": "births", "P2/F2": "births * ratio"}
    scores = {name: rows.eval(f"abs({own} / tfr - 1)").mean() for name, own in errors.items()}
    scores |= {"held": rows.eval("lower <= tfr <= upper").mean()}
    scores |= pd.concat(own.status() for own in found)["status"].value_counts().to_dict()
    show(f"{len(rows)} censuses", [scores])

    def plain():
        return fj.estimate_rates(table.drop(columns="children_ever_born"), progress=False)

    turns = [[timed(lambda: estimated(table))[1], timed(plain)[1]] for _ in range(2)]
    ours, without = np.min(turns, axis=0)
    show("Seconds", [{"with parities": ours, "without": without, "ratio": ours / without}])


if __name__ == "__main__":
    main()
