"""What the kernels share: NumPyro's model plumbing and vectorised chains."""

from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import PRNGKeyArray
from numpyro.infer import init_to_median
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import initialize_model
from numpyro.util import identity, is_prng_key

from fertjax.engine.kernels.whitening import LogDensity, Whitening
from fertjax.engine.model import Scalar
from fertjax.engine.randomness import child
from fertjax.errors import InputError


def _raise_first(faults: dict[str, Any]) -> None:
    for message, found in faults.items():
        if np.any(found):
            raise InputError(message)


class ModeKernel(MCMCKernel):
    """A kernel for a NumPyro `model`, or for a `potential_fn` (minus the log density).

    Subclasses describe one chain. States have the fields `z`, the position as a pytree,
    `potential_energy`, `accept_prob` and `rng_key`.
    """

    sample_field = "z"

    def __init__(
        self,
        model: Callable[..., Any] | None = None,
        *,
        potential_fn: Callable[[Any], Scalar] | None = None,
    ) -> None:
        if (model is None) == (potential_fn is None):
            raise ValueError("Give either a model or a potential_fn.")
        self._model, self._potential_fn = model, potential_fn
        self._bound: tuple[Callable[..., Any], Callable[..., Any]] | None = None
        """Of the model, for given arguments: its potential, and its map to constrained values."""

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_bound": None}

    @property
    def _sample_fn(self) -> Any:
        """`MCMC` calls `init` before it resumes a run, unless this says that all is set up."""
        return self._potential_fn or self._bound

    @property
    def model(self) -> Callable[..., Any] | None:
        return self._model

    @abstractmethod
    def _init_chain(
        self, key: PRNGKeyArray, z: Any, log_density: LogDensity
    ) -> tuple[Any, dict[str, Any]]:
        """The first state of a chain that starts its search at `z`; and which faults it has."""

    def _each_chain(
        self, step: Callable[[Any, LogDensity], Any], state: Any, args: Any, kwargs: Any
    ) -> Any:
        def one_chain(state: Any) -> Any:
            return step(state, self._flat_log_density(state.z, args, kwargs))

        return (jax.vmap(one_chain) if state.accept_prob.ndim else one_chain)(state)

    def _flat_log_density(self, z: Any, args: Any, kwargs: Any) -> LogDensity:
        potential: Any = (
            self._bound[0](*args, **(kwargs or {})) if self._bound else self._potential_fn
        )
        unravel = ravel_pytree(z.centre if isinstance(z, Whitening) else z)[1]
        return lambda position: -potential(unravel(position))

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: int,
        init_params: Any = None,
        model_args: Any = (),
        model_kwargs: Any = None,
    ) -> Any:
        if self._model is not None:
            found, potential_for, postprocess_for, _ = initialize_model(
                rng_key,
                self._model,
                init_strategy=init_to_median,
                dynamic_args=True,
                model_args=model_args,
                model_kwargs=model_kwargs,
            )
            self._bound = potential_for, postprocess_for
            init_params = found.z if init_params is None else init_params
        elif init_params is None:
            raise ValueError("A potential_fn needs init_params.")

        def one_chain(key: PRNGKeyArray, z: Any) -> Any:
            log_density = self._flat_log_density(z, model_args, model_kwargs)
            state, faults = self._init_chain(child(key, 1), z, log_density)
            return state, OrderedDict(faults)

        start = jax.jit(one_chain if is_prng_key(rng_key) else jax.vmap(one_chain))
        state, faults = start(rng_key, init_params)
        if faults and isinstance(state.accept_prob, jax.core.Tracer):
            jax.debug.callback(_raise_first, faults)
        else:
            _raise_first(faults)
        return state

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[Any], Any]:
        return self._bound[1](*model_args, **(model_kwargs or {})) if self._bound else identity
