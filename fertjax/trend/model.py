"""The model of one population, and its Gibbs sampler. For figure i of source s, at time t,

    log TFR_i = f(t) + bias_s(t) + e_i,
    bias_s(t) = the usual bias + b_s + slope_s (t - mean t_s) + wandering_s(t) + shared(t).

The trend f, the wandering and the shared bias are Gaussian processes. b, the slope and the noise e
are Student t, which is a normal whose variance is itself drawn. Given those variances everything
is normal, and is drawn at once, so the chains do not have to crawl along the trade-off between the
trend and the biases.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.numerics import materialised, one_at_a_time
from fertjax.engine.randomness import child, gammas, log_uniforms, normals
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.trend.prior import DRIFT_YEARS, SLOPE_YEARS, SourceKind, matern

BIAS_DEGREES, NOISE_DEGREES = 3, 5
"""Both are odd, so that the variances' gamma draws are sums of exponentials."""
LEVEL_DEGREES = 3.0
"""The prior of a source's level of noise is worth so many figures."""
WARMUP = 40
OF_SOURCES = ("bias", "drift", "noise")


class Figures(NamedTuple):
    """Padding belongs to no source, and is 0 throughout."""

    value: Float[Any, "*batch figures"]
    """The log TFR, less the trend's prior mean and the source's usual bias."""
    time: Float[Any, "*batch figures"]
    """In years from the middle of the first."""
    noise: Float[Any, "*batch figures"]
    """The variance of each, before its source's level of noise is learnt."""
    member: Float[Any, "*batch sources figures"]
    kinds: SourceKind
    """Of each source."""
    shared_sd: Float[Any, "*batch sources"]
    prior_mean: Float[Any, "*batch years"]


class Variances(NamedTuple):
    biases: Float[Array, "chains 2*sources"]
    """Of b, and then of the slopes, in units of their scales squared."""
    outlying: Float[Array, "chains figures"]
    level: Float[Array, "chains sources"]


def _solved(matrix: Float[Array, "n n"], vector: Float[Array, " n"]) -> Float[Array, " n"]:
    return cho_solve((lax.linalg.cholesky(matrix, symmetrize_input=False), True), vector)


def _t_variances(key: PRNGKeyArray, scores: Array, degrees: int) -> Array:
    """Given these draws of a Student t, the variances of the normals that they came from."""
    logs = log_uniforms(key, (degrees + 1) // 2 * scores.size).reshape(-1, *scores.shape)
    return (degrees + scores**2) / (-2 * sum(logs))


def sample_trend(
    sampling: Sampling,
    root: Float[Array, "years years"],
    data: Figures,
    key: PRNGKeyArray,
    thin: Array | int,
) -> Run:
    """Draws of the TFR in each year, and then of `OF_SOURCES`. `root` is that of f's covariance."""
    chains, member, (sources, size) = sampling.chains, data.member, data.member.shape
    count, is_real = member.sum(axis=1).clip(1), member.sum(axis=0)
    centred = member * (data.time - (member @ data.time / count)[:, None]) / SLOPE_YEARS
    terms = jnp.vstack(
        [member * data.kinds.bias_scale[:, None], centred * data.kinds.slope_scale[:, None]]
    )
    at_figures = (1 - jnp.abs(data.time[:, None] - jnp.arange(len(root)))).clip(0) * is_real[
        :, None
    ]
    of_trend, wander, shared = (
        at_figures @ root,
        member * data.kinds.wander_sd[:, None],
        data.shared_sd @ member,
    )
    smooth = matern(data.time, DRIFT_YEARS)
    drifting = wander.T @ wander * smooth + jnp.outer(shared, shared) * (1 + smooth) / 2
    normal_part = jnp.hstack(
        [of_trend, one_at_a_time(jnp.linalg.cholesky)(drifting + 1e-10 * jnp.eye(size))]
    )
    fixed, is_same = normal_part @ normal_part.T, member.T @ member
    by_figure, spread = terms.reshape(2, sources, size).sum(axis=1), materialised(normal_part.T)

    def one_chain(biases: Array, noise: Array, gap: Array) -> Array:
        scaled = biases.reshape(2, sources) @ member * by_figure
        of_sources = sum(a[:, None] * b for a, b in zip(scaled, by_figure, strict=True))
        return one_at_a_time(_solved)(fixed + is_same * of_sources + jnp.diag(noise), gap)

    def step(key: PRNGKeyArray, now: Variances) -> tuple[Variances, tuple[Array, ...]]:
        """Matheron's rule: a draw from the prior, corrected by how far it misses the figures."""
        figure_noise = data.noise * (now.level @ member) + 1 - is_real
        noise, ends = figure_noise * now.outlying, [len(spread), len(spread) + 2 * sources]
        white, b, e = jnp.split(normals(child(key, 0), chains, ends[1] + size), ends, axis=1)
        b, e = b * jnp.sqrt(now.biases), e * jnp.sqrt(noise)
        residual_score = jax.vmap(one_chain)(
            now.biases, noise, data.value - white @ spread - b @ terms - e
        )
        white = white[:, : len(root)] + residual_score @ of_trend
        b, e = b + now.biases * (residual_score @ terms.T), (e + noise * residual_score) * is_real
        outlying = _t_variances(child(key, 1), e / jnp.sqrt(figure_noise), NOISE_DEGREES)
        squares = (e**2 / (outlying * data.noise + 1 - is_real)) @ member.T
        shape = jnp.tile((LEVEL_DEGREES + count) / 2, (1, chains))
        level = (LEVEL_DEGREES + squares) / (2 * gammas(child(key, 2), shape).reshape(chains, -1))
        return Variances(_t_variances(child(key, 3), b, BIAS_DEGREES), outlying, level), (
            white,
            e,
            level,
        )

    def thinned(now: Variances, number: Array) -> tuple[Variances, tuple[Array, ...]]:
        blank = tuple(jnp.zeros((chains, length)) for length in (len(root), size, sources))
        keys = child(key, number)
        return lax.fori_loop(
            0, thin, lambda n, carry: step(child(keys, n + 7), carry[0]), (now, blank)
        )

    # Chains start from different guesses of which sources are off, so that R-hat can tell.
    start = jnp.exp(normals(child(key, -1), chains, 2 * sources))
    first = Variances(start, jnp.ones((chains, size)), jnp.ones((chains, sources)))
    steps = jnp.arange(sampling.warmup_or(WARMUP) + sampling.draws)
    kept = lax.scan(thinned, first, steps)[1]
    white, e, level = (
        values[-sampling.draws :].transpose(2, 1, 0).reshape(values.shape[2], -1) for values in kept
    )
    bias = data.value[:, None] - of_trend @ white - e
    per_decade = centred / (centred**2).sum(axis=1, keepdims=True).clip(1e-12) * 10 / SLOPE_YEARS
    variance = level * (member @ data.noise / count)[:, None] * NOISE_DEGREES / (NOISE_DEGREES - 2)
    draws = [
        jnp.exp(data.prior_mean[:, None] + root @ white),
        jnp.expm1(data.kinds.bias[:, None] + member @ bias / count[:, None]),
        jnp.expm1(per_decade @ bias),
        jnp.sqrt(variance),
    ]
    return Run(jnp.vstack(draws).reshape(-1, chains, sampling.draws), jnp.ones(()))


def sample_thinned_by(
    thin: int,
    sampling: Sampling,
    root: Float[Array, "years years"],
    data: Figures,
    key: PRNGKeyArray,
) -> Run:
    """With `thin` compiled in. A GPU waits for the host at each step of a loop of open length."""
    return sample_trend(sampling, root, data, key, thin)
