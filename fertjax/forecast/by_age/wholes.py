"""Sums of populations: which of them make a whole, and its TFR on each path."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.compute.columns import Columns
from fertjax.forecast.by_age.births.counts import counted
from fertjax.forecast.by_age.surfaces import AGE_COUNT, Surfaces, filled
from fertjax.forecast.evidence import aggregates
from fertjax.forecast.paths import statistics_of, summary_tables
from fertjax.rates.observations import spanned
from fertjax.reading.labels import birth_order_keys, labels_of
from fertjax.reading.populations import with_keys
from fertjax.results.keys import groups_of, other_names, sharing_their_women

UNIT = 2.0**-40
"""Paths are added as whole multiples of this, so that no order of the chunks changes a sum."""


def as_part(tfr: Float[Any, "*shape"]) -> Int[Any, "*shape"]:
    """What a series adds to the TFR of its whole."""
    return (tfr / UNIT).astype(np.int64)


def sum_of(whole: int, parts: Columns, name: str) -> np.ndarray:
    """Over the rows that the chunks gave for this whole."""
    return parts[name][parts["whole"] == whole].sum(axis=0)


def keys_of_wholes(keys: pd.DataFrame, together: Sequence[str]) -> list[str]:
    """Keys other than the places' tell wholes apart. Without `together`, all series make one."""
    of_place = {other for name in together for other in (name, *other_names(keys, name))}
    return [name for name in keys if together and name not in of_place]


class Wholes(NamedTuple):
    keys: pd.DataFrame
    last_year: Int[np.ndarray, " wholes"]
    whole: Int[np.ndarray, " series"]
    """-1 for a series that is left out: it is invalid, ends early, or has no number of women."""
    share: Float[np.ndarray, "series ages"]
    """Of the whole's women in the last year."""

    @classmethod
    def of(
        cls,
        surfaces: Surfaces,
        keys: pd.DataFrame,
        together: Sequence[str],
        otherwise: Float[np.ndarray, "series ages"] | None = None,
    ) -> "Wholes":
        """`otherwise` are the weights of a table without women."""
        names = keys_of_wholes(keys, together)
        whole, rows = groups_of(keys, names), np.arange(len(keys))
        women = np.nan_to_num(surfaces.women[rows, surfaces.length - 1]) * (surfaces.group >= 0)
        women = women if women.any() or otherwise is None else otherwise.astype(float)
        is_member = (surfaces.problem == "") & women.any(axis=1)
        last_year, totals = np.zeros(len(keys), int), np.zeros((len(keys), AGE_COUNT))
        np.maximum.at(last_year, whole[is_member], surfaces.last_year[is_member])
        is_member &= surfaces.last_year == last_year[whole]
        women[~is_member] = 0
        orders = [name for name in birth_order_keys(keys) if name not in names]
        sharing = sharing_their_women(keys, orders, women.sum(axis=1))
        np.add.at(totals, whole, women / sharing[:, None])
        kept, first = np.unique(whole[is_member], return_index=True)
        return cls(
            keys[names].iloc[rows[is_member][first]].reset_index(drop=True),
            last_year[kept],
            np.where(is_member, np.searchsorted(kept, whole), -1),
            women / totals[whole].clip(1e-300),
        )

    def members(self, whole: int) -> Int[np.ndarray, " places"]:
        return np.flatnonzero(self.whole == whole)

    def surfaces(
        self, pasts: Sequence[Float[np.ndarray, "years ages"]], reached: Sequence[bool]
    ) -> Surfaces:
        """From each whole's rates up to its last year, with NaN where no place was observed."""
        length = np.array([len(past) for past in pasts])
        rate = np.full((len(pasts), length.max(), AGE_COUNT), np.nan)
        for whole, past in enumerate(pasts):
            rate[whole, : length[whole]] = past
        seen = ~np.isnan(rate)
        is_shown = spanned(seen[:, 0])
        return Surfaces(
            population=np.arange(len(pasts)),
            label=np.array(labels_of(self.keys), object),
            problem=np.full(len(pasts), "", object),
            rate=filled(rate),
            women=np.nan * rate,
            seen=seen,
            group=np.where(is_shown, is_shown.cumsum(axis=1) - 1, -1),
            reached=np.array(reached),
            first_year=self.last_year + 1 - length,
            length=length,
            is_aggregate=aggregates(self.keys),
        )

    def forecast(self, parts: Columns, level: float) -> pd.DataFrame:
        """From rows with a `whole`, and in `values` a sum of its parts."""
        tables = []
        for whole, last_year in enumerate(self.last_year):
            tfr = sum_of(whole, parts, "values") * UNIT
            years = last_year + 1 + np.arange(len(tfr))
            index = {"population": np.full(len(tfr), whole), "year": years}
            tables.append(
                pd.DataFrame(summary_tables(index, statistics_of(tfr, level))["forecast"])
            )
        return with_keys(self.keys, pd.concat(tables))

    def births(self, parts: Columns, level: float) -> pd.DataFrame:
        """As `forecast`, from the sums in `births`."""
        tables = []
        for whole, last_year in enumerate(self.last_year):
            births = sum_of(whole, parts, "births")
            index = {"population": whole, "year": last_year + 1 + np.arange(len(births))}
            tables.append(pd.DataFrame(index | counted(births, level)))
        return pd.concat(tables, ignore_index=True)
