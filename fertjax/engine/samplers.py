"""Each sampler's run for one population. `batching` maps them over many."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel

from fertjax.engine import adaptation
from fertjax.engine import proposal as proposals
from fertjax.engine import ridge as ridges
from fertjax.engine.kernels.base import Whitening
from fertjax.engine.kernels.blocks import IndependenceBlocks, Proposals, Proposer
from fertjax.engine.kernels.metropolis import RandomWalkMetropolis
from fertjax.engine.model import Data, Model, Scalar
from fertjax.engine.modes import (
    Modes,
    for_chains,
    log_masses,
    whitener,
    without_noise,
)
from fertjax.engine.numerics import materialised, nan_to_minus_inf
from fertjax.engine.proposal import Block, Proposal
from fertjax.engine.randomness import child, children, normals
from fertjax.engine.ridge import FoundRidge, Ridge
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import is_short

INDEPENDENCE_WARMUP = 20
METROPOLIS_WARMUP, METROPOLIS_THIN = 2000, 20

Tails = Float[Any, "*batch 2 dim"]
"""For each coordinate, a low and a high value that its draws must pass; NaN if none is known."""


class Run(NamedTuple):
    draws: Float[Any, "*batch quantity chains draws"]
    acceptance: Float[Any, " *batch"]
    log_weights: Float[Any, "*batch proposals"] | None = None
    """Importance weights, where the proposal was independent of the state."""
    divergent: Float[Any, " *batch"] | None = None
    """The share of divergent transitions."""
    drift: Float[Any, " *batch"] | None = None
    """Of many short chains: above 1, their early draws differ from their late ones."""
    falls_short: Bool[Any, " *batch"] | None = None
    """Whether the draws miss a tail that the posterior is known to have."""
    extra: Any = None
    """Whatever else the sampler has to say."""
    gradients: Float[Any, " *batch"] | None = None
    """How many the chains evaluated, with their warm-up; NaN if that is not known."""


def _report(
    model: Model, key: PRNGKeyArray, found: Float[Array, "found chains draws"], data: Data
) -> Float[Array, "quantity chains draws"]:
    values = model.report(key, found.reshape(len(found), -1), data)
    return values.reshape(-1, *found.shape[1:])


def report_positions(
    model: Model, key: PRNGKeyArray, positions: Float[Array, "draws chains dim"], data: Data
) -> Float[Array, "quantity chains draws"]:
    draws, chains, dim = positions.shape
    flat = positions.transpose(2, 1, 0).reshape(dim, -1)
    found = model.evaluate_each(flat, data)[1]
    return _report(model, key, found.reshape(-1, chains, draws), data)


def reported(
    model: Model, sampling: Sampling, data: Data, key: PRNGKeyArray, run: Run, tails: Tails | None
) -> Run:
    """From a run whose draws are positions.

    Chains that all stop short of a funnel's neck can pass every check but that of the `tails`.
    """
    if tails is not None and not is_short(sampling):
        lowest, highest = run.draws.min(axis=(1, 2)), run.draws.max(axis=(1, 2))
        run = run._replace(falls_short=((lowest > tails[0]) | (highest < tails[1])).any())
    return run._replace(draws=report_positions(model, key, run.draws.T, data))


def independence_chains(propose: Proposer, sampling: Sampling, key: PRNGKeyArray, thin: Any) -> Run:
    """Chains of `thin` blocks each, of which every `thin`-th step is kept."""
    steps = sampling.warmup_or(INDEPENDENCE_WARMUP) + sampling.draws
    kernel = IndependenceBlocks(propose, sampling.chains, steps)
    block_of, step_of = jnp.divmod(
        jnp.arange(steps - sampling.draws + 1, steps + 1) * thin - 1, steps
    )

    def one_block(index: Array, carry: Any) -> Any:
        state, kept, accepted = carry
        state = kernel.sample(state, (), {})
        kept = jnp.where(block_of == index, state.after(step_of), kept)
        return state, kept, accepted + state.accepted.mean(dtype=float) / thin

    state = kernel.init(key, 0, None, (), {})
    empty = (state, jnp.zeros((*state.z.shape, sampling.draws), state.z.dtype), jnp.zeros(()))
    state, kept, acceptance = lax.fori_loop(0, thin, one_block, empty)
    return Run(kept, acceptance, state.proposals.log_weights)


def _sample_from(
    from_normals: Callable[[Block], tuple[Block, Float[Array, " draws"]]],
    needed: int,
    model: Model,
    sampling: Sampling,
    data: Data,
    key: PRNGKeyArray,
    thin: Any,
) -> Run:
    """`from_normals` turns `needed` normals into a position without its noise scores."""

    def propose(key: PRNGKeyArray, count: int) -> Proposals:
        normal = normals(key, needed + model.noise_scores, count)
        (block, log_density), noise = from_normals(normal[:needed]), normal[needed:]
        log_targets, found = model.evaluate_each(jnp.vstack([block, noise]), data)
        log_density -= 0.5 * sum(score * score for score in noise)
        return Proposals(log_targets - log_density, found)

    run = independence_chains(propose, sampling, child(key, 1), thin)
    return run._replace(draws=_report(model, child(key, 2), run.draws, data))


def from_mixture(
    model: Model, sampling: Sampling, data: Data, key: PRNGKeyArray, proposal: Proposal, thin: Any
) -> Run:
    def from_normals(normal: Block) -> tuple[Block, Array]:
        block = proposals.from_normals(normal, proposal)
        return block, proposals.log_density(proposal, block)

    return _sample_from(
        from_normals, proposals.normals_needed(proposal), model, sampling, data, key, thin
    )


def _around(model: Model, data: Data, modes: Modes) -> Proposal:
    return proposals.around_modes(without_noise(modes, model), model.tail_degrees(data))


def independence(
    model: Model, sampling: Sampling, data: Data, key: PRNGKeyArray, modes: Modes, thin: Any = None
) -> Run:
    """Independence Metropolis straight from the modes and their Hessians."""
    thin = sampling.thin or 1 if thin is None else thin
    return from_mixture(model, sampling, data, key, _around(model, data, modes), thin)


def along_ridge(
    model: Model,
    sampling: Sampling,
    axis: int,
    data: Data,
    key: PRNGKeyArray,
    ridge: Ridge,
    thin: Array,
) -> Run:
    from_normals = partial(ridges.draw, ridge, axis, model.tail_degrees(data))
    return _sample_from(from_normals, ridge.location.shape[1] + 1, model, sampling, data, key, thin)


def along_found_ridge(
    model: Model, sampling: Sampling, data: Data, key: PRNGKeyArray, found: FoundRidge, thin: Array
) -> Run:
    dim = len(found.order)

    def from_normals(normal: Block) -> tuple[Block, Array]:
        lightest = max(ridges.LIGHTEST_TAIL, 5.0 * dim)
        block, log_density = ridges.draw(found.ridge, 0, jnp.array(jnp.inf), normal, lightest)
        return materialised(block[jnp.argsort(found.order)]), log_density

    return _sample_from(from_normals, dim, model, sampling, data, key, thin)


def first_mixture(model: Model, data: Data, key: PRNGKeyArray, modes: Modes) -> Proposal:
    """Where `refit` starts."""
    return adaptation.initial_mixture(key, _around(model, data, modes))


def refit(
    model: Model,
    data: Data,
    key: PRNGKeyArray,
    proposal: Proposal,
    rounds: Array,
    tempered_rounds: Array,
) -> tuple[Proposal, Scalar]:
    """A mixture that fits the posterior better, and its importance efficiency."""

    def log_targets(block: Block) -> Float[Array, " draws"]:
        padded = jnp.pad(block, ((0, model.noise_scores), (0, 0)))
        return model.surrogate.evaluate_each(padded, data)[0]

    return adaptation.refit(key, log_targets, proposal, rounds, tempered_rounds)


def run_counting(
    kernel: MCMCKernel,
    state: Any,
    warmup: int,
    draws: int,
    thin: int,
    keep: Callable[[Any], Any],
    gradients: Callable[[Any], Any],
) -> tuple[Any, Scalar]:
    """`keep(state)` for each kept draw, stacked; and the sum of `gradients(state)` over all steps.

    One loop, so the kernel compiles once.
    """

    def step(_: Array, carry: tuple[Any, Scalar]) -> tuple[Any, Scalar]:
        state = kernel.sample(carry[0], (), {})
        return state, carry[1] + gradients(state)

    def advance(carry: tuple[Any, Scalar], steps: Array) -> tuple[Any, Any]:
        carry = lax.fori_loop(0, steps, step, carry)
        return carry, keep(carry[0])

    steps = jnp.full(draws, thin).at[0].add(warmup)
    (_, total), kept = lax.scan(advance, (state, jnp.zeros(())), steps)
    return kept, total


def run_kernel(
    kernel: MCMCKernel, state: Any, warmup: int, draws: int, thin: int, keep: Callable[[Any], Any]
) -> Any:
    """For a kernel without gradients."""
    return run_counting(kernel, state, warmup, draws, thin, keep, lambda _: 0)[0]


def metropolis(
    model: Model, sampling: Sampling, data: Data, key: PRNGKeyArray, modes: Modes
) -> Run:
    """Random-walk Metropolis from the modes."""
    kernel = RandomWalkMetropolis(
        potential_fn=lambda z: -model.evaluate(z, data)[0], scale=sampling.scale
    )
    keys = children(key, sampling.chains + 1)
    starts = for_chains(modes, sampling.chains)
    state = kernel.init(keys[1:], 0, Whitening(starts.position[:, 0], starts.scale[:, 0]), (), {})
    positions, accept_prob = run_kernel(
        kernel,
        state,
        sampling.warmup_or(METROPOLIS_WARMUP),
        sampling.draws,
        sampling.thin or METROPOLIS_THIN,
        lambda state: (state.z, state.accept_prob),
    )
    return Run(report_positions(model, keys[0], positions, data), accept_prob.mean())


def laplace(model: Model, sampling: Sampling, data: Data, key: PRNGKeyArray, modes: Modes) -> Run:
    """Draws from a normal around each mode, with the weights that say how far off they are."""
    draw_key, pick_key, report_key = children(key, 3)
    count = sampling.chains * sampling.draws
    normal = jax.random.normal(draw_key, (modes.position.shape[1], count))
    chosen = jax.random.categorical(pick_key, log_masses(modes), shape=(1, 1, count))
    around = modes.position[:, :, None] + jax.vmap(proposals.times, (0, None))(modes.scale, normal)
    block = jnp.take_along_axis(around, chosen, axis=0)[0]
    log_targets, found = model.evaluate_each(block, data)
    draws = _report(model, report_key, found.reshape(-1, sampling.chains, sampling.draws), data)
    white = jax.vmap(proposals.times)(whitener(modes.scale), block - modes.position[:, :, None])
    approximate = proposals.mix(modes.log_density[:, None] - 0.5 * (white**2).sum(axis=1))
    return Run(draws, jnp.full((), jnp.nan), nan_to_minus_inf(log_targets - approximate))
