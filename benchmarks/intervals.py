"""How much of the posterior the 95% intervals of ok fits hold, on seven age groups.

python -m benchmarks.intervals [CURVE ...]

The referee is quadrature, for the curves that `tests/schedules/quadrature.py` has. No schedule is
left out for being hard.
"""

import sys

import numpy as np

import fertjax as fj
from benchmarks.common import show
from tests.schedules.quadrature import MODELS, held

EVERY = 5


def measure(table, curve):
    fit, shares = fj.fit_schedules(table, curve=curve, progress=False), []
    summary = fit.summary().set_index("parameter")
    places = fit.status().query("status == 'ok'")["m49"]
    for place in places:
        observed = table.loc[table["m49"] == place, "rate"].to_numpy()
        shares += held(curve, observed, summary[summary["m49"] == place]).values()
    shares = 100 * np.array(shares)
    row = {"curve": curve, "schedules": table["m49"].nunique(), "ok": len(places)}
    return row | {
        "held": shares.mean(),
        "worst": shares.min(),
        "off_by_2.5": np.mean(abs(shares - 95) > 2.5),
    }


def main():
    table = fj.read_schedules("wpp2022", where={"year": 1999}).query("15 <= age < 50")
    table = table[table.groupby("m49").ngroup() % EVERY == 2]
    show("wpp2022 in 1999, ages 15 to 49", [measure(table, n) for n in sys.argv[1:] or MODELS])


if __name__ == "__main__":
    main()
