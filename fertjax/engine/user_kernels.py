"""Run any NumPyro kernel on one population, as NumPyro's `MCMC` would with vectorised chains."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, PRNGKeyArray
from numpyro import distributions as dist
from numpyro.infer.mcmc import MCMCKernel
from numpyro.primitives import Messenger

from fertjax.compute.batching import take
from fertjax.engine.foreign import NUMPYRO_LOCK, equations_of, fingerprint, frozen_copy, name_of
from fertjax.engine.model import Data, InNumPyro, Model, Position, Scalar
from fertjax.engine.modes import Modes, for_chains
from fertjax.engine.numerics import nan_to_minus_inf
from fertjax.engine.randomness import child, children
from fertjax.engine.samplers import Run, reported, run_counting
from fertjax.engine.settings import Sampling
from fertjax.engine.user_files import load_function
from fertjax.errors import InputError, check_choice, explain

WARMUP = 1000
GRADIENT = "a gradient of the model"


class UserKernel(str):
    """A sampler's name, with the function that makes its kernel from a model."""

    make: Callable[..., Any]

    @classmethod
    def of(cls, make: Callable[..., Any], name: str) -> "UserKernel":
        kernel = cls(name)
        # A new object, so that no program that was compiled before an edit stands for it.
        kernel.make = partial(make)
        return kernel


def chosen_sampler(sampler: Any, choices: Collection[str]) -> str:
    """One of the choices; or a kernel, as a callable, as FILE.py:NAME or by NumPyro's name."""
    if isinstance(sampler, UserKernel):
        return sampler
    if isinstance(sampler, MCMCKernel):
        name = type(sampler).__name__
        raise InputError(
            f"A sampler is made for each population, so give its class, {name}, or a function "
            f"such as lambda model: {name}(model, ...), and not a kernel that has been made."
        )
    numpyros = getattr(numpyro.infer, str(sampler), None)
    if isinstance(sampler, str) and ":" in sampler:
        make, name = load_function(sampler, "sampler"), sampler.rpartition(":")[2]
    elif isinstance(numpyros, type) and issubclass(numpyros, MCMCKernel):
        make, name = numpyros, sampler
    elif callable(sampler):
        make, name = sampler, name_of(sampler)
    else:
        check_choice("sampler", sampler, choices)
        return sampler
    return UserKernel.of(make, f"{name} (own)" if name in choices else name)


@jax.custom_jvp
def _marked(value: Array) -> Array:
    """The same value. Wherever it is differentiated, the traced program gets a mark."""
    return value


@_marked.defjvp
def _with_mark(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return checkpoint_name(primals[0], f"{GRADIENT}:{jnp.size(primals[0])}"), tangents[0]


class _MarkGradients(Messenger):
    """At the first latent site, which every gradient of the model passes."""

    first: str | None = None

    def postprocess_message(self, msg: Any) -> None:
        if msg["type"] == "sample" and not msg["is_observed"]:
            self.first = self.first or msg["name"]
            if msg["name"] == self.first:
                msg["value"] = _marked(jnp.asarray(msg["value"], float))


def _marks_in(equations: Iterator[Any]) -> int:
    marks = (
        equation for equation in equations if str(equation.params.get("name")).startswith(GRADIENT)
    )
    return sum(mark.invars[0].aval.size // int(mark.params["name"].split(":")[1]) for mark in marks)


def _inner(state: Any, field: str) -> Any:
    """A field of NumPyro's usual states, or of the HMC state within a Gibbs sampler's."""
    return getattr(getattr(state, "hmc_state", state), field, None)


def _gradient_counter(kernel: MCMCKernel, state: Any) -> Callable[[Any], Any]:
    """The marks in a step's program; if those lie in a loop, the state's own `num_steps`."""
    if _inner(state, "num_steps") is not None:
        return lambda state: jnp.sum(_inner(state, "num_steps"))
    step = jax.make_jaxpr(lambda state: kernel.sample(state, (), {}))(state)
    loops = (
        equation
        for equation in equations_of(step)
        if equation.primitive.name in ("while", "scan", "cond")
    )
    is_known = not any(_marks_in(equations_of(step.jaxpr.replace(eqns=[loop]))) for loop in loops)
    count = _marks_in(equations_of(step)) if is_known else np.nan
    return lambda _: count


def _chain(
    kernel: MCMCKernel, form: InNumPyro, sampling: Sampling, thin: Any, key: PRNGKeyArray
) -> Run:
    """Or all the chains of an ensemble. Its draws are positions, on the last axis."""
    warmup = sampling.warmup_or(WARMUP)
    state = kernel.init(key, warmup, None, (), {})

    def keep(state: Any) -> list[Any]:
        checks = (_inner(state, name) for name in ("accept_prob", "diverging"))
        return [getattr(state, kernel.sample_field), *checks]

    (z, accepted, diverging), gradients = run_counting(
        kernel, state, warmup, sampling.draws, thin, keep, _gradient_counter(kernel, state)
    )
    if (first := _inner(state, "num_steps")) is not None:  # A kernel can tune itself in `init`.
        gradients += jnp.sum(first)
    place = jax.vmap(lambda z: form.position(kernel.postprocess_fn((), {})(z)))
    positions = jax.vmap(place, 1)(z) if kernel.is_ensemble_kernel else place(z)
    if accepted is None:
        accepted = (jnp.diff(positions, axis=-2) != 0).any(axis=-1)
    divergent = None if diverging is None else diverging.mean(dtype=float)
    return Run(positions, accepted.mean(dtype=float), divergent=divergent, gradients=gradients)


def _chains(
    make: Any,
    form_near: Callable[[Any], InNumPyro],
    centres: Any,
    sampling: Sampling,
    key: PRNGKeyArray,
    thin: Any,
) -> Run:
    """Each chain has the model in coordinates around its own centre; an ensemble, the first's."""

    def kernel_for(form: InNumPyro) -> MCMCKernel:
        if not isinstance(kernel := make(lambda: _MarkGradients(form.model)()), MCMCKernel):
            raise TypeError(f"it gives the type {type(kernel).__name__}, not a NumPyro MCMCKernel")
        return kernel

    def chain(key: PRNGKeyArray, centre: Any) -> Run:
        return _chain(kernel_for(form := form_near(centre)), form, sampling, thin, key)

    keys, first = children(key, sampling.chains), take(centres, 0)
    is_ensemble = kernel_for(form_near(first)).is_ensemble_kernel
    found = chain(keys, first) if is_ensemble else jax.vmap(chain)(keys, centres)
    means = jax.tree.map(jnp.mean, found._replace(draws=None))
    gradients = jax.tree.map(jnp.sum, found.gradients)
    return means._replace(draws=found.draws.transpose(2, 0, 1), gradients=gradients)


@contextmanager
def _tracing(make: Any) -> Iterator[None]:
    """Whatever goes wrong in the user's code becomes one error, which says where."""
    try:
        with NUMPYRO_LOCK:
            yield
    except Exception as error:
        function = getattr(make.func, "sample", make.func)  # Of a class, its method.
        file = getattr(getattr(function, "__code__", None), "co_filename", "")
        raise InputError(f"The sampler {name_of(make)} fails: {explain(error, file)}") from error


def _as_one_site(log_density: Callable[[Position], Scalar], mode: Modes) -> InNumPyro:
    """In coordinates whitened at the mode. Far from it a curve's density can be NaN, which not
    every kernel takes for zero.
    """

    def place(white: Position) -> Position:
        return mode.position[0] + mode.scale[0] @ white

    @jax.custom_jvp
    def at(white: Position) -> Scalar:
        return nan_to_minus_inf(log_density(place(white)))

    @at.defjvp
    def with_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Scalar, Scalar]:
        value, slope = jax.value_and_grad(lambda white: log_density(place(white)))(*primals)
        return nan_to_minus_inf(value), jnp.where(jnp.isfinite(slope), slope, 0.0) @ tangents[0]

    def model() -> None:
        flat = dist.Normal(0, 1).expand([mode.position.shape[1]]).mask(False)
        numpyro.factor("density", at(numpyro.sample("position", flat)))

    return InNumPyro(model, lambda values: place(values["position"]))


def run_user_kernel(
    model: Model,
    sampling: Sampling,
    make: Any,
    data: Data,
    key: PRNGKeyArray,
    modes: Modes | None,
    thin: Array,
) -> Run:
    """A model that is not NumPyro's comes with its modes, and the chains start in the heaviest."""

    def sample(data: Data, key: PRNGKeyArray, modes: Modes | None, thin: Array) -> Run:
        if modes is None:
            return _chains(make, lambda _: model.in_numpyro(data), None, sampling, key, thin)
        near = partial(_as_one_site, lambda position: model.evaluate(position, data)[0])
        return _chains(make, near, for_chains(modes, sampling.chains), sampling, key, thin)

    inputs = data, child(key, 1), modes, thin
    with _tracing(make):
        shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), inputs)
        frozen = frozen_copy(sample, *shapes)
    return reported(model, sampling, data, child(key, 2), frozen(*inputs), None)


def identity_of(
    sampling: Sampling, out: Any, form: Callable[[], InNumPyro] | None = None
) -> dict[str, str]:
    """For a run's folder, which must not answer for a kernel that was edited."""
    if out is None or not isinstance(kernel := sampling.sampler, UserKernel):
        return {}

    def normal() -> None:
        numpyro.sample("position", dist.Normal(jnp.zeros(2)))

    def sample(key: PRNGKeyArray) -> Run:
        tried = form() if form else InNumPyro(normal, lambda values: values["position"])
        return _chains(kernel.make, lambda _: tried, None, sampling, key, 1)

    with _tracing(kernel.make):
        return {"_kernel": fingerprint(sample, np.zeros(2, np.uint32))}
