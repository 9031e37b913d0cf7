"""Poisson counts of births in age groups, some of which may be censored."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from fertjax.engine.numerics import SINGLE, log
from fertjax.latent import censoring


class AgeGroups(NamedTuple):
    """Padding rows have no ages, no exposure and no births."""

    row_of_age: Int[Any, "*batch ages"]
    """-1 where an age is in no row."""
    births: Float[Any, "*batch rows"]
    exposure: Float[Any, "*batch rows"]
    is_exact: Bool[Any, "*batch rows"]
    log_rate: Float[Any, "*batch rows"]
    """As observed; with half a birth added, unless the row is exact."""
    hidden: censoring.HiddenCounts | None = None
    """The ranges of suppressed counts, whose `births` are 0."""


class Grouping(NamedTuple):
    member: Float[Array, "rows ages"]
    average: Float[Array, "rows ages"]
    is_empty: Bool[Array, " rows"]

    @classmethod
    def of(cls, data: AgeGroups) -> "Grouping":
        member = (data.row_of_age == jnp.arange(len(data.births))[:, None]).astype(float)
        widths = member.sum(axis=1)
        return cls(member, member / jnp.maximum(widths, 1)[:, None], widths == 0)

    def log_mean(self, rates: Float[Array, "*draws ages"]) -> Float[Array, "*draws rows"]:
        return log(rates @ self.average.T + self.is_empty)


def row_shares(
    rows: Grouping, log_rates: Float[Array, " ages"]
) -> tuple[Float[Array, " rows"], Float[Array, "rows ages"]]:
    """Each row's log rate, and its slope in each age's."""
    rates = jnp.exp(log_rates)
    by_row = rows.log_mean(rates)
    return by_row, rows.average * rates * jnp.exp(-by_row)[:, None]


def likelihood_change(
    change: Float[Array, "rows tile"], at_centre: Float[Array, " rows"], data: AgeGroups
) -> Float[Array, " tile"]:
    """Of the log-likelihood, when the rows' log rates move by `change`."""
    expected, hidden_part = data.exposure * jnp.exp(at_centre), jnp.zeros(())
    if data.hidden is not None:
        is_hidden = data.hidden.below > 0
        moved = censoring.log_likelihood(expected * jnp.exp(change.T), data.hidden)
        moved -= censoring.log_likelihood(expected, data.hidden)
        hidden_part, expected = jnp.where(is_hidden, moved, 0).sum(axis=1), expected * ~is_hidden
    slope = jnp.where(data.is_exact, data.log_rate - at_centre, data.births - expected)
    slope, expected, is_exact = (
        x.astype(SINGLE)[:, None] for x in (slope, expected, data.is_exact)
    )
    terms = change * (slope - is_exact * change / 2) - expected * (jnp.expm1(change) - change)
    return terms.sum(axis=0) + hidden_part
