"""Many short Hamiltonian chains, joined end to end into the chains that the user asked for.

Chains that take the same steps fill a CPU's vector lanes and a GPU's threads. Joined, they go
through the usual diagnostics, where a short chain that stays apart shows as autocorrelation. A bias
that all of them share would not show, so their early draws are also compared with their late ones.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import stdtrit

from fertjax.engine.kernels.hamiltonian import Hamiltonian, HamiltonianState, Potential
from fertjax.engine.model import Scalar
from fertjax.engine.randomness import child, normals
from fertjax.engine.samplers import Run, run_counting
from fertjax.engine.settings import Sampling

SHORT_CHAINS, FEWEST_DRAWS = 32, 16
FIRST_SPREAD, FALSE_DRIFT = 0.8, 0.002
EVEN_WEIGHTS = 4.0
"""As a multiple of their mean."""
DIVERGENCE = 50.0
"""An error in the energy. NUTS allows 1,000, but its many steps give an error time to grow."""


class Effort(NamedTuple):
    """Values and not shapes, so that every effort runs the same program."""

    acceptance: Any
    """The target. A higher one gives smaller steps."""
    fewest_steps: Any
    most_turns: Any
    warmup: Any
    thin: Any

    def given(self, sampling: Sampling) -> "Effort":
        """With the user's own warm-up, and at least their thinning."""
        thin = max(self.thin, sampling.thin or 1)
        return self._replace(warmup=sampling.warmup_or(self.warmup), thin=thin)

    def for_batch(self, sampling: Sampling, count: int) -> "Effort":
        return Effort(*(np.full(count, value) for value in self.given(sampling)))


EFFORTS = (
    Effort(0.9, 1, 1, 12, 1),
    Effort(0.95, 2, 1, 24, 2),
    Effort(0.985, 3, 3, 48, 2),
    Effort(0.997, 6, 5, 64, 3),
)


def _drift(values: Float[Array, "draws chains size"]) -> Scalar:
    """The largest t statistic of a gap between the first eighth and the last half, as a share of
    the value that chance alone exceeds in one run of 500.
    """
    draws, chains, size = values.shape
    gaps = values[: draws // 8].mean(axis=0) - values[draws // 2 :].mean(axis=0)
    largest = jnp.nanmax(jnp.abs(gaps.mean(axis=0)) / gaps.std(axis=0, ddof=1)) * chains**0.5
    return largest / -stdtrit(chains - 1, FALSE_DRIFT / 2 / size)


def _unless_even(log_weights: Float[Array, " proposals"]) -> Float[Array, " proposals"]:
    """Pareto k has no scale, and would find a heavy tail among weights that hardly differ."""
    largest = 1 / jnp.exp(log_weights - log_weights.max()).mean()
    return jnp.where(largest < EVEN_WEIGHTS, 0.0, log_weights)


def short_chains(
    potential: Potential,
    sampling: Sampling,
    key: PRNGKeyArray,
    centres: Float[Array, "chains dim"],
    effort: Effort,
    count: int = SHORT_CHAINS,
) -> Run:
    """Its draws are what the potential gives to keep, and its `extra` the steps a quarter turn.

    Each of the user's chains is made of an equal share of `count`, which start around its centre.
    """
    per_chain = -(-count // sampling.chains)
    length = max(-(-sampling.draws // per_chain), FEWEST_DRAWS)
    noise = normals(child(key, 2), per_chain * len(centres), centres.shape[1], jnp.float32)
    starts = centres.repeat(per_chain, 0) + FIRST_SPREAD * noise
    kernel = Hamiltonian(potential, effort.acceptance, effort.fewest_steps, effort.most_turns)

    def record(state: HamiltonianState) -> tuple[Array, ...]:
        point = state.point
        return (
            point.kept,
            point.potential_energy,
            state.energy_error,
            state.log_weight,
            state.tuning.steps,
        )

    state = kernel.init(child(key, 1), effort.warmup, starts)
    (kept, energy, error, log_weights, steps), gradients = run_counting(
        kernel,
        state,
        effort.warmup + 1,
        length,
        effort.thin,
        record,
        lambda chain_state: chain_state.gradients,
    )
    return Run(
        kept.T.reshape(kept.shape[2], sampling.chains, -1)[:, :, : sampling.draws],
        jnp.exp(-error.clip(0)).mean(),
        _unless_even(log_weights.ravel()),
        divergent=(error > DIVERGENCE).mean(),
        drift=jnp.fmax(_drift(kept), _drift(energy[:, :, None])),
        extra=steps[-1],
        gradients=gradients,
    )
