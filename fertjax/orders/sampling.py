"""The compiled samplers: one order's rates and figures, and the life table of all orders."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray

from fertjax.engine.diagnostics import pareto_k
from fertjax.engine.randomness import child
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.latent.counts import AgeGroups
from fertjax.latent.keys import PlaceDesign, SharedEffects
from fertjax.latent.laplace import Mode
from fertjax.latent.prior import SeriesPrior
from fertjax.latent.sampling import sample
from fertjax.orders.measures import Arrivals, Measures, Span, next_parity, of_life_table, of_order

Common = tuple[SeriesPrior, SharedEffects | None, Int[Any, ""]]
"""What all places have of one series. The number gives it random numbers of its own."""
OfPlace = tuple[Mode, AgeGroups]


def _rates(
    sampling: Sampling,
    common: Common,
    widening: Array,
    design: PlaceDesign | None,
    of_place: OfPlace,
    key: PRNGKeyArray,
    thin: Array,
) -> Run:
    prior, errors, number = common
    inputs = prior, errors, widening, design, *of_place, child(key, number), thin
    return sample(sampling, lambda rates, _: rates, *inputs)


def _by_year(figures: Array, sampling: Sampling) -> Array:
    return figures.swapaxes(0, 1).reshape(figures.shape[1], -1, sampling.chains, sampling.draws)


def sample_order(sampling: Sampling, measures: Measures, *inputs: Any) -> Run:
    """The figures and then the rates. `extra` has the figures again, for the sums over orders."""
    run, span = _rates(sampling, *inputs[:-1]), inputs[-1]
    figures = _by_year(of_order(measures, lax.collapse(run.draws, 2), span), sampling)
    return run._replace(draws=jnp.concatenate([figures, run.draws], axis=1), extra=figures)


def sample_life_table(
    sampling: Sampling,
    _: Measures,
    common: list[Common],
    widening: Array,
    design: PlaceDesign | None,
    of_place: list[OfPlace],
    key: PRNGKeyArray,
    thin: Array,
    span: Span,
) -> Run:
    """The lists have each order's conditional rates. The worst of them gives the checks."""

    def add_order(arrivals: Arrivals, of_order: Any) -> tuple[Arrivals, Run]:
        """One at a time, so that only one order's rates are in memory."""
        can_leave, (common, of_place) = of_order
        run = _rates(sampling, common, widening, design, of_place, key, thin)
        arrivals, children = next_parity(arrivals, lax.collapse(run.draws, 2), can_leave, span)
        return arrivals, run._replace(draws=children)

    series = jax.tree.map(lambda *arrays: jnp.stack(arrays), *zip(common, of_place, strict=True))
    first = Arrivals.childless(len(span.counts), len(span.years), sampling.chains * sampling.draws)
    runs: Any = lax.scan(add_order, first, (jnp.arange(len(common)) < len(common) - 1, series))[1]
    figures = _by_year(of_life_table(runs.draws), sampling)
    worst = pareto_k(runs.log_weights[:, 0]).argmax()
    return Run(figures, runs.acceptance.min(axis=0), runs.log_weights[worst])
