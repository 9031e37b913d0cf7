"""Sums of populations, draw by draw: each age's rate is weighted by its women."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.compute.columns import Indices
from fertjax.engine.summaries import REPORTED, summarise
from fertjax.errors import InputError
from fertjax.rates.parameters import ages_in, names_of, totals
from fertjax.rates.prior import AGE_COUNT, AGES, FIRST_AGE
from fertjax.reading import words
from fertjax.reading.labels import as_text, birth_order_keys
from fertjax.results.clusters import SharedClusters
from fertjax.results.draws import Draws
from fertjax.results.keys import groups_of, named, sharing_their_women, time_keys
from fertjax.results.record import Record
from fertjax.wording import option_name

WOMEN = "_women"
"""The table that has the women of each row of `rates`."""
SAME_COUNT = 0.005
"""A total can differ from the sum of its parts by this share, since counts are rounded and some
births have no known place."""
ByAge = Float[np.ndarray, "populations ages"]


class Counts(NamedTuple):
    women: ByAge
    """0 at ages that are not reported; NaN for a population whose women are not known."""
    nearest_women: ByAge
    """The same, but an age without women has those of the nearest ages that have some."""
    births: Float[np.ndarray, " populations"]
    midpoint: Float[np.ndarray, " populations"]
    """Of the first age."""


def on_grid(record: Record, values: pd.Series, blank: float = np.nan) -> ByAge:
    """A column that has a value for each row of the table `rates`."""
    rates, grid = record.tables["rates"], np.full((len(record.keys), AGE_COUNT), blank)
    grid[rates["population"], np.ceil(rates["age"]).astype(int) - FIRST_AGE] = values
    return grid


def counts_of(record: Record) -> Counts:
    """An age whose women are not known gets those of the nearest ages."""
    rates = record.tables["rates"]
    given = on_grid(record, record.tables[WOMEN]["women"] if WOMEN in record.tables else np.nan)
    births = np.nansum(given * on_grid(record, rates["observed"]), axis=1)
    nearest = pd.DataFrame(given.T).where(given.T > 0).interpolate(limit_direction="both")
    nearest = nearest.to_numpy().T * on_grid(record, 1.0, 0.0)
    is_reached = on_grid(record, rates["age"] % 1, 0.0).any(axis=1)
    return Counts(
        np.where(given == 0, 0.0, nearest),
        nearest,
        births,
        np.where(is_reached, FIRST_AGE, FIRST_AGE + 0.5),
    )


def check_counts(record: Record, counts: Counts, members: Indices) -> None:
    if len(unknown := members[np.isnan(counts.women[members]).any(axis=1)]):
        raise InputError(
            f"aggregate weighs each age by its women, whose numbers are not known for "
            f"{named(record.keys, unknown, 3)}. Estimate again from births and women, or from the "
            "birth histories themselves; rates and standard errors do not give them."
        )
    if len(np.unique(counts.midpoint[members])) > 1:
        raise InputError("aggregate cannot add completed ages to ages reached during the year.")


def refuse_shared_women(
    keys: pd.DataFrame, counts: Counts, by: list[str], members: Indices
) -> None:
    """Birth orders are born to the same women, so a weighted sum of them would be their mean."""
    orders = [name for name in birth_order_keys(keys) if name not in by]
    if sharing_their_women(keys.iloc[members], orders, counts.women[members].sum(axis=1)).max() > 1:
        raise InputError(
            f"aggregate adds up the women too, and the values of {orders[0]} have the same women. "
            f"Keep them apart by naming {orders[0]}; or, for their sum, estimate from all births."
        )


def _is_total(sizes: Float[np.ndarray, "members 2"]) -> Bool[np.ndarray, " members"]:
    """Members whose women and births are the sums of all others', or of those that follow them.

    A table can have several levels, such as a country, its regions and their districts. Each level
    sums to the country, so with k levels the country is 1 / k of the whole column. If several
    members are that large, they are equal parts and not totals.
    """

    def is_same(first: np.ndarray, second: np.ndarray, within: float) -> np.ndarray:
        return (np.abs(first - second) <= within * first).all(axis=1) & (first[:, 1] > 0)

    found, running = np.zeros(len(sizes), bool), np.cumsum(sizes, axis=0)
    for levels in range(2, min(len(sizes) // 2 + 2, 5)):
        found |= is_same(levels * sizes, running[-1:], SAME_COUNT) & (len(sizes) > levels)
    found &= found.sum() == 1
    last = np.searchsorted(running[:, 0], running[:, 0] + sizes[:, 0] - 0.5).clip(0, len(sizes) - 1)
    has_parts = last > np.arange(len(sizes)) + 1
    return found | (has_parts & is_same(sizes, running[last] - running, 1e-6))


def look_like_totals(
    keys: pd.DataFrame,
    by: list[str],
    sizes: Float[np.ndarray, "populations 2"],
    group: Int[np.ndarray, " populations"],
    members: Indices,
) -> Bool[np.ndarray, " populations"]:
    """By their names, or by their `sizes`, which are their women and their births."""
    is_total = np.zeros(len(keys), bool)
    for name in keys.columns.drop(by):
        is_word = keys[name].map(lambda value: words.is_one_of(as_text(value), words.WHOLE))
        is_total |= is_word.to_numpy(bool) & (not is_word.all())
    for _, of_group in pd.Series(members).groupby(group[members]):
        is_total[of_group] |= _is_total(sizes[of_group])
    return is_total


def doubts_about_members(
    record: Record,
    counts: Counts,
    by: list[str],
    group: Int[np.ndarray, " populations"],
    members: Indices,
) -> list[str]:
    keys, doubts = record.keys, []
    sizes = np.column_stack([counts.women.sum(axis=1), counts.births])
    is_total = look_like_totals(keys, by, sizes, group, members)
    if len(wholes := members[is_total[members]]):
        doubts.append(
            "These look like totals of other populations, whose women then count twice: "
            f"{named(keys, wholes)}. Keep the parts alone, with {option_name('where')}."
        )
    if set(of_time := time_keys(keys)) & set(by):
        year, place = (
            groups_of(keys, of_time[:1]),
            groups_of(keys, list(keys.columns.drop(of_time))),
        )
        whole = groups_of(keys, [name for name in by if name not in of_time])
        table = pd.DataFrame({"whole": whole, "place": place, "year": year}).iloc[members]
        years = [table.groupby(name)["year"].transform("nunique") for name in ("place", "whole")]
        if len(partial := table[years[0] < years[1]].drop_duplicates("place").index):
            doubts.append(
                "The places differ between years, so a change in the total may only be a change of "
                f"places. These lack some years: {named(keys.drop(columns=of_time), partial)}."
            )
    return doubts


def sums(
    record: Record,
    counts: Counts,
    group: Int[np.ndarray, " populations"],
    batches: Iterable[Indices],
    members: Indices,
    draws_of: Callable[[Indices], Draws],
) -> pd.DataFrame:
    """The summary of each group's sum, labelled with the group's first member.

    Members arrive in batches, so a group's births are kept until its last member has been added.
    """
    age_groups = tuple(map(tuple, record.options.get("age_groups", ())))
    names, clusters, rows = names_of(age_groups), SharedClusters(record), []
    parts = {
        number: of_group.to_numpy()
        for number, of_group in pd.Series(members).groupby(group[members])
    }
    women, inside = counts.women.copy(), ages_in(age_groups)
    for part in parts.values():  # A TFR needs a rate even at an age at which no member has women.
        women[part] = np.where(women[part].any(axis=0), women[part], counts.nearest_women[part])
    births: dict[int, Draws] = {}
    for batch in batches:
        for index, draws in zip(batch, draws_of(batch), strict=True):
            of_population = women[index, :, None, None] * draws[-AGE_COUNT:]
            births[group[index]] = births.get(group[index], 0.0) + of_population
        members = np.setdiff1d(members, batch)
        for number in sorted(births.keys() - set(group[members].tolist())):
            part, total = parts[number], births.pop(number)
            rates = total.reshape(len(total), -1) / women[part].sum(axis=0).clip(1e-300)[:, None]
            midpoint = counts.midpoint[part[0]] + AGES - FIRST_AGE
            weights = inside * counts.women[part].sum(axis=0)
            weights = np.where(weights.any(axis=1, keepdims=True), weights, inside)
            by_group = weights @ rates / weights.sum(axis=1, keepdims=True)
            draws = np.vstack([totals(rates, midpoint), by_group])
            draws = clusters.rescaled(draws, names, part, women[part].sum(axis=1, keepdims=True))
            summary = summarise(draws.reshape(-1, *total.shape[1:]), record.options["level"])
            figures = {name: getattr(summary, name) for name in REPORTED if name != "mode"}
            rows.append(pd.DataFrame({"population": part[0], "parameter": names} | figures))
    return pd.concat(rows).sort_values("population", kind="stable")
