"""How much of the posterior the 95% intervals of ok fits hold, on seven age groups.

python -m benchmarks.intervals [CURVE ...]

The reference is a long random walk, which shares no proposal with the default sampler. Schedules
on which it does not converge itself are left out.
"""

import sys

import numpy as np

import fertjax as fj
from benchmarks.common import show
from fertjax.schedules.curves import CURVES

REFERENCE = {"sampler": "metropolis", "chains": 32, "draws": 500, "thin": 60, "warmup": 6000}
EVERY = {"hadwiger": 6, "skew_normal": 6}


def measure(table, curve):
    table = table[table.groupby("m49").ngroup() % EVERY.get(curve, 20) == 0]
    fit, reference = (
        fj.fit_schedules(table, curve=curve, progress=False, **options)
        for options in ({}, REFERENCE)
    )
    is_ok, checks = fit.status()["status"] == "ok", reference.status()
    used = (is_ok & (checks["r_hat"] <= 1.02) & (checks["ess"] >= 2000)).to_numpy()
    draws, held = reference.to_datatree()["posterior"], []
    for name, rows in fit.summary().groupby("parameter"):
        values = draws[name].transpose("chain", "draw", ...).to_numpy().reshape(-1, len(used))
        inside = (rows["lower"].to_numpy() <= values) & (values <= rows["upper"].to_numpy())
        held.extend(100 * inside.mean(axis=0)[used])
    row = {"curve": curve, "schedules": len(used), "ok": is_ok.sum(), "compared": used.sum()}
    if not held:
        return row
    return row | {"held": np.mean(held), "off_by_2.5": np.mean(np.abs(np.array(held) - 95) > 2.5)}


def main():
    table = fj.read_schedules("wpp2022", where={"year": 1999}).query("15 <= age < 50")
    names = [n for n, curve in CURVES.items() if len(curve.parameters) < 6 and not curve.two_humps]
    show("wpp2022 in 1999, ages 15 to 49", [measure(table, n) for n in sys.argv[1:] or names])


if __name__ == "__main__":
    main()
