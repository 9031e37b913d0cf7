"""NumPyro's NUTS for one population: on any density, from a model's modes, or from its starts."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer import NUTS

from fertjax.engine import proposal as proposals
from fertjax.engine.model import Data, Model, Position, Scalar
from fertjax.engine.modes import Modes, for_chains, usable_starts, whitener
from fertjax.engine.numerics import nan_to_minus_inf
from fertjax.engine.randomness import child, children
from fertjax.engine.samplers import Run, Tails, reported, run_counting
from fertjax.engine.settings import Sampling

NUTS_WARMUP, NUTS_THIN = 400, 2


def nuts_positions(
    log_density: Callable[[Position], Scalar],
    sampling: Sampling,
    key: PRNGKeyArray,
    starts: Float[Array, "chains dim"],
    thin: Any,
    dense_mass: bool = True,
    acceptance: Any = None,
) -> tuple[Float[Array, "draws chains dim"], Scalar, Scalar, Scalar]:
    """NumPyro's NUTS: positions, mean acceptance, the share that diverged, and the gradients.

    A target `acceptance` is given for a posterior of unknown shape, which gets longer trajectories.
    """
    is_known = acceptance is None
    kernel = NUTS(
        potential_fn=lambda z: -log_density(z),
        dense_mass=dense_mass,
        target_accept_prob=0.9 if is_known else acceptance,
        max_tree_depth=8 if is_known else 10,
        # NumPyro shrinks variances towards 0.001, which would hide a parameter of a smaller scale.
        regularize_mass_matrix=is_known or dense_mass,
    )
    warmup = sampling.warmup_or(NUTS_WARMUP)
    keys = children(key, sampling.chains)
    (positions, accept_prob, diverging), gradients = run_counting(
        kernel,
        kernel.init(keys, warmup, starts, (), {}),
        warmup,
        sampling.draws,
        thin,
        lambda state: (state.z, state.accept_prob, state.diverging),
        lambda state: state.num_steps.sum(),
    )
    return positions, accept_prob.mean(), diverging.mean(), gradients


def _start_near(
    log_density: Callable[[Position], Scalar], key: PRNGKeyArray, mode: Modes
) -> Position:
    """Importance resampling keeps a start where the density is finite and not negligible."""
    proposal_key, pick_key = children(key, 2)
    proposal = proposals.around_modes(mode, jnp.inf)
    candidates = proposals.draw(proposal_key, proposal, 64)
    log_weights = jax.vmap(log_density, in_axes=1)(candidates) - proposals.log_density(
        proposal, candidates
    )
    return candidates[:, jax.random.categorical(pick_key, nan_to_minus_inf(log_weights))]


class NutsEffort(NamedTuple):
    acceptance: Any
    """The target. A higher one gives smaller steps."""
    thin: Any


def nuts(
    model: Model,
    sampling: Sampling,
    data: Data,
    key: PRNGKeyArray,
    modes: Modes,
    effort: NutsEffort | None = None,
    tails: Tails | None = None,
) -> Run:
    """NUTS in coordinates whitened at the highest mode, from starts spread over all modes."""
    start_key, run_key, report_key = children(key, 3)
    centre, scale = modes.position[0], modes.scale[0]

    def log_density(position: Position) -> Scalar:
        return model.evaluate(position, data)[0]

    starts = jax.vmap(partial(_start_near, log_density))(
        children(start_key, sampling.chains), for_chains(modes, sampling.chains)
    )
    white_starts = (starts - centre) @ whitener(scale).T
    white, acceptance, divergent, gradients = nuts_positions(
        lambda white: log_density(centre + scale @ white),
        sampling,
        run_key,
        white_starts,
        effort.thin if effort else sampling.thin or NUTS_THIN,
        acceptance=effort and effort.acceptance,
    )
    run = Run((centre + white @ scale.T).T, acceptance, divergent=divergent, gradients=gradients)
    return reported(model, sampling, data, report_key, run, tails)


def nuts_from_starts(
    model: Model,
    sampling: Sampling,
    data: Data,
    key: PRNGKeyArray,
    effort: NutsEffort,
    tails: Tails,
) -> Run:
    """NUTS with a diagonal mass matrix, for a model that is too large for a Hessian or has no mode.

    Each chain starts at another of the model's starts.
    """
    units = model.units(data)
    assert units is not None

    def log_density(scaled: Position) -> Scalar:
        return model.evaluate(units * scaled, data)[0]

    starts = usable_starts(lambda z: -model.evaluate(z, data)[0], model.starts(data))
    is_finite = jnp.isfinite(jax.vmap(log_density)(starts / units))
    chosen = jnp.argsort(~is_finite)[jnp.arange(sampling.chains) % jnp.maximum(is_finite.sum(), 1)]
    scaled, acceptance, divergent, gradients = nuts_positions(
        log_density,
        sampling,
        child(key, 0),
        starts[chosen] / units,
        effort.thin,
        dense_mass=False,
        acceptance=effort.acceptance,
    )
    run = Run((units * scaled).T, acceptance, divergent=divergent, gradients=gradients)
    return reported(model, sampling, data, child(key, 1), run, tails)
