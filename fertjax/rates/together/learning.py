"""Fit what places share: their surface of log rates, and the covariances of their departures.

The two take turns. Optax climbs the Laplace evidence in the covariances, whose gradient is that of
the expected log prior of the places' effects (Fisher's identity). A Newton step moves the surface,
with the places' effects integrated out, so its Hessian gives the surface's marginal covariance.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from fertjax.compute.batching import concatenate, for_one, over_populations, put, take
from fertjax.compute.chunks import in_parallel
from fertjax.rates.model import AgeGroups
from fertjax.rates.prior import AGES
from fertjax.rates.together import model, smoothing
from fertjax.rates.together.model import Covariances, SeriesPrior
from fertjax.rates.together.smoothing import Normal, OwnVariances, State

ROUNDS, STEPS_IN_A_ROUND, FIRST_ROUNDS, LAST_ROUNDS = 5, 8, 2, 2
"""The first and last rounds move the surface alone."""
FIRST_RATE, LAST_RATE = 0.25, 0.04
MOST_PLACE_YEARS, MOST_PLACES = 4000, 400
"""The covariances are learnt from a sample of this size. More would add time and little else."""
AT_ONCE = 6
SURFACE_DRAWS = 12
"""Draws of the surface's error. Without them, a table of few places would take the fitted surface
for exact, and its covariances would come out too small."""
PLACE_FIRMNESS = (8.0, 8.0, 4.0)
USUAL_SD = np.outer([0.11, 0.044, 0.018, 0.011], [1.0, 1.0, 0.6, 0.4, 0.3, 0.2])
"""Prior medians of a place's lasting, slow, fast and passing departures, by direction over age."""
USUAL_NOISE_SD, LOG_SD_SPREAD, MIXING_SPREAD = 0.022, 0.8, 0.6
DETAIL_YEARS = 3.0
"""Besides its smooth directions, a place's lasting departure has a rough part. That part is
correlated over this many years of age, and has the sd of the noise."""


class Surface(NamedTuple):
    """The uncertainty of the shared log rates, as effects in their own basis."""

    basis: Float[Any, "ages directions"]
    root: Float[Any, "effects effects"]

    def shifts(self, normals: Float[Array, "effects draws"]) -> Float[Array, "years ages draws"]:
        basis, root = (values.astype(normals.dtype) for values in self)
        return model.by_age(basis, jnp.matmul(root.T, normals, precision="highest"))


class EffectMoments(NamedTuple):
    """What series say of their prior's covariances."""

    count: Float[Any, ""]
    lasting: Float[Any, "ages ages"]
    course: Float[Any, "course course"]
    noise_slope: Float[Any, " ages"]


def moments(
    grouped: bool, prior: SeriesPrior, shifts: Array, data: AgeGroups, state: State
) -> tuple[State, EffectMoments]:
    """One step of a series. `shifts` are draws of the error in the prior's mean."""
    rows, found = smoothing.step(grouped, prior, data, state)
    change, moved = smoothing.response(prior, rows, found.effects, shifts)
    draws, years, scale = shifts.shape[-1], len(prior.mean), state.own.scale
    wider = found.effects._replace(root=jnp.vstack([found.effects.root, change.T / draws**0.5]))
    lasting, course = (
        (jnp.outer(mean, mean) + covariance) / own
        for (mean, covariance), own in zip(
            smoothing.second_moments(wider, years), scale[:2], strict=True
        )
    )
    squares = found.pull**2 + rows.weight**2 * (smoothing.to_rows(rows.shares, moved) ** 2).mean(2)
    shares = None if rows.shares is None else rows.shares**2
    slope = smoothing.to_ages(shares, scale[2] * (squares - found.stiffness) / 2).sum(axis=0)
    return found.state, EffectMoments(jnp.ones(()), lasting, course, slope)


def expected_log_prior(prior: SeriesPrior, seen: EffectMoments) -> Array:
    """The EM objective. Its gradient in the covariances equals that of the log evidence."""
    total = seen.noise_slope @ prior.noise
    for precision, squares in ((prior.lasting, seen.lasting), (prior.course, seen.course)):
        total += seen.count * jnp.log(jnp.diag(jnp.linalg.cholesky(precision))).sum()
        total -= (precision * squares).sum() / 2
    return total


def _usual_covariances() -> Covariances:
    log_noise = np.eye(model.NOISE_DIRECTIONS)[0] * 2 * np.log(USUAL_NOISE_SD)
    return Covariances(np.log(USUAL_SD), np.zeros((*USUAL_SD.shape, USUAL_SD.shape[1])), log_noise)


def log_hyperprior(covariances: Covariances, usual: Covariances) -> Array:
    spreads = LOG_SD_SPREAD, MIXING_SPREAD, 2 * LOG_SD_SPREAD
    terms = zip(covariances, usual, spreads, strict=True)
    return -jnp.array([(((own - centre) / sd) ** 2).sum() for own, centre, sd in terms]).sum() / 2


def _place_prior(covariances: Covariances, kernels: Array, mean: Array) -> SeriesPrior:
    basis, matrices = model.directions(model.PLACE_DIRECTIONS), covariances.matrices()
    sd = jnp.sqrt(covariances.noise())
    detail = np.exp(-np.abs(AGES[:, None] - AGES) / DETAIL_YEARS) * jnp.outer(sd, sd)
    return SeriesPrior(
        mean,
        jnp.asarray(model.with_shocks(basis)),
        model.inverse(basis @ matrices[0] @ basis.T + detail),
        model.inverse(model.course_covariance(matrices[1:], kernels)),
        covariances.noise(),
        jnp.array(PLACE_FIRMNESS),
    )


def _optimiser() -> optax.GradientTransformation:
    rate = optax.linear_schedule(FIRST_RATE, LAST_RATE, ROUNDS * STEPS_IN_A_ROUND)
    return optax.adam(rate, b1=0.6, b2=0.9)


def _begin(kernels: Array, mean: Array) -> tuple[Covariances, Any, SeriesPrior]:
    usual = jax.tree.map(jnp.asarray, _usual_covariances())
    return usual, _optimiser().init(usual), _place_prior(usual, kernels, mean)


def _climb(
    covariances: Covariances, optimiser: Any, kernels: Array, mean: Array, seen: EffectMoments
) -> tuple[Covariances, Any, SeriesPrior]:
    def loss(own: Covariances) -> Array:
        fit = expected_log_prior(_place_prior(own, kernels, mean), seen)
        # We want each sd's posterior mean, and the climb finds the mode of its logarithm. If that
        # posterior is normal, adding half the log sd moves its mode to the log of the sd's mean.
        towards_mean = (own.log_sd.sum() + own.log_noise[0] / 2) / 2
        return -fit - log_hyperprior(own, _usual_covariances()) - towards_mean

    updates, optimiser = _optimiser().update(jax.grad(loss)(covariances), optimiser)
    covariances = optax.apply_updates(covariances, updates)
    return covariances, optimiser, _place_prior(covariances, kernels, mean)


def _on_surface(
    grouped: bool, prior: SeriesPrior, basis: Array, adapts: Array, data: AgeGroups, state: State
) -> tuple[State, tuple[Array, Array]]:
    """One step of a place; and its information and slope in the surface's effects."""
    rows, found = smoothing.step(grouped, prior, data, state, adapts)
    seen = smoothing.information(rows)
    explained = model.between_effects(basis, seen, prior.basis) @ found.effects.root.T
    information = model.between_effects(basis, seen, basis) - explained @ explained.T
    slope = model.by_effect(basis, smoothing.to_ages(rows.shares, found.pull))
    return found.state, (information, slope)


def _move_surface(
    prior: SeriesPrior, own: OwnVariances, effects: Array, seen: Array, slope: Array, normals: Array
) -> tuple[Normal, OwnVariances, Array, Array]:
    found = smoothing.posterior(prior, own, seen, slope + seen @ effects)
    shifts = Surface(prior.basis, found.root).shifts(normals)
    mean = prior.mean + model.by_age(prior.basis, found.mean)
    return found, smoothing.adapted(prior, own, found), mean, shifts


def summed_over_series(
    function: Callable[..., Any], grouped: bool, shared: tuple[Any, ...], *series: Any
) -> tuple[State, Any]:
    """Each series' next state, and the sum of whatever else `function` returns."""

    def one_block(first: int) -> tuple[State, Any]:
        block = take(series, slice(first, first + AT_ONCE))
        state, terms = over_populations(function, (grouped,), *block, shared=shared, block=AT_ONCE)
        return state, jax.tree.map(partial(np.sum, axis=0), terms)

    states, total, starts = [], None, range(0, len(series[0].births), AT_ONCE)
    for first in range(0, len(starts), 2 * AT_ONCE):  # The terms are too large to hold them all.
        for state, terms in in_parallel(one_block, starts[first : first + 2 * AT_ONCE]):
            total = terms if total is None else jax.tree.map(np.add, total, terms)
            states.append(state)
    return concatenate(states), total


def fit_shared(
    grouped: bool,
    whole: SeriesPrior,
    years: Float[np.ndarray, " years"],
    data: AgeGroups,
) -> tuple[SeriesPrior, Surface]:
    """The prior of each place, whose mean is the surface; and that surface's uncertainty.

    `whole` is the surface's own prior. The first places in `data` teach the covariances.
    """
    kernels = model.place_kernels(years)
    covariances, optimiser, prior = for_one(_begin, (), kernels, whole.mean)
    state = over_populations(smoothing.first_state, (grouped,), data, shared=(prior,))
    sample = slice(min(MOST_PLACES, MOST_PLACE_YEARS // len(years)))
    own, sampled = jax.tree.map(np.array, take(state.own, 0)), take(data, sample)
    effects = np.zeros(len(AGES) + whole.basis.shape[1] * len(years))
    normals = np.random.default_rng(0).standard_normal((len(effects), SURFACE_DRAWS))
    for number in range(-FIRST_ROUNDS, ROUNDS + LAST_ROUNDS):
        shared = prior, whole.basis, np.array(number >= 0)
        state, seen = summed_over_series(_on_surface, grouped, shared, data, state)
        surface, own, mean, shifts = for_one(_move_surface, (), whole, own, effects, *seen, normals)
        effects, prior = surface.mean, prior._replace(mean=mean)
        for _ in range(STEPS_IN_A_ROUND if 0 <= number < ROUNDS else 0):
            inputs = (prior, shifts), sampled, take(state, sample)
            moved, seen = summed_over_series(moments, grouped, *inputs)
            put(state, sample, moved)
            covariances, optimiser, prior = for_one(
                _climb, (), covariances, optimiser, kernels, mean, seen
            )
    return prior, Surface(whole.basis, surface.root)
