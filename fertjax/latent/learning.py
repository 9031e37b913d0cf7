"""Learn what places share: a surface, the effects of their levels, and their terms' covariances.

Each round takes one step of every place, and adds up what the places say with their own effects
integrated out. Newton steps then move the shared effects and the covariances. All rounds are one
compiled program.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute.batching import take
from fertjax.compute.folding import folded
from fertjax.engine.numerics import inverse_cholesky, transposed_times
from fertjax.latent import laplace
from fertjax.latent.conditioning import precision_of
from fertjax.latent.counts import AgeGroups
from fertjax.latent.dispersion import deflated, dispersion_of
from fertjax.latent.effects import Normal, by_age, by_effect
from fertjax.latent.evidence import ParameterEvidence, climbed, derivatives_of, evidence_of
from fertjax.latent.keys import Levels, PlaceDesign, SharedEffects
from fertjax.latent.laplace import Mode
from fertjax.latent.prior import Parameters, SeriesPrior
from fertjax.latent.terms import Variances

FIRST_ROUNDS = 3
"""These keep the first variances, and give the dispersion."""
FEWEST_ROUNDS, MOST_ROUNDS, LEAST_GAIN = 4, 20, 0.15
"""Of those that move the covariances. They end when a step promises less in the log evidence."""
MOST_PLACE_YEARS, MOST_PLACES, ROUNDS_FOR_THE_REST = 4000, 400, 4
"""The covariances are learnt from a sample of this size. More would add time and little else."""
DISPERSION_PLACE_YEARS, FEWEST_DISPERSION_PLACES = 500, 12
ERROR_DRAWS = 12
"""Of the shared effects. Without them, a table of few places would take the fitted surface for
exact, and its covariances would come out too small."""


class PlacesModel(NamedTuple):
    surface: SeriesPrior
    departure: SeriesPrior
    """Without the covariances that are learnt."""
    levels: Levels
    first: Parameters
    usual: Parameters
    """The mean of the parameters' prior."""


class SharedPosterior(NamedTuple):
    departure: SeriesPrior
    mean: SharedEffects
    root: SharedEffects
    """Of the effects' covariance: each column is one independent error."""
    dispersion: Float[Any, ""]
    schedule: Float[Any, " ages"]
    """The surface's mean share of the TFR at each age."""
    log_ratios: Float[Any, "places 2"]
    """The mean and sd of each place's departure in the log TFR, over its years."""


class _Sums(NamedTuple):
    evidence: ParameterEvidence
    slope: Float[Array, " effects"]
    surface_information: Float[Array, "surface surface"]
    level_information: Float[Array, "level_effects effects"]


class _Progress(NamedTuple):
    effects: Normal
    """The surface's, and then the levels'."""
    parameters: Parameters
    surface_variances: Variances
    levels: Levels
    modes: Mode
    log_ratios: Float[Array, "places 2"]
    dispersion: Float[Any, ""] = 1.0
    number: Int[Any, ""] = -FIRST_ROUNDS
    last_climb: Int[Any, ""] = MOST_ROUNDS - 1
    """The last round that moves the covariances."""

    @property
    def climbs(self) -> Bool[Array, ""]:
        return (self.number >= 0) & (self.number <= self.last_climb)


def _step_of_place(
    now: _Progress, learnt: SharedPosterior, derivatives: SeriesPrior, inputs: Any, last: Any
) -> tuple[tuple[Mode, Array], tuple[_Sums, Array]]:
    """The sums are in the place's levels alone."""
    (design, data), state, prior = inputs, last[0].state, learnt.departure
    data, columns = deflated(data, now.dispersion), design.columns(prior.basis)
    shifted = prior.shifted(learnt.mean.of_place(design, prior.basis))
    mode, linear = laplace.step(shifted, data, state, laplace.pace_of(now.number))
    about = prior, derivatives, state.variances, mode, linear
    evidence = lax.cond(
        now.climbs,
        lambda: evidence_of(*about, learnt.root.of_place(design, prior.basis)),
        lambda: ParameterEvidence.of_none(prior, now.parameters),
    )

    rows, basis = mode.rows, learnt.mean.basis
    scores = rows.to_ages(jnp.dstack([mode.score, linear.fit(rows.of_ages(columns))[2]]))
    on_shared = jnp.vstack([by_effect(basis, scores), jnp.einsum("tak,tac->kc", columns, scores)])
    sums = _Sums(evidence, on_shared[:, 0], linear.information_on(basis), on_shared[:, 1:].T)

    is_seen = (data.exposure > 0).any(axis=1)
    weights = (learnt.schedule * (is_seen / is_seen.sum().clip(1))[:, None])[:, :, None]
    both = jnp.column_stack([mode.effects, linear.solve(weights)[0]])
    mean, variance = by_effect(prior.basis, weights)[:, 0] @ both
    return (mode, jnp.array([mean, jnp.sqrt(variance)])), (sums, design.slots(prior.basis))


def _added(total: _Sums, of_places: tuple[_Sums, Int[Array, "places chosen"]]) -> _Sums:
    """Every place has the whole surface, and a plain sum is far quicker than one by index."""
    (new, slots), size = of_places, len(total.surface_information)
    every = jnp.hstack([jnp.tile(jnp.arange(size), (len(slots), 1)), size + slots])
    return _Sums(
        jax.tree.map(lambda old, each: old + each.sum(axis=0), total.evidence, new.evidence),
        total.slope.at[every].add(new.slope),
        total.surface_information + new.surface_information.sum(axis=0),
        total.level_information.at[slots[:, :, None], every[:, None]].add(new.level_information),
    )


def _with_moved_effects(surface: SeriesPrior, now: _Progress, sums: _Sums) -> _Progress:
    size, levels, across = surface.size, now.levels, sums.level_information
    seen = jnp.vstack([jnp.hstack([sums.surface_information, across[:, :size].T]), across])
    precision = precision_of(surface, now.surface_variances)
    of_all = block_diag(precision, jnp.diag(1 / levels.variances.ravel()))
    root = inverse_cholesky(of_all + seen)
    effects = Normal(root @ (sums.slope + seen @ now.effects.mean) @ root, root)
    explained = effects.root[:, :size] @ precision
    evidence = precision @ effects.mean[:size], precision - transposed_times(explained, explained)
    moments = effects.mean[size:], (effects.root[:, size:] ** 2).sum(axis=0)
    return now._replace(
        effects=effects,
        surface_variances=laplace.updated(surface, now.surface_variances, *evidence),
        levels=levels.updated(*(x.reshape(levels.usual.shape) for x in moments)),
    )


def _with_moved_parameters(
    model: PlacesModel, now: _Progress, evidence: ParameterEvidence
) -> _Progress:
    parameters, gain = climbed(model.departure, now.parameters, model.usual, evidence)
    is_last = (gain < LEAST_GAIN) & (now.number + 1 >= FEWEST_ROUNDS)
    last_climb = jnp.where(is_last, now.number, now.last_climb)
    return now._replace(last_climb=last_climb, parameters=parameters)


def learn(
    model: PlacesModel, count: Int[Array, ""], design: PlaceDesign, data: AgeGroups
) -> SharedPosterior:
    """From the first `count` places, of which the first ones teach the covariances."""
    surface, years = model.surface, len(model.surface.years)
    size, is_seen = surface.size + model.levels.usual.size, (data.exposure > 0).any(axis=(0, 2))
    sample = count.clip(max=min(MOST_PLACES, MOST_PLACE_YEARS // years))
    few = slice(max(DISPERSION_PLACE_YEARS // years, FEWEST_DISPERSION_PLACES))
    normals = np.random.default_rng(0).standard_normal((size, ERROR_DRAWS)) / ERROR_DRAWS**0.5

    def posterior(now: _Progress, root: Float[Array, "errors effects"]) -> SharedPosterior:
        shared = SharedEffects.of(surface, now.effects.mean), SharedEffects.of(surface, root.T)
        log_rates = surface.mean + by_age(surface.basis, shared[0].surface)
        schedule = jax.nn.softmax(log_rates).mean(axis=0, where=is_seen[:, None])
        departure = model.departure.with_parameters(now.parameters)
        return SharedPosterior(departure, *shared, now.dispersion, schedule, now.log_ratios)

    def one_round(now: _Progress) -> _Progress:
        learnt = posterior(now, normals.T @ now.effects.root)
        step = partial(_step_of_place, now, learnt, derivatives_of(model.departure, now.parameters))
        places = jnp.where(now.number <= now.last_climb, sample, count)
        last = now.modes, now.log_ratios
        (modes, log_ratios), sums = folded(step, _added, places, (design, data), last, nothing)
        dispersion = lax.cond(
            now.number == -1,
            lambda: dispersion_of(*take((modes, data), few)),
            lambda: now.dispersion,
        )
        now = now._replace(modes=modes, log_ratios=log_ratios, dispersion=dispersion)
        now = _with_moved_effects(surface, now, sums)
        climb = partial(_with_moved_parameters, model, evidence=sums.evidence)
        now = lax.cond(now.climbs, climb, lambda same: same, now)
        return now._replace(number=now.number + 1)

    prior = model.departure.with_parameters(model.first)
    effects = Normal(jnp.zeros(size), jnp.zeros((size, size)))
    modes = jax.vmap(laplace.first_mode, (None, 0))(prior, data)
    variances, log_ratios = surface.usual_variances(), jnp.zeros((len(data.births), 2))
    first = _Progress(effects, model.first, variances, model.levels, modes, log_ratios)
    shared = jnp.zeros((surface.size,) * 2), jnp.zeros((size - surface.size, size))
    nothing = _Sums(ParameterEvidence.of_none(prior, model.first), effects.mean, *shared)
    after = jnp.where(count > sample, ROUNDS_FOR_THE_REST, 1)
    last = lax.while_loop(lambda now: now.number <= now.last_climb + after, one_round, first)
    return posterior(last, last.effects.root)
