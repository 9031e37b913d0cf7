"""A Gibbs sampler for the benchmarks' Lee-Carter model. Nothing here calls fertjax.

The counts are large, so their logs are taken as normal. The ages' levels are integrated out.
"""

import numpy as np

YEARS, AGES, WARMUP = 25, 18, 20
BASE = np.log(20_000) + np.linspace(-7, -2, AGES)
DRIFT, DRIFT_SD, SCALE, AGE_SD = -0.02, 0.01, 0.04, 0.3


def _steps_seen(weight, logs, slopes):
    """The data as independent observations of rotated steps: precisions, values, rotation."""
    level_precision = weight.sum(axis=1, keepdims=True) + AGE_SD**-2
    level = (weight * logs).sum(axis=1, keepdims=True) / level_precision
    across, sums = weight * slopes[:, None], np.tri(YEARS)
    own = np.einsum("pta,pa->pt", across, slopes)[:, None] * np.eye(YEARS)
    precision = own - (across / level_precision) @ across.transpose(0, 2, 1)
    precisions, rotation = np.linalg.eigh(sums.T @ precision @ sums)
    pull = (across * (logs - level)).sum(axis=2) @ sums
    return precisions, np.einsum("pij,pi->pj", rotation, pull) / precisions, rotation


def _given_sd(sd, precisions, values, ones):
    """The log posterior of the sd, and the drift's mean and precision."""
    variance, gaps = sd[:, None] ** 2 + 1 / precisions, values - DRIFT * ones
    precision = (ones**2 / variance).sum(axis=1) + DRIFT_SD**-2
    pull = (ones * gaps / variance).sum(axis=1)
    misfit = (np.log(variance) + gaps**2 / variance).sum(axis=1) - pull**2 / precision
    log_posterior = -(misfit + np.log(precision) + (sd / SCALE) ** 2) / 2
    return log_posterior, DRIFT + pull / precision, precision


def _draw_slopes(rng, weight, logs, index):
    level_precision, across = weight.sum(axis=1) + AGE_SD**-2, (weight * index).sum(axis=1)
    level = (weight * logs).sum(axis=1) / level_precision
    precision = (weight * index**2).sum(axis=1) + AGE_SD**-2 - across**2 / level_precision
    pull = (weight * index * logs).sum(axis=1) + AGE_SD**-2 - across * level
    return rng.normal(pull / precision, precision**-0.5)


def _log_prior(slopes, drift, sd):
    squares = (((slopes - 1) / AGE_SD) ** 2).sum(axis=1) + ((drift - DRIFT) / DRIFT_SD) ** 2
    return -(squares + (sd / SCALE) ** 2) / 2


def draws_of_drift_and_sd(counts, draws, seed=0):
    """Each by draws and populations."""
    rng, weight = np.random.default_rng(seed), np.reshape(counts, (-1, YEARS, AGES)) + 0.5
    logs, count = np.log(weight) - BASE, len(weight)
    slopes, sd, kept = np.ones((count, AGES)), np.full(count, SCALE), []

    def accepts(log_ratio):
        return np.log(rng.random(count)) < log_ratio

    for _ in range(WARMUP + draws):
        precisions, values, rotation = _steps_seen(weight, logs, slopes)
        seen = precisions, values, (ones := rotation.sum(axis=1))
        for width in (0.002, 0.008) * 4:
            new = np.abs(rng.normal(sd, width))
            sd = np.where(accepts(_given_sd(new, *seen)[0] - _given_sd(sd, *seen)[0]), new, sd)
        _, mean, precision = _given_sd(sd, *seen)
        drift = rng.normal(mean, precision**-0.5)
        precision = precisions + sd[:, None] ** -2
        pull = precisions * values + (drift / sd**2)[:, None] * ones
        steps = np.einsum("pij,pj->pi", rotation, rng.normal(pull / precision, precision**-0.5))
        slopes = _draw_slopes(rng, weight, logs, steps.cumsum(axis=1)[:, :, None])
        # The data see only the product of the slopes and the steps, so move along that ridge.
        for factor in rng.lognormal(0, 0.12, (6, count)):
            moved = _log_prior(slopes / factor[:, None], drift * factor, sd * factor)
            log_ratio = moved - _log_prior(slopes, drift, sd) + (2 - AGES) * np.log(factor)
            taken = np.where(accepts(log_ratio), factor, 1)
            slopes, drift, sd = slopes / taken[:, None], drift * taken, sd * taken
        kept.append((drift, sd))
    return dict(zip(("drift", "sd"), np.moveaxis(kept[WARMUP:], 1, 0), strict=True))
