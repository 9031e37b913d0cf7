"""ESS per second, table in to summary out, beside nutpie and NumPyro's NUTS in the same run.

The peers fit one population after another, so their rate is measured on a sample of them.
`compile_s` is the time of building and a first run, less that of a later run.
`ratio` is fertjax's rate over the peer's.
`gap_sd` is the largest difference from fertjax in the first population's posterior means.
"""

import time
from functools import partial

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks import ceiling, peers
from benchmarks.common import shared, show, stolen_seconds
from fertjax.schedules.benchmark import batch_of
from fertjax.schedules.simulation import simulated_schedules

POPULATIONS, PEER_POPULATIONS, REPEATS = 4096, 32, 5
BINOMIAL = {"likelihood": "binomial", "age_point": "label"}


def fertjax_sampler(options):
    def run(table):
        fit = fj.fit_schedules(table, progress=False, **options)
        return fit.status()["ess"].sum(), fit.summary().query("id == 0").set_index("parameter")

    return run


def measure(run, table):
    start, cpu, stolen = time.perf_counter(), time.process_time(), stolen_seconds()
    ess, _ = run(table)
    seconds = time.perf_counter() - start
    return {
        "run_s": seconds,
        "cores_busy": (time.process_time() - cpu) / seconds,
        "cores_stolen": (stolen_seconds() - stolen) / seconds,
        "ess_per_s": ess / seconds,
    }


def compare(title, table, options, with_others=False):
    few = table[table["id"] % (table["id"].nunique() // PEER_POPULATIONS) == 0][
        : PEER_POPULATIONS * table["age"].nunique()
    ]
    runs, cold, firsts = {}, {}, {}
    builders = {
        "fertjax": partial(fertjax_sampler, options),
        "nutpie": partial(peers.nutpie_sampler, few, options),
    }
    if with_others:
        builders |= {
            "nutpie, plain loop": lambda: partial(runs["nutpie"], threads=1),
            "NumPyro NUTS, looped": partial(peers.numpyro_sampler, few, options),
            "NumPyro NUTS, vmap": partial(peers.numpyro_sampler, few, options, batch=16),
        }
    tables = dict.fromkeys(builders, few) | {"fertjax": table}
    for name, build in builders.items():
        began = time.perf_counter()
        runs[name] = build()
        firsts[name] = runs[name](tables[name])[1]
        cold[name] = time.perf_counter() - began

    # The samplers take turns, so that a slow spell of the machine falls on all alike.
    turns = [{name: measure(runs[name], tables[name]) for name in runs} for _ in range(REPEATS)]
    posterior, rows = firsts.pop("fertjax"), []
    for name in runs:
        row = pd.DataFrame(turn[name] for turn in turns).median().to_dict()
        row = {"sampler": name, "compile_s": cold[name] - row["run_s"]} | row
        if name in firsts:
            ratios = [turn["fertjax"]["ess_per_s"] / turn[name]["ess_per_s"] for turn in turns]
            gaps = (pd.Series(firsts[name]) - posterior["mean"]).abs() / posterior["sd"]
            row |= {"ratio": np.median(ratios), "least": min(ratios), "most": max(ratios)}
            row |= {"gap_sd": gaps.max()}
        rows.append(row | {"ess_per_s": round(row["ess_per_s"])})
    if with_others:
        bare = ceiling.evaluations_per_second(table)
        rows.append(
            {"sampler": "C, likelihood", "ess_per_s": bare, "ratio": rows[0]["ess_per_s"] / bare}
        )
    show(title, rows)


def main():
    table = simulated_schedules(POPULATIONS)
    compare("Hadwiger, binomial", table, BINOMIAL, with_others=True)
    compare("Hadwiger, binomial, copula prior", table, BINOMIAL | {"prior": "copula"})
    compare("Skew-normal, binomial", table, BINOMIAL | {"curve": "skew_normal"})
    if path := shared("schedules/hfd_asfrRR.txt"):
        compare("Hadwiger, quasi, HFD", batch_of(fj.read_schedules(path), 2585), {})


if __name__ == "__main__":
    main()
