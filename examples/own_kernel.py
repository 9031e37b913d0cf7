"""BlackJAX's NUTS as a NumPyro kernel, timed against fertjax's samplers. It needs blackjax.

The command takes it too: fertjax bench --model hierarchy --samplers auto,own_kernel.py:BlackjaxNUTS
"""

from typing import Any, NamedTuple

import blackjax
import jax
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import initialize_model

import fertjax as fj


class State(NamedTuple):
    """fertjax reads `accept_prob`, `diverging` and `num_steps`, if a state has them."""

    z: Any
    accept_prob: Any
    diverging: Any
    num_steps: Any
    i: Any
    inner: Any
    tuning: Any
    rng_key: Any


class BlackjaxNUTS(MCMCKernel):
    """One chain. BlackJAX runs its whole warm-up in `init`, so NumPyro's warm-up steps idle."""

    sample_field = "z"

    def __init__(self, model):
        self.model = model

    def log_density(self, z):
        return -self.potential(z)

    def init(self, rng_key, num_warmup, init_params, model_args, model_kwargs):
        start_key, tuning_key, rng_key = jax.random.split(rng_key, 3)
        start, self.potential, self.constrain, _ = initialize_model(start_key, self.model)
        adaptation = blackjax.window_adaptation(blackjax.nuts, self.log_density)
        (inner, found), past = adaptation.run(tuning_key, init_params or start.z, num_warmup)
        tuning = found["step_size"], found["inverse_mass_matrix"]
        steps = past.info.num_integration_steps.sum()
        return State(inner.position, 1.0, False, steps, -num_warmup, inner, tuning, rng_key)

    def sample(self, state, model_args, model_kwargs):
        state = state._replace(i=state.i + 1, num_steps=0 * state.num_steps)
        # Unlike `cond`, a loop that no chain enters costs nothing under `vmap`.
        return jax.lax.while_loop(lambda own: (own.i > 0) & (own.num_steps == 0), self.step, state)

    def step(self, state):
        step_key, rng_key = jax.random.split(state.rng_key)
        inner, info = blackjax.nuts(self.log_density, *state.tuning).step(step_key, state.inner)
        figures = info.acceptance_rate, info.is_divergent, info.num_integration_steps
        return State(inner.position, *figures, state.i, inner, state.tuning, rng_key)

    def postprocess_fn(self, model_args, model_kwargs):
        return self.constrain


if __name__ == "__main__":
    samplers = ["auto", BlackjaxNUTS]
    print(fj.time_samplers(model="regression", samplers=samplers, sizes=[16]).to_string())
