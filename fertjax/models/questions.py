"""What is computed from a model's draws: each point's likelihood, and predictions for new rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from fertjax.compute.batching import in_blocks, take, to_host
from fertjax.compute.columns import Tables
from fertjax.engine.foreign import used_inputs
from fertjax.engine.leave_one_out import leave_one_out
from fertjax.engine.model import Outputs
from fertjax.engine.randomness import children
from fertjax.engine.reduction import Posteriors
from fertjax.models import sites
from fertjax.models.indices import spoilt_results
from fertjax.models.model import UserModel, joined, size_of, split
from fertjax.models.sites import Arrays, Sites
from fertjax.models.tracing import RowLayout, Tracer

if TYPE_CHECKING:
    from fertjax.models.fitting import Case

Values = Float[Array, " latent"]
Draws = Float[Array, "latent chains draws"]


@dataclass(frozen=True)
class PosteriorQuery:
    """A traced function of one draw's latent values, the columns and a random key."""

    fingerprint: str
    function: Callable[[Values, Arrays, PRNGKeyArray], Array] = field(compare=False)
    needs: frozenset[str] = field(compare=False)
    """The traced columns that its answer depends on."""


def latent_of(found: Sites) -> Outputs:
    return found.outputs[: len(found.free)]


def points_of(found: Sites) -> Outputs:
    """The terms that are data: those of the observed sites, or else factors with many values."""
    others = found.terms[len(found.free) :]
    observed = tuple(term for term in others if term[0] in found.observed)
    return observed or tuple(term for term in others if size_of((term,)) > 1)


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


def likelihoods(tracer: Tracer, form: RowLayout) -> PosteriorQuery:
    """It is traced once, since every chunk asks it."""
    with sites.LOCK:
        if form not in tracer.likelihoods:
            tracer.check_unchanged()
            run, points = _sites_at(tracer, form), points_of(tracer.model(form).sites)
            tracer.likelihoods[form] = _query(
                tracer, form, lambda *at: joined(sites.log_densities(run(*at[:2])), points)
            )
        return tracer.likelihoods[form]


def predictions(tracer: Tracer, form: RowLayout, site: str) -> PosteriorQuery:
    run = _sites_at(tracer, form)

    def predict(values: Values, columns: Arrays, key: PRNGKeyArray) -> Array:
        return sites.draw(run(values, columns)[site], key) * 1.0

    return _query(tracer, form, predict)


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


def over_draws(question: PosteriorQuery, draws: Draws, columns: Arrays, key: PRNGKeyArray) -> Array:
    flat = draws.reshape(len(draws), -1)
    ask = jax.vmap(question.function, (1, None, 0), -1)
    return ask(flat, columns, children(key, flat.shape[1])).astype(jnp.float64)


def answers(
    question: PosteriorQuery,
    draws: np.ndarray,
    columns: Arrays,
    keys: np.ndarray | None = None,
    optimisation: str = "medium",
) -> Iterator[Any]:
    """Each population's, with the draws on the last axis. Few are held at once."""
    keys = np.zeros((len(draws), 2), np.uint32) if keys is None else keys
    for block in in_blocks(
        over_draws, (question,), draws, columns, keys, optimisation=optimisation
    ):
        block = to_host(block)
        yield from (take(block, row) for row in range(len(jax.tree.leaves(block)[0])))


def loo_table(
    tracer: Tracer,
    model: UserModel,
    cases: "list[Case]",
    found: Posteriors,
    own: Bool[np.ndarray, "populations quantity"],
) -> Tables:
    """Empty for a model without data."""
    if not points_of(model.sites):
        return {}
    figures, size = np.full((len(cases), 3), np.nan), found.draws[0, 0].size
    with np.errstate(all="ignore"):
        # As in ArviZ: the mean of all outputs' ESS of the mean, in which a constant counts fully.
        shares = np.nan_to_num((found.summary.sd / found.summary.mcse_mean) ** 2 / size, nan=1.0)
        relative_ess = shares.mean(axis=1, where=own)
        for form in dict.fromkeys(case.form for case in cases):
            rows = [row for row, case in enumerate(cases) if case.form == form]
            columns = {n: np.array([cases[row].columns[n] for row in rows]) for n in tracer.kinds}
            draws = found.draws[rows, : size_of(latent_of(model.sites))]
            inputs: tuple[Any, ...] = (
                draws,
                tracer.typed(columns),
                np.zeros((len(rows), 2), np.uint32),
            )
            for row, values in zip(rows, answers(likelihoods(tracer, form), *inputs), strict=True):
                if len(values := values[values.any(axis=1)]):  # A masked point is no data.
                    figures[row] = leave_one_out(values, relative_ess[row])
    population = np.array([case.population for case in cases])
    named = zip(("elpd", "se", "pareto_k"), figures.T, strict=True)
    return {"loo": {"population": population, **dict(named)}}
