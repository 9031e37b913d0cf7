"""Traced functions of a model's draws, such as its predictions, and their answers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.compute.batching import in_blocks, take, to_host
from fertjax.engine.foreign import used_inputs
from fertjax.engine.model import Outputs
from fertjax.engine.randomness import children
from fertjax.models import sites
from fertjax.models.indices import spoilt_results
from fertjax.models.model import size_of, split
from fertjax.models.sites import Arrays, Sites
from fertjax.models.tracing import RowLayout, Tracer

Values = Float[Array, " latent"]
Draws = Float[Array, "latent chains draws"]
FEW_DRAWS = 10


@dataclass(frozen=True)
class PosteriorQuery:
    """A traced function of one draw's latent values, the columns and a random key."""

    fingerprint: str
    function: Callable[[Values, Arrays, PRNGKeyArray], Any] = field(compare=False)
    needs: frozenset[str] = field(compare=False)
    """The traced columns that its answer depends on."""


def latent_of(found: Sites) -> Outputs:
    return found.outputs[: len(found.free)]


def _query(tracer: Tracer, form: RowLayout, function: Callable[..., Any]) -> PosteriorQuery:
    values = jax.ShapeDtypeStruct((size_of(latent_of(tracer.sites(form))),), np.float64)
    shapes = values, tracer.shapes(form), jax.ShapeDtypeStruct((2,), np.uint32)
    frozen, fingerprint = tracer.frozen(function, *shapes)
    needs = (name for name, is_used in used_inputs(frozen, *shapes)[1].items() if is_used)
    return PosteriorQuery(fingerprint, frozen, frozenset(needs))


def _sites_at(tracer: Tracer, form: RowLayout) -> Callable[[Values, Arrays], Any]:
    latent = latent_of(tracer.sites(form))
    return lambda values, columns: sites.run_with(
        tracer.bound(form, columns), split(values, latent)
    )


def about_sites(
    tracer: Tracer, form: RowLayout, answer: Callable[[Any, PRNGKeyArray], Any]
) -> PosteriorQuery:
    run = _sites_at(tracer, form)
    return _query(tracer, form, lambda values, columns, key: answer(run(values, columns), key))


def predictions(tracer: Tracer, form: RowLayout, site: str) -> PosteriorQuery:
    return about_sites(tracer, form, lambda found, key: sites.draw(found[site], key) * 1.0)


def signatures(tracer: Tracer, form: RowLayout, site: str) -> PosteriorQuery:
    """Each row's `sites.signature`; and below it, what stray indices would make of that."""
    run = _sites_at(tracer, form)

    def signature(values: Values, columns: Arrays) -> Array:
        return sites.signature(run(values, columns)[site])

    def both(values: Values, columns: Arrays, key: PRNGKeyArray) -> Array:
        plain = signature(values, columns)
        spoilt = spoilt_results(signature, form.rows if form.fixed else 0, values, columns)
        return jnp.stack([plain, *(spoilt or [plain])])

    return _query(tracer, form, both)


def over_draws(question: PosteriorQuery, draws: Draws, columns: Arrays, key: PRNGKeyArray) -> Any:
    flat = draws.reshape(len(draws), -1)
    ask = jax.vmap(question.function, (1, None, 0), -1)
    found = ask(flat, columns, children(key, flat.shape[1]))
    return jax.tree.map(lambda values: values.astype(jnp.float64), found)


def answers(
    question: PosteriorQuery,
    draws: np.ndarray,
    columns: Arrays,
    keys: np.ndarray | None = None,
) -> Iterator[Any]:
    """Each population's, with the draws on the last axis. Few are held at once."""
    keys = np.zeros((len(draws), 2), np.uint32) if keys is None else keys
    optimisation = "medium" if draws[0, 0].size > FEW_DRAWS else "none, for tiny arrays"
    for block in in_blocks(
        over_draws, (question,), draws, columns, keys, optimisation=optimisation
    ):
        block = to_host(block)
        yield from (take(block, row) for row in range(len(jax.tree.leaves(block)[0])))
