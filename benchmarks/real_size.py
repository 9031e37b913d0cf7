"""Users' models of real size: speed beside nutpie, agreement with it, and a first call.

python -m benchmarks.real_size [speed | accuracy | first_call] [MODEL ...]

The ESS of a population is that of its worst parameter, and only fertjax's fits that are ok count.
Both sides use every core, and pay for the same diagnostics.
"""

import sys
from functools import partial

import numpy as np

import fertjax as fj
from benchmarks import peers
from benchmarks.common import middle_turn, process, show, timed
from fertjax.compute.chunks import in_parallel
from fertjax.timing.posteriors import MODELS

PARAMETERS_IN_ALL, PEER_POPULATIONS, CHECKED_POPULATIONS, TURNS = 20_000, 16, 8, 3
"""A model gets as many populations as have that many parameters between them."""
SLOW = {"lee_carter": 48, "regional_slopes": 16, "transition": 16}
SLOW |= dict.fromkeys(["sparse_traits", "small_areas", "birth_intervals", "migration"], 64)
OTHER_FORM = {"centred_hierarchy": "hierarchy"}
"""The peer takes the faster of the two."""
CAREFUL = {"tune": 1000, "draws": 5000, "target_accept": 0.98}


class PyMCPriors:
    def normal(self, name, mean, sd, *shape):
        import pymc as pm

        # Beside the priors' centre, since a gradient of exactly zero spoils nutpie's first scales.
        start = np.full(shape, mean + 0.01 * sd if np.isscalar(sd) else 0.01)
        return pm.Normal(name, mean, sd, shape=shape, initval=start)

    def half_normal(self, name, sd, *shape):
        import pymc as pm

        return pm.HalfNormal(name, sd, shape=shape)

    def uniform(self, name, low, high):
        import pymc as pm

        return pm.Uniform(name, low, high, initval=0.49 * low + 0.51 * high)


def nutpie_sampler(name, y):
    """`sample(low_rank, seed, y)`, and the names of the parameters."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as built:
        linear = MODELS[name].predictor(PyMCPriors(), pt)
        total = pt.softplus(linear) if MODELS[name].is_binary else pt.exp(linear)
        pm.Potential("fit", pt.sum(pm.Data("y", y) * linear - total))
    compiled = nutpie.compile_pymc_model(built, jitter_rvs=set())
    names = [site.name for site in built.free_RVs]

    def sample(low_rank, seed, y, **settings):
        return peers.nutpie_draws(compiled.with_data(y=y), seed, low_rank, names, **settings)

    return sample, names


def first_counts(table, count):
    return list(table["y"].to_numpy(float).reshape(table["place"].nunique(), -1)[:count])


def fitted(name, table):
    return fj.fit_model(MODELS[name].in_numpyro, table, by="place", progress=False)


def speed(name):
    size = sum(values.size for values in MODELS[name].simulated(1)[1].values())
    table, _ = MODELS[name].simulated(SLOW.get(name, PARAMETERS_IN_ALL // size))
    ys = first_counts(table, PEER_POPULATIONS)
    forms = {name, OTHER_FORM.get(name, name)}
    rivals = [peers.at_its_best(nutpie_sampler(form, ys[0])[0], ys, ()) for form in forms]
    fitted(name, table)
    ours, theirs = [], []
    for _ in range(TURNS):
        status, seconds = timed(lambda: fitted(name, table).status())
        ours.append(status.query("status == 'ok'")["ess"].sum() / seconds)
        theirs.append(max(ess / seconds for (ess, _), seconds in map(timed, rivals)))
    ratios = np.divide(ours, theirs)
    middle = middle_turn(ratios)
    return {
        "populations": len(status),
        "share_ok": (status["status"] == "ok").mean(),
        "fertjax": round(ours[middle]),
        "nutpie": round(theirs[middle]),
        "ratio": ratios[middle],
        "lowest": ratios.min(),
        "highest": ratios.max(),
    }


def accuracy(name):
    """The largest gaps from long runs of nutpie with small steps: of a mean, and of an sd."""
    table, _ = MODELS[name].simulated(CHECKED_POPULATIONS)
    ys, form = first_counts(table, CHECKED_POPULATIONS), OTHER_FORM.get(name, name)
    sample, _ = nutpie_sampler(form, ys[0])
    draws = np.array(in_parallel(partial(sample, True, 1, **CAREFUL), ys))
    if form != name:  # NUTS cannot enter the neck of the centred form.
        draws[:, 2:] = draws[:, :1] + draws[:, 1:2] * draws[:, 2:]
    summary = fitted(name, table).summary()
    mean, sd = draws.mean(axis=(2, 3)).ravel(), draws.std(axis=(2, 3)).ravel()
    gaps = np.abs(summary["mean"] - mean) / sd, np.abs(summary["sd"] / sd - 1)
    return {"mean_gap": gaps[0].max(), "sd_gap": gaps[1].max()}


FIRST_CALL = """
import sys, fertjax as fj
from fertjax.timing.posteriors import MODELS
model = MODELS[sys.argv[1]]
fj.fit_model(model.in_numpyro, model.simulated(8)[0], by="place").status()
"""


def first_call(name):
    """A whole process with nothing cached, beside one that only imports."""
    bare = process("-c", "import jax, numpyro, pandas")["seconds"]
    return process("-c", FIRST_CALL, name, FERTJAX_CACHE="") | {"bare_import": bare}


def main():
    parts = {"first_call": first_call, "speed": speed, "accuracy": accuracy}
    names = [name for name in sys.argv[1:] if name not in parts] or MODELS
    for part in [part for part in parts if part in sys.argv] or parts:
        for name in names:
            show(f"{name}: {part}", [parts[part](name)])


if __name__ == "__main__":
    main()
