"""Birth orders: against the HFD's own figures, against known truth in small samples, and in time.

python -m benchmarks.orders [published | small | last_year | speed]

Each country is scored with priors that were learnt from the other countries.
"""

import sys
import warnings
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.common import shared, show, skipped_without_data, timed
from tests.orders import formulas
from tools.make_orders import make_orders

YEARS, SIZES, REPEATS = 20, (300, 3000), 8
BIRTHS = ["births_1", "births_2", "births_3", "births_4", "births_5p"]
WOMEN = [f"exposure_parity_{parity}" for parity in (0, 1, 2, 3, "4p")]
SCORED = ["tempo_adjusted_tfr", "childlessness", "life_table_tfr", "tfr"]


@cache
def counts():
    return pd.read_csv(shared("orders/hfd_counts_by_order.csv.gz"))


@cache
def priors_without(country):
    return make_orders(counts().query("country != @country"), lasts=[5])


def estimated(table, **options):
    with patch("fertjax.orders.api.shipped", return_value=priors_without(table["country"].iloc[0])):
        return fj.estimate_orders(table, together="year", progress=False, **options)


def of_all_orders(result):
    return result.summary().query("order == 'all'").merge(result.status()[["year", "status"]])


def published():
    results = [estimated(table) for _, table in counts().groupby("country")]
    ours = pd.concat(map(of_all_orders, results)).set_index(["parameter", "country", "year"])
    theirs = pd.read_csv(shared("orders/hfd_published_periods.csv"), index_col=["Code", "Year"])
    theirs = theirs.rename_axis(["country", "year"]).eval("childless = 1 - PATFR1")
    gaps = {
        name: ours["mean"][name] - theirs[column]
        for name, column in zip(SCORED, ("adjTFR", "childless", "PATFR", "TFR"), strict=True)
    }
    cohorts = pd.concat(result.cohorts() for result in results if len(result.cohorts()))
    cohorts = cohorts.query("order == 'all'").set_index(["parameter", "country", "cohort"])["mean"]
    theirs = pd.read_csv(shared("orders/hfd_published_cohorts.csv"), index_col=["Code", "Cohort"])
    theirs = theirs.rename_axis(["country", "cohort"])
    gaps["cohorts' completed_fertility"] = cohorts["completed_fertility"] - theirs["CCF"]
    gaps["cohorts' childlessness"] = cohorts["childlessness"] - (1 - theirs["CCF1"])
    rows = [
        {
            "figure": name,
            "count": gap.count(),
            "median gap": gap.abs().median(),
            "nine in ten": gap.abs().quantile(0.9),
        }
        for name, gap in gaps.items()
    ]
    show(f"Whole countries: {ours['status']['tfr'].value_counts().to_dict()}", rows, digits=4)


def last_years():
    for _, table in counts().query("15 <= age <= 49").groupby("country"):
        if table["year"].nunique() >= YEARS:
            yield table[table["year"] > table["year"].max() - YEARS]


def sampled(table, women, rng):
    """So many women an age, with the whole country's parities and rates."""
    scaled = table[[*BIRTHS, *WOMEN]].mul(women / table["exposure"], axis=0)
    scaled[BIRTHS] = rng.poisson(scaled[BIRTHS])
    return table[["country", "year", "age"]].assign(exposure=women).join(scaled)


def by_formula(table, width=0.0):
    """The figures of the counts, first smoothed over the years by a Gaussian kernel of this sd."""
    years = table["year"].unique()
    kernel = np.exp(-0.5 * ((years[:, None] - years) / (width + 1e-9)) ** 2)
    births, by_parity, women = (
        np.tensordot(kernel, table[names].fillna(0).to_numpy().reshape(len(years), 35, -1), 1)
        for names in (BIRTHS, WOMEN, ["exposure"])
    )
    conditional = np.divide(births, by_parity, out=0 * births, where=by_parity > 0)
    figures = formulas.of_periods(births / women, conditional, np.arange(15, 50) + 0.5)
    figures = pd.DataFrame({name: figures[name, "all"] for name in SCORED}, years)
    return figures.stack().dropna().rename_axis(["year", "parameter"])


def small():
    for women in SIZES:
        rng, parts, widths = np.random.default_rng(women), [], np.arange(0, 4.1, 0.25)
        for table in list(last_years()) * REPEATS:
            sample = sampled(table, women, rng)
            others = {f"kernel {width}": by_formula(sample, width) for width in widths}
            ours = of_all_orders(estimated(sample)).set_index(["year", "parameter"])
            parts.append(
                ours.join(pd.DataFrame(others | {"truth": by_formula(table)}), how="inner")
            )
        rows = []
        for name, scored in pd.concat(parts).groupby("parameter"):
            errors = scored.filter(regex="^mean$|kernel").sub(scored["truth"], axis=0).abs().mean()
            rows.append(
                {
                    "figure": name,
                    "error": errors["mean"],
                    "held": scored.eval("lower <= truth <= upper").mean(),
                }
                | {"raw": errors["kernel 0.0"], "best kernel": errors.drop("mean").min()}
            )
        show(f"{women:,} women an age: {scored['status'].value_counts().to_dict()}", rows, digits=4)


def last_year():
    """The adjusted TFR of the last of 12 years, against what the next year's counts then gave."""
    rng, parts = np.random.default_rng(0), []
    for _, table in counts().query("15 <= age <= 49").drop(columns="births").groupby("country"):
        truth = by_formula(table).xs(SCORED[0], level="parameter")
        for last, women in product(truth.index[11::3], SIZES):
            sample = sampled(table[table["year"].between(last - 11, last)], women, rng)
            rows = of_all_orders(estimated(sample.drop(columns=WOMEN)))
            rows = rows[(rows["year"] == last) & (rows["parameter"] == SCORED[0])]
            parts.append(rows.assign(women=women, truth=truth[last]))
    scored = pd.concat(parts).eval("bias = mean - truth\nheld = lower <= truth <= upper")
    scored = scored.assign(error=scored["bias"].abs()).groupby("women")[["bias", "error", "held"]]
    show("The last year's adjusted TFR", scored.mean().reset_index())


def seconds(job, tables):
    return timed(lambda: [job(table, together="year", progress=False) for table in tables])[1]


def one_turn(tables):
    """The seconds for the totals, for the orders, and for those with their life tables."""
    totals = [x.drop(columns=BIRTHS + WOMEN).assign(births=x[BIRTHS].sum(axis=1)) for x in tables]
    return (
        seconds(fj.estimate_rates, totals),
        seconds(fj.estimate_orders, [x.drop(columns=WOMEN) for x in tables]),
        seconds(fj.estimate_orders, tables),
    )


def speed():
    """Each turn has new samples, since chance decides which series are drawn again."""
    rows = []
    for women, calls in product(SIZES, ("one each", "one for all")):
        rng, turns = np.random.default_rng(women), []
        for _ in range(1 + REPEATS):
            samples = [sampled(table, women, rng) for table in last_years()]
            turns.append(one_turn(samples if calls == "one each" else [pd.concat(samples)]))
        peer, orders, with_life_tables = np.mean(turns[1:], axis=0)  # The first turn compiles.
        rows.append(
            {"women": women, "calls": calls, "seconds for the totals": peer}
            | {"ratio": orders / peer, "with life tables": with_life_tables / peer}
        )
    show("The time of 11 countries, compiled", rows, digits=2)


def main():
    warnings.simplefilter("ignore", fj.DataWarning)
    parts = [published, small, last_year, speed]
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        with skipped_without_data():
            part()


if __name__ == "__main__":
    main()
