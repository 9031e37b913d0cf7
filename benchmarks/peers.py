"""fertjax's posteriors, written again for PyMC with nutpie and for plain NumPyro.

Each peer compiles once, has its data swapped, starts near the answer and keeps every core busy.
An unknown dispersion is integrated out, and nutpie takes the faster of its two mass matrices.
Its draws go through fertjax's own summaries, so ESS is computed, and paid for, alike for all.
A peer is a function from a table to its total ESS and the first population's posterior means.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pyarrow as pa
from scipy.special import xlogy
from scipy.stats import multivariate_normal

from fertjax.compute.chunks import core_count
from fertjax.engine.summaries import summarise
from fertjax.rates.prior import shipped

CHAINS, TUNE, DRAWS = 4, 300, 500


def arrays(table):
    """Each population's births and exposure."""
    for _, rows in table.groupby("id"):
        if "rate" in rows:
            yield rows["rate"].to_numpy(), np.ones(len(rows))
        else:
            yield rows["births"].to_numpy(float), rows["exposure"].to_numpy(float)


def in_threads(sample, inputs, names):
    with ThreadPoolExecutor(core_count()) as pool:
        summaries = list(pool.map(lambda item: summarise(np.asarray(sample(*item)), 0.95), inputs))
    ess = sum(summary.ess.min(axis=-1).sum() for summary in summaries)
    return ess, dict(zip(names, summaries[0].mean.ravel(), strict=False))


def nutpie_draws(compiled, seed, low_rank, names, tune=TUNE, draws=DRAWS, **settings):
    """Quantities by chains and draws, from the raw trace: ArviZ's costs more than the sampling."""
    import nutpie

    settings |= {"chains": CHAINS, "tune": tune, "draws": draws, "cores": 1, "progress_bar": False}
    trace = nutpie.sample(
        compiled,
        seed=seed,
        low_rank_modified_mass_matrix=low_rank,
        return_raw_trace=True,
        **settings,
    )

    def kept(column):
        values = pa.array(column)
        values = values.flatten() if pa.types.is_nested(values.type) else values
        return values.to_numpy().reshape(tune + draws, -1)[tune:].T

    chains = trace.get_arrow_trace()[0]
    return np.stack([np.vstack([kept(own[name]) for name in names]) for own in chains], axis=1)


def at_its_best(sample, inputs, names):
    """The peer for `sample(low_rank, seed, data)`, with the mass matrix that suits these inputs."""

    def run(low_rank):
        return in_threads(partial(sample, low_rank), enumerate(inputs, start=1), names)

    def speed(low_rank):
        began = time.perf_counter()
        return run(low_rank)[0] / (time.perf_counter() - began)

    run(False)
    best = max((False, True), key=speed)
    return lambda table=None: run(best)


def hadwiger(xp, age, a, b, c):
    return a * b * c**0.5 * age**-1.5 * xp.exp(-(b**2) * (c / age + age / c - 2))


def _pymc_hadwiger(pm, pt, age):
    bounds = {"a": (0, 10, 1), "b": (0, 10, 3.5), "c": (15, 49, 29)}
    values = [
        pm.Uniform(name, low, high, initval=start) for name, (low, high, start) in bounds.items()
    ]
    return hadwiger(pt, age, *values), list(bounds)


def _pymc_skew_normal(pm, pt, age):
    total, mean = pm.Uniform("total", 0, 20, initval=2), pm.Uniform("mean", 15, 49, initval=29)
    sd, skewness = (
        pm.Uniform("sd", 1, 20, initval=5.5),
        pm.Uniform("skewness", -0.995, 0.995, initval=0.4),
    )
    shift = pt.sign(skewness) * (2 * pt.abs(skewness) / (4 - np.pi)) ** (1 / 3)
    omega, alpha = (
        sd * pt.sqrt(1 + shift**2),
        shift / pt.sqrt(2 / np.pi * (1 + shift**2) - shift**2),
    )
    z = (age - mean + sd * shift) / omega
    rate = (
        total / omega * pt.exp(-z * z / 2) / np.sqrt(2 * np.pi) * pt.erfc(-alpha * z / np.sqrt(2))
    )
    return rate, ["total", "mean", "sd", "skewness"]


def _pymc_mixture(pm, pt, age):
    bounds = {"total": (0, 20, 2), "mean": (15, 49, 29), "sd": (1, 20, 5.5)}
    bounds |= {"share": (0, 1, 0.3), "separation": (0, 1, 0.6), "width_share": (0, 1, 0.4)}
    total, mean, sd, share, apart, width = (
        pm.Uniform(n, a, b, initval=x) for n, (a, b, x) in bounds.items()
    )
    odds = pt.sqrt(share / (1 - share))
    sds = sd * pt.sqrt((1 - apart**2) / (share * width**2 + (1 - share) * (1 - width) ** 2))
    humps = (
        (share, mean - sd * apart / odds, sds * width),
        (1 - share, mean + sd * apart * odds, sds * (1 - width)),
    )
    rate = sum(
        hadwiger(pt, age, total * p / np.sqrt(np.pi), c / (np.sqrt(2) * s), c) for p, c, s in humps
    )
    return rate, list(bounds)


CURVES = {
    "hadwiger": _pymc_hadwiger,
    "skew_normal": _pymc_skew_normal,
    "hadwiger_mixture": _pymc_mixture,
}


def nutpie_sampler(table, options):
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    age = np.unique(table["age"]).astype(float)
    width = age[1] - age[0]
    points, weights = np.polynomial.legendre.leggauss(2 if width == 1 else 5)
    nodes, weights = age + width * (points[:, None] + 1) / 2, weights / 2
    if options.get("age_point") == "label":
        nodes, weights = age[None], np.ones(1)
    with pm.Model() as model:
        births, exposure = pm.Data("births", age * 0), pm.Data("exposure", age * 0)
        saturated = pm.Data("saturated", np.zeros(1))
        rate, names = CURVES[options.get("curve", "hadwiger")](pm, pt, nodes)
        rate = (rate * weights[:, None]).sum(axis=0)
        fit = pt.sum(births * pt.log(rate) + (exposure - births) * pt.log1p(-rate))
        if "likelihood" not in options:
            half_deviance = saturated[0] - fit
            fit = -len(age) / 2 * pt.log(half_deviance)
            if "rate" not in table:  # The dispersion of counts is at least 1.
                fit += pt.log(pt.gammainc(len(age) / 2, half_deviance))
        pm.Potential("fit", fit)
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())

    def sample(low_rank, seed, data):
        births, exposure = data
        rest = exposure - births
        saturated = np.sum(
            xlogy(births, births / exposure) + xlogy(rest, rest / exposure), keepdims=True
        )
        quasi = {} if "likelihood" in options else {"saturated": saturated}
        own = compiled.with_data(births=births, exposure=exposure, **quasi)
        return nutpie_draws(own, seed, low_rank, names)

    return at_its_best(sample, list(arrays(table)), names)


def numpyro_sampler(table, options, batch=None):
    """Binomial Hadwiger by NUTS under `jit`: one population a call, or `batch` under `vmap`."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_value

    age = np.unique(table["age"]).astype(float)

    def model(births, exposure):
        a = numpyro.sample("a", dist.Uniform(0, 10))
        b = numpyro.sample("b", dist.Uniform(0, 10))
        c = numpyro.sample("c", dist.Uniform(15, 49))
        rate = hadwiger(jnp, age, a, b, c)
        numpyro.factor(
            "fit", jnp.sum(births * jnp.log(rate) + (exposure - births) * jnp.log1p(-rate))
        )

    def chains(seed, births, exposure):
        kernel = NUTS(model, init_strategy=init_to_value(values={"a": 1.0, "b": 3.5, "c": 29.0}))
        mcmc = MCMC(
            kernel,
            num_warmup=TUNE,
            num_samples=DRAWS,
            num_chains=CHAINS,
            chain_method="vectorized",
            progress_bar=False,
        )
        mcmc.run(jax.random.key(seed), births, exposure)
        return jnp.stack([mcmc.get_samples(group_by_chain=True)[name] for name in "abc"])

    compiled = jax.jit(jax.vmap(chains) if batch else chains)

    def sample(*inputs):
        with jax.enable_x64(True):
            return compiled(*inputs)

    def run(table):
        births, exposure = map(np.array, zip(*arrays(table), strict=True))
        inputs = (np.arange(len(births)), births, exposure)
        if batch:
            inputs = [x.reshape(-1, batch, *x.shape[1:]) for x in inputs]
        return in_threads(sample, zip(*inputs, strict=True), "abc")

    return run


def nutpie_rates(table):
    """The posterior of `estimate_rates` for single ages 15 to 49, given each one's likeliest
    component of the prior, and in coordinates that its normal approximation whitens.
    """
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    prior, ages = shipped().for_estimates(False), slice(5, 40)
    means, roots = prior.mean[:, ages], np.linalg.cholesky(prior.covariance[:, ages, ages])
    with pm.Model() as model:
        vectors = ("births", "exposure", "centre", "offset")
        given = {name: pm.Data(name, np.ones(35)) for name in vectors}
        given |= {name: pm.Data(name, np.eye(35)) for name in ("root", "to_prior")}
        white = pm.Flat("white", shape=35)
        log_rate = given["centre"] + given["root"] @ white
        rate = pm.Deterministic("rate", pt.exp(log_rate))
        fit = given["births"] * log_rate - given["exposure"] * rate
        pm.Potential("fit", pt.sum(fit - (given["offset"] + given["to_prior"] @ white) ** 2 / 2))
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())

    def sample(low_rank, seed, data):
        births, exposure = data
        seen, noise = np.log((births + 0.5) / exposure), np.diag(1 / (births + 0.5))
        best = np.argmax(
            [
                multivariate_normal.logpdf(seen, m, r @ r.T + noise)
                for m, r in zip(means, roots, strict=True)
            ]
        )
        whitener, centre = np.linalg.inv(roots[best]), seen
        precision = whitener.T @ whitener
        for _ in range(5):
            expected = exposure * np.exp(centre)
            covariance = np.linalg.inv(precision + np.diag(expected))
            centre = centre + covariance @ (births - expected - precision @ (centre - means[best]))
        root = np.linalg.cholesky(covariance)
        own = compiled.with_data(
            births=births,
            exposure=exposure,
            centre=centre,
            root=root,
            offset=whitener @ (centre - means[best]),
            to_prior=whitener @ root,
        )
        rates = nutpie_draws(own, seed, low_rank, ["rate"])
        return np.concatenate([rates.sum(axis=0)[None], rates])

    return at_its_best(sample, list(arrays(table)), ["tfr"])
