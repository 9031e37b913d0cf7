"""ESS per second, table in to summary out, beside nutpie and NumPyro's NUTS in the same run.

python -m benchmarks.schedules [WORKLOAD ...]

Of fertjax's fits only those that are ok count, and of a peer's, all.
The peers fit one population after another, so their rate is measured on a sample of them.
`compile_s` is the time of building and a first run, less that of a later run.
`ratio` is fertjax's rate over the peer's.
`gap_sd` is the largest difference from fertjax in the first population's posterior means.
"""

import sys
import time
from functools import partial

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks import ceiling, peers
from benchmarks.common import middle_turn, shared, show, skipped_without_data, stolen_seconds
from fertjax.timing.problems import batch_of
from fertjax.timing.simulation import simulated_schedules

POPULATIONS, PEER_POPULATIONS, REPEATS = 2048, 16, 3
BINOMIAL = {"likelihood": "binomial", "age_point": "label"}


def fertjax_sampler(options):
    def run(table):
        function = fj.fit_schedules if options is not None else fj.estimate_rates
        fit = function(table, progress=False, **options or {})
        ess = fit.status().query("status == 'ok'")["ess"].sum()
        return ess, fit.summary().query("id == 0").set_index("parameter")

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
        "nutpie": partial(peers.nutpie_rates, few)
        if options is None
        else partial(peers.nutpie_sampler, few, options),
    }
    if with_others:
        builders |= {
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
    ratios = {
        name: [turn["fertjax"]["ess_per_s"] / turn[name]["ess_per_s"] for turn in turns]
        for name in firsts
    }
    middle = middle_turn(ratios["nutpie"])
    for name, row in turns[middle].items():
        row = {"sampler": name, "compile_s": cold[name] - row["run_s"]} | row
        if own := ratios.get(name):
            gaps = (pd.Series(firsts[name]) - posterior["mean"]).abs() / posterior["sd"]
            row |= {"ratio": own[middle], "least": min(own), "most": max(own)}
            row |= {"gap_sd": gaps.max()}
        rows.append(row | {"ess_per_s": round(row["ess_per_s"])})
    if with_others:
        bare = ceiling.evaluations_per_second(table)
        rows.append(
            {"sampler": "C, likelihood", "ess_per_s": bare, "ratio": rows[0]["ess_per_s"] / bare}
        )
    show(title, rows)


def spread(table, count):
    """So many populations, evenly through the table."""
    table = batch_of(table, table.groupby(list(table.columns[: list(table).index("age")])).ngroups)
    return batch_of(table[table["id"] % ((table["id"].max() + 1) // count) == 0], count)


def workloads():
    """A name, a title, the table, and the options of `fit_schedules`, or None to estimate."""
    nine, skewed = fj.read_schedules("wpp2022"), {"curve": "skew_normal"}
    seven, simulated = nine.query("15 <= age < 50"), simulated_schedules(POPULATIONS)
    yield "nine", "Hadwiger, wpp2022", spread(nine, POPULATIONS), {}
    yield "seven", "Hadwiger, wpp2022 at 15 to 49", spread(seven, POPULATIONS), {}
    yield "skew-nine", "Skew-normal, wpp2022", spread(nine, 512), skewed
    yield "skew-seven", "Skew-normal, wpp2022 at 15 to 49", spread(seven, 512), skewed
    with skipped_without_data():
        path = shared("schedules/hfd_asfrRR.txt")
        hfd = spread(fj.read_schedules(path).query("15 <= age < 50"), 512)

        def sample(women):
            births = np.random.default_rng(0).binomial(women, hfd["rate"])
            return hfd.drop(columns="rate").assign(births=births, exposure=women)

        yield "small", "Skew-normal, HFD at 30 women an age", sample(30), skewed
        yield "mixture", "Hadwiger mixture, HFD", spread(hfd, 128), {"curve": "hadwiger_mixture"}
        yield "estimate", "estimate_rates, HFD at 300 women an age", sample(300), None
    yield "simulated", "Hadwiger, simulated binomial", simulated, BINOMIAL


def main():
    for name, title, table, options in workloads():
        if name in sys.argv[1:] or not sys.argv[1:]:
            compare(title, table, options, with_others=name == "simulated" and not sys.argv[1:])


if __name__ == "__main__":
    main()
