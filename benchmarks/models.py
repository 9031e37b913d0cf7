"""A user's small model: ESS per second beside nutpie and NumPyro's NUTS, uneven lengths, and scale.

python -m benchmarks.models [makeham | lengths | scale ...]

The peers get the same density, compiled once, and start at the prior's centre. The ESS of a
population is that of its worst parameter. Only fertjax's fits that are ok count.
"""

import sys

import jax
import numpy as np
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_median

import fertjax as fj
from benchmarks import peers
from benchmarks.common import process, show, timed
from examples.own_model import districts, makeham

PEER_POPULATIONS = 16


def pymc_makeham(pm, pt, age, deaths, exposure):
    background, level = pm.HalfNormal("background", 0.002), pm.LogNormal("level", -4, 1)
    expected = exposure * (background + level * pt.exp(pm.Normal("slope", 0.1, 0.02) * (age - 70)))
    return deaths, expected


def columns_of(table):
    for _, rows in table.groupby("place"):
        yield {name: rows[name].to_numpy(float) for name in table.columns.drop("place")}


def quantities(posterior):
    """From arrays of chains, draws and any shape, to quantities by chains and draws."""
    parts = (np.asarray(own).reshape(peers.CHAINS, peers.DRAWS, -1) for own in posterior)
    return np.moveaxis(np.concatenate(list(parts), axis=2), 2, 0)


def nutpie_peer(build, table):
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        data = {name: pm.Data(name, own) for name, own in next(columns_of(table)).items()}
        observed, expected = build(pm, pt, **data)
        pm.Potential("fit", pt.sum(observed * pt.log(expected) - expected))
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())

    def sample(low_rank, seed, columns):
        names = [own.name for own in model.free_RVs]
        return peers.nutpie_draws(compiled.with_data(**columns), seed, low_rank, names)

    run = peers.at_its_best(sample, list(columns_of(table)), ())
    return lambda: run()[0]


def vmap_peer(model, table):
    def chains(seed, columns):
        settings = {"num_warmup": peers.TUNE, "num_samples": peers.DRAWS, "progress_bar": False}
        kernel = NUTS(model, init_strategy=init_to_median)
        mcmc = MCMC(kernel, num_chains=peers.CHAINS, chain_method="vectorized", **settings)
        mcmc.run(jax.random.key(seed), **columns)
        return list(mcmc.get_samples(group_by_chain=True).values())

    every = jax.tree.map(lambda *own: np.array(own), *columns_of(table))
    halves = [
        (np.arange(n, PEER_POPULATIONS, 2), jax.tree.map(lambda x, n=n: x[n::2], every))
        for n in (0, 1)
    ]
    with jax.enable_x64(True):
        compiled = jax.jit(jax.vmap(chains)).lower(*halves[0]).compile()

    def sample(*half):
        with jax.enable_x64(True):
            return [quantities(own) for own in zip(*compiled(*half), strict=True)]

    return lambda: peers.in_threads(sample, halves, ())[0]


def race(title, model, build, table):
    def ours():
        status = fj.fit_model(model, table, by="place", progress=False).status()
        shares.append((status["status"] == "ok").mean())
        return status.query("status == 'ok'")["ess"].sum()

    few, shares = table[table["place"] < PEER_POPULATIONS], []
    runs = {"fertjax": ours, "nutpie": nutpie_peer(build, few), "NUTS, vmap": vmap_peer(model, few)}
    ours()
    rows = pd.DataFrame([timed(run) for run in runs.values()], list(runs), ["ess", "seconds"])
    rows = rows.eval("ess_per_s = ess / seconds").reset_index(names="sampler")
    show(
        f"{title}: {shares[-1]:.1%} ok", rows.assign(ratio=rows["ess_per_s"][0] / rows["ess_per_s"])
    )


FIT = """
import sys, fertjax as fj
from examples.own_model import districts, makeham
table = districts(int(sys.argv[1]))[0].query(f"age < 90 - place % {sys.argv[2]}")
fj.fit_model(makeham, table, by="place")
"""


def lengths():
    rows = [{"lengths": n} | process("-c", FIT, 1000, n, FERTJAX_CACHE="") for n in (1, 21)]
    show("Makeham, 1,000 populations: a first call, with nothing cached", rows)


def scale():
    process("-c", FIT, 1000, 1)
    rows = [{"populations": n} | process("-c", FIT, n, 1) for n in (2000, 20_000)]
    show("Makeham: a whole process, compiled", rows)


def main():
    jobs = {
        "scale": scale,
        "makeham": lambda: race("Makeham", makeham, pymc_makeham, districts(1000)[0]),
        "lengths": lengths,
    }
    for name in sys.argv[1:] or jobs:
        jobs[name]()


if __name__ == "__main__":
    main()
