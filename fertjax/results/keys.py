"""What a table's keys mean: which is the year, which are names of one thing, and how they read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.reading import headers
from fertjax.reading.content import parse_year, period_widths, to_middle
from fertjax.reading.labels import as_text, describe
from fertjax.reading.spans import restates_year
from fertjax.wording import option_name

MOSTLY = 0.7
"""A key with this share of another's distinct values is its name, though some names repeat."""
SAME_WOMEN = 0.005
EARLIEST, LATEST = 1700, 2200
RESIDENCE = "Residence", {1: "Urban", 2: "Rural"}
DHS_LABELS = {
    "v025": RESIDENCE,
    "v102": RESIDENCE,
    "v106": ("Education", {0: "No education", 1: "Primary", 2: "Secondary", 3: "Higher"}),
    "v190": ("Wealth", {1: "Poorest", 2: "Poorer", 3: "Middle", 4: "Richer", 5: "Richest"}),
    "v024": ("Region", {}),
    "v101": ("Region", {}),
}
"""The standard recode's labels. Each survey has its own for regions."""


def groups_of(keys: pd.DataFrame, names: Sequence[str]) -> Int[np.ndarray, " populations"]:
    """Populations numbered by their values of these keys, in order of appearance."""
    if not names:
        return np.zeros(len(keys), int)
    return keys.groupby(list(names), sort=False, dropna=False, observed=True).ngroup().to_numpy()


def years_in(key: pd.Series) -> Float[np.ndarray, " populations"] | None:
    """The key as years, with periods at their middle; None if it holds something else."""
    codes, values = pd.factorize(key, use_na_sentinel=False)
    years, name = np.array([parse_year(value) for value in values]), headers.plain(key.name)
    years += to_middle(period_widths(list(values)))
    if name in headers.NAMES["year"]:
        if key.dtype.kind in "if":
            return key.to_numpy(float, na_value=np.nan)
        return years[codes] if np.isfinite(years).sum() > 1 else None
    is_code = name in headers.IDENTIFIERS or name.endswith(("code", "id"))
    return years[codes] if ((years >= EARLIEST) & (years <= LATEST)).all() and not is_code else None


def other_names(keys: pd.DataFrame, name: str) -> list[str]:
    """The keys that stand for the same thing as this one, such as a place's code and its name."""
    count, same = keys[name].nunique(dropna=False), []
    for other in keys.columns.drop(name):
        other_count, pairs = (
            keys[other].nunique(dropna=False),
            groups_of(keys, [name, other]).max() + 1,
        )
        if (
            count > 1
            and pairs == max(count, other_count)
            and min(count, other_count) > MOSTLY * pairs
        ):
            same.append(other)
    return same


def time_keys(keys: pd.DataFrame) -> list[str]:
    """The key that is the year, and then those that only restate it; empty without years."""
    for name in keys:
        years = years_in(keys[name])
        if years is not None and np.isfinite(years).all() and len(np.unique(years)) > 1:
            return [
                name,
                *(key for key in keys.columns.drop(name) if restates_year(keys[key], years)),
            ]
    return []


class Arrangement(NamedTuple):
    """Where each population stands."""

    problem: Int[np.ndarray, " populations"]
    place: Int[np.ndarray, " populations"]
    year: Float[np.ndarray, " populations"]
    """0 if no key of time is named; NaN for a label that is no year."""
    of_place: list[str]
    """The named keys that tell places apart, with one name for each thing."""
    splitting: list[str]
    of_time: list[str]


def arrange(keys: pd.DataFrame, named: Sequence[str]) -> Arrangement:
    year, of_time = np.zeros(len(keys)), []
    for name in named:
        if (years := years_in(keys[name])) is not None:
            year = years
            of_time = [name, *(key for key in keys if restates_year(keys[key], years))]
            of_time += other_names(keys, name)
            break
    of_place = [name for name in keys if name in named and name not in of_time]
    distinct = [
        n for at, n in enumerate(of_place) if not set(other_names(keys, n)) & {*of_place[:at]}
    ]
    of_place += [other for name in of_place for other in other_names(keys, name)]
    splitting = [name for name in keys if name not in (*of_time, *of_place)]
    place = groups_of(keys, sorted(set(of_place)))
    return Arrangement(groups_of(keys, splitting), place, year, distinct, splitting, of_time)


def shown_keys(keys: pd.DataFrame, relabel: bool = True) -> pd.DataFrame:
    """The keys as people read them: of a code and a name for one thing, the name.

    Tables keep the user's own values.
    """

    def letters(name: str) -> float:
        return keys[name].head(50).map(lambda value: sum(map(str.isalpha, as_text(value)))).mean()

    def is_alike(name: str, other: str) -> bool:
        sizes = keys[name].nunique(dropna=False), keys[other].nunique(dropna=False)
        if sizes == (1, 1):  # Nothing pairs constant keys, but a code has no small letters.
            is_code = not any(map(str.islower, as_text(keys[name].iloc[0])))
            return is_code and years_in(keys[name]) is None and name.lower() not in DHS_LABELS
        return sizes[0] == sizes[1] == groups_of(keys, [name, other]).max() + 1

    shown = keys
    for name in keys:
        is_year = years_in(keys[name]) is not None and name in time_keys(keys)[:1]
        if not is_year and any(letters(n) > letters(name) and is_alike(name, n) for n in keys):
            shown = shown.drop(columns=name)
        elif relabel and name.lower() in DHS_LABELS:
            title, labels = DHS_LABELS[name.lower()]
            shown = shown.assign(**{name: keys[name].map(lambda x, known=labels: known.get(x, x))})
            shown = shown if title in shown else shown.rename(columns={name: title})
    return shown


def named(keys: pd.DataFrame, populations: Sequence[int] | np.ndarray, most: int = 5) -> str:
    """Some populations in a sentence."""
    shown, others = shown_keys(keys), len(populations) - most
    names = "; ".join(describe(shown, index) or "the only one" for index in populations[:most])
    return names + (f"; and {others:,} more" if others > 0 else "")


def sharing_their_women(
    keys: pd.DataFrame, orders: Sequence[str], women: Float[np.ndarray, " populations"]
) -> Int[np.ndarray, " populations"]:
    """How many populations have each one's women, and differ only in these keys of birth order."""
    if not orders:
        return np.ones(len(keys), int)
    of_order = {other for name in orders for other in (name, *other_names(keys, name))}
    same = groups_of(keys, [name for name in keys if name not in of_order])
    alike = pd.Series(women).where(women > 0).groupby(same)
    is_shared = alike.transform("max") < (1 + SAME_WOMEN) * alike.transform("min")
    return np.where(is_shared, alike.transform("count"), 1)


def caution_about_split(
    keys: pd.DataFrame, of_place: Sequence[str], splitting: Sequence[str], by: Sequence[str]
) -> str:
    """A key such as a density class describes the places, unlike a country, which holds them."""
    places, asked = groups_of(keys, of_place).max() + 1, [name.casefold() for name in by]
    describing = [
        name
        for name in splitting
        if keys[name].nunique(dropna=False) > 1
        and groups_of(keys, [*of_place, name]).max() + 1 == places
    ]
    if not (of_place and describing) or any(
        name.casefold() in asked or headers.plain(name) in headers.IDENTIFIERS
        for name in describing
    ):
        return ""
    return (
        f"{' and '.join(describing)} splits the places into "
        f"{groups_of(keys, describing).max() + 1:,} separate sets. If it only describes them, "
        f"name the other keys with {option_name('by')}. To keep the sets apart, name it there too"
    )
