"""Run a NumPyro function, and read what the engine needs from its sites.

These functions are only ever traced under `NUMPYRO_LOCK`.
"""

import copy
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer import init_to_feasible
from numpyro.infer.util import constrain_fn

from fertjax.engine.model import Outputs, Scalar, Site
from fertjax.errors import InputError
from fertjax.models.masks import SUMMED_OUT, unmasked

CONSTRAINED_UNIT, IMPROPER_UNIT = 1.5, 4.0
"""How far the starts spread on a log or logit scale, and where a prior has no scale."""
WRAPPERS = (dist.Independent, dist.ExpandedDistribution, dist.MaskedDistribution)
BINOMIALS = (dist.BinomialProbs, dist.BinomialLogits, dist.BetaBinomial)

Arrays = dict[str, Array]
Bound = Callable[[], Any]
"""The model with all its arguments."""


class Sites(NamedTuple):
    free: Outputs
    """The latent sites, with their unconstrained shapes."""
    outputs: Outputs
    """The latent sites, and then the deterministic ones."""
    terms: Outputs
    """The log densities of the latent sites, and then those of the observed sites and factors."""
    observed: tuple[str, ...]
    """Without factors."""
    parameters: tuple[Site, ...]
    """Of `free`, as the engine sees them."""
    has_summed_out: bool
    """Whether `obs_mask` left missing values that are no parameters."""
    data: Outputs
    """The values of the observed sites, without the axes of an event."""
    plates: tuple[tuple[str, int, str], ...]
    """An output, one of its axes, and the plate of that axis."""
    weighted: tuple[str, ...]
    """The sites under `handlers.scale`."""

    @property
    def has_data(self) -> bool:
        return len(self.terms) > len(self.free)

    def values_in(self, site: str) -> int:
        return math.prod(dict(self.data).get(site, ()))


def _log_density(site: Mapping[str, Any]) -> Array:
    log_density = site["fn"].log_prob(site["value"])
    return log_density if site["scale"] is None else site["scale"] * log_density


def is_factor(site: Mapping[str, Any]) -> bool:
    return site["fn"].event_shape == (0,)


def _as_parameter(shape: tuple[int, ...], support: Any) -> Site:
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if support is constraints.real or isinstance(support, constraints.zero_sum):
        return Site(math.prod(shape), "real")
    is_interval, floor = isinstance(support, constraints.interval), 0.0
    with suppress(AttributeError, TypeError):  # The bounds are not single, known numbers.
        lower = float(support.lower_bound)
        floor = max(lower / (float(support.upper_bound) - lower if is_interval else 1), 0.0)
    return Site(math.prod(shape), "interval" if is_interval else "other", floor)


def run_from_start(model: Bound) -> dict[str, Any]:
    """The sites, with values of the latent ones that are in their supports."""
    seeded = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_feasible)
    return handlers.trace(seeded).get_trace()


def _batch_shape(site: Mapping[str, Any]) -> tuple[int, ...]:
    shape = jnp.shape(site["value"])
    return shape[: len(shape) - site["fn"].event_dim] if site["type"] == "sample" else shape


def _plates(site: Mapping[str, Any]) -> list[tuple[int, str]]:
    """A deterministic site can have axes beyond its plates, and then none is known."""
    shape, frames = _batch_shape(site), site.get("cond_indep_stack", ())
    if site["type"] != "sample" and len(shape) != len(frames):
        return []
    return [(len(shape) + frame.dim, frame.name) for frame in frames if len(shape) + frame.dim >= 0]


def find_sites(model: Bound) -> Sites:
    sites = run_from_start(model)
    sampled = {name: site for name, site in sites.items() if site["type"] == "sample"}
    latent = {name: site for name, site in sampled.items() if not site["is_observed"]}
    for name, site in latent.items():
        if site["fn"].support.is_discrete:
            raise InputError(
                f"The site {name} is discrete and not observed, and only continuous parameters can "
                "be sampled. Give it obs, or sum it out, as dist.MixtureSameFamily does."
            )
    for name, site in sites.items():
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise InputError(f"The plate {name} takes a subsample: remove subsample_size.")
        if site["type"] in ("param", "mutable"):
            raise InputError(
                f"The site {name} is a numpyro.{site['type']}, which would stay at its first "
                "value. Give it a prior with numpyro.sample, or write it as a constant."
            )
    if not latent:
        raise InputError("The model has no parameter: every numpyro.sample in it has obs.")
    free = {
        name: biject_to(site["fn"].support).inverse_shape(jnp.shape(site["value"]))
        for name, site in latent.items()
    }
    outputs = latent | {n: site for n, site in sites.items() if site["type"] == "deterministic"}
    observed = tuple(n for n, site in sampled.items() if n not in latent and not is_factor(site))
    return Sites(
        tuple(free.items()),
        tuple((name, jnp.shape(site["value"])) for name, site in outputs.items()),
        tuple((name, jnp.shape(_log_density(site))) for name, site in (latent | sampled).items()),
        observed,
        tuple(_as_parameter(free[name], site["fn"].support) for name, site in latent.items()),
        any(site["type"] == SUMMED_OUT for site in sites.values()),
        tuple((name, _batch_shape(sites[name])) for name in observed),
        tuple((name, *plate) for name, site in outputs.items() for plate in _plates(site)),
        tuple(name for name, site in sampled.items() if site["scale"] is not None),
    )


def run_with(model: Bound, values: Arrays) -> dict[str, Any]:
    """The sites, with these values of the latent ones."""
    return handlers.trace(handlers.substitute(model, values)).get_trace()


def _run_at(model: Bound, free: Arrays) -> dict[str, Any]:
    return run_with(model, constrain_fn(model, (), {}, free))


def log_densities(sites: Mapping[str, Any]) -> Arrays:
    return {name: _log_density(site) for name, site in sites.items() if site["type"] == "sample"}


def evaluate(model: Bound, free: Arrays) -> tuple[Scalar, Arrays, Arrays]:
    """The log Jacobian of the constraints, each site's log density, and the outputs' values."""
    sites = _run_at(model, free)
    jacobians = (
        biject_to(sites[name]["fn"].support)
        .log_abs_det_jacobian(unconstrained, sites[name]["value"])
        .sum()
        for name, unconstrained in free.items()
    )
    values = {
        name: site["value"]
        for name, site in sites.items()
        if name in free or site["type"] == "deterministic"
    }
    return sum(jacobians, jnp.zeros(())), log_densities(sites), values


def _first_finite(prior: Any, getters: list[Callable[[Any], Any]], otherwise: Any) -> Array:
    found = otherwise
    for getter in reversed(getters):
        with suppress(NotImplementedError, AttributeError):
            value = getter(prior)
            found = jnp.where(jnp.isfinite(value), value, found)
    return found


def _centre_and_unit(site: Mapping[str, Any], zero: Array) -> tuple[Array, Array]:
    prior, shape = site["fn"], jnp.shape(site["value"])
    transform, support = biject_to(prior.support), prior.support
    while isinstance(prior, WRAPPERS):
        prior = prior.base_dist
    mean = _first_finite(
        prior,
        [lambda distribution: distribution.mean, lambda distribution: distribution.loc],
        jnp.nan,
    )
    centre = transform.inv(jnp.broadcast_to(mean, shape))
    unit = jnp.array(CONSTRAINED_UNIT)
    if getattr(support, "base_constraint", support) is constraints.real:
        scales = [
            lambda distribution: jnp.sqrt(distribution.variance),
            lambda distribution: distribution.scale,
        ]
        unit = _first_finite(prior, scales, IMPROPER_UNIT)
    return jnp.where(jnp.isfinite(centre), centre, zero), jnp.where(unit > 0, unit, 1.0) + zero


def prior_scales(model: Bound, zeros: Arrays) -> tuple[Arrays, Arrays]:
    """Each unconstrained parameter's centre and rough size, from its prior.

    A prior can depend on other parameters, so the second pass has those at their centres.
    """
    centres = zeros
    for _ in range(2):
        sites = _run_at(model, centres)
        found = {name: _centre_and_unit(sites[name], zero) for name, zero in zeros.items()}
        centres = {name: centre for name, (centre, _) in found.items()}
    return centres, {name: unit for name, (_, unit) in found.items()}


def _with_whole_trials(law: Any) -> Any:
    """A column arrives as floats, from which NumPyro can score a binomial but not draw one."""
    law = copy.copy(law)
    if isinstance(law, BINOMIALS):
        law.total_count = jnp.nan_to_num(law.total_count).astype(int)
    elif hasattr(law, "base_dist"):
        law.base_dist = _with_whole_trials(law.base_dist)
    return law


def draw(site: Mapping[str, Any], key: jax.Array) -> Array:
    """New data from an observed site's distribution, or a deterministic site's value."""
    if site["type"] == "deterministic":
        return site["value"]
    shape = jnp.broadcast_shapes(site["fn"].shape(), jnp.shape(site["value"]))
    law = _with_whole_trials(site["fn"])
    return law.expand(shape[: len(shape) - law.event_dim]).sample(key)


def signature(site: Mapping[str, Any]) -> Array:
    """Numbers that change if the prediction does, and that have neither noise nor data in them."""
    if site["type"] == "deterministic":
        return jnp.asarray(site["value"], float)
    law, shape = site["fn"], jnp.broadcast_shapes(site["fn"].shape(), jnp.shape(site["value"]))
    while isinstance(law, WRAPPERS):
        law = law.base_dist
    value = jnp.broadcast_to(site["value"], shape)
    with suppress(NotImplementedError):
        value = law.support.feasible_like(value)
    # Where all the rows are one event, each depends on the others.
    return (
        jnp.broadcast_to(law.log_prob(value), shape[:1])
        if law.event_dim == len(shape)
        else law.log_prob(value)
    )


def unless_masked(site: Mapping[str, Any]) -> Array:
    """An observed site's value, with NaN for the points that count for nothing."""
    law, value = site["fn"], jnp.asarray(site["value"], float)
    is_masked = (law.log_prob(site["value"]) == 0) & (unmasked(law).log_prob(site["value"]) != 0)
    return jnp.where(is_masked.reshape(*is_masked.shape, *[1] * law.event_dim), jnp.nan, value)
