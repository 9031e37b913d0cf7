"""What the kernels share: NumPyro's model plumbing and vectorised chains."""

import warnings
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer import init_to_median
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import initialize_model
from numpyro.util import identity, is_prng_key

from fertjax.engine.model import Position, Scalar
from fertjax.engine.modes import is_resolved
from fertjax.engine.newton import minimise
from fertjax.engine.randomness import child
from fertjax.errors import DataWarning, InputError

LogDensity = Callable[[Position], Scalar]


class Whitening(NamedTuple):
    """centre + basis @ w, for a w that is about standard normal."""

    centre: Position
    basis: Float[Array, "dim dim"]

    def place(self, w: Position) -> Position:
        return self.centre + self.basis @ w


def whitening_at_mode(log_density: LogDensity, start: Position) -> tuple[Whitening, dict[str, Any]]:
    """Also the faults of the search, each under its message."""
    end = minimise(lambda position: -log_density(position), start, units=jnp.ones_like(start))
    faults = {
        "The search found no mode of the posterior: it may be improper, or peak without limit as "
        "a funnel does. Reparameterise the model, or use NUTS.": ~end.converged,
        "The posterior is too narrow for the precision of its numbers: call "
        "numpyro.enable_x64(), or centre the parameters.": ~is_resolved(end),
    }
    return Whitening(end.position, end.inverse_root), faults


def _raise_first(faults: dict[str, Any]) -> None:
    for message, found in faults.items():
        if np.any(found):
            raise InputError(message)


def _warn_of_first(faults: dict[str, Any]) -> None:
    for message in [message for message, found in faults.items() if np.any(found)][:1]:
        warnings.warn(f"{message} Those chains' draws are NaN.", DataWarning, stacklevel=1)


def _is_number(value: Any) -> bool:
    return isinstance(value, jax.Array | np.ndarray | np.number | int | float)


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
        self._compiled_start: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_bound": None, "_compiled_start": None}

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

        state, faults = self._start_compiled(rng_key, init_params, (model_args, model_kwargs))
        if not isinstance(state.accept_prob, jax.core.Tracer):
            _raise_first(faults)
        elif faults:  # An error would end all the populations of a `vmap`.
            jax.debug.callback(_warn_of_first, faults)
        return state

    def _start(self, key: PRNGKeyArray, z: Any, arguments: tuple[Any, Any]) -> Any:
        """The first state of each chain, with NaN where there is a fault; and the faults."""

        def one_chain(key: PRNGKeyArray, z: Any) -> Any:
            state, faults = self._init_chain(
                child(key, 1), z, self._flat_log_density(z, *arguments)
            )

            def blanked(values: Array) -> Array:
                is_real = faults and jnp.issubdtype(values.dtype, jnp.floating)
                return jnp.where(sum(faults.values()), jnp.nan, values) if is_real else values

            return jax.tree.map(blanked, state), OrderedDict(faults)

        return (one_chain if is_prng_key(key) else jax.vmap(one_chain))(key, z)

    def _start_compiled(self, key: PRNGKeyArray, z: Any, arguments: tuple[Any, Any]) -> Any:
        """With the arguments traced if the model allows it, so that new data compile nothing."""
        if all(map(_is_number, jax.tree.leaves(arguments))):
            self._compiled_start = self._compiled_start or jax.jit(self._start)
            with suppress(TypeError, IndexError, ValueError, AssertionError):
                return self._compiled_start(key, z, arguments)
        return jax.jit(partial(self._start, arguments=arguments))(key, z)

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[Any], Any]:
        return self._bound[1](*model_args, **(model_kwargs or {})) if self._bound else identity
