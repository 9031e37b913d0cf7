"""The span of time of each figure: its first year and its width."""

import re

import numpy as np
import pandas as pd

from fertjax.reading import content, headers, words
from fertjax.reading.content import parse_year
from fertjax.reading.layouts.keys import codes_of, number_populations
from fertjax.reading.populations import WIDTH, Populations


def first_years(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return np.array([parse_year(value) for value in values], float)[codes]


def widths_of(frame: pd.DataFrame, year: str) -> np.ndarray:
    """Of each row's period, in years: from a column `year_width`, or else from its label."""
    if WIDTH in frame:
        stated = pd.to_numeric(frame[WIDTH].astype(object), errors="coerce")
        return stated.fillna(1).clip(1).to_numpy(int)
    codes, values = pd.factorize(frame[year], use_na_sentinel=False)
    return content.period_widths(list(values))[codes]


def restates_year(key: pd.Series, years: np.ndarray) -> bool:
    """Whether a key is an id of the year, or of the survey, which would cut every series up."""
    name = headers.plain(key.name)
    if name in headers.IDENTIFIERS and name not in headers.NAMES["year"]:
        return False
    spans = pd.Series(years).groupby(codes_of(key)).nunique()
    is_id = name in headers.NAMES["year"] or bool(re.search("id$|code|year|time|period", name))
    if name == "year2":
        return True
    return pd.Series(years).nunique() > 1 and (
        len(spans) > (1 if is_id else 2) and bool((spans <= 1).all())
    )


def series_of(
    keys: pd.DataFrame, year: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, pd.DataFrame]:
    """Each row's first year, the years in its period, and its series; and the series' keys."""
    years = first_years(keys[year])
    ids = [n for n in keys.columns if n != year and (n == WIDTH or restates_year(keys[n], years))]
    others = keys.drop(columns=[year, *ids])
    # A label such as "Circa 1990" is no part of a series' name, unless its years would repeat.
    labels = [name for name in others if headers.is_of_time(name) and keys[name].nunique() > 1]
    if labels and not keys.drop(columns=[*ids, *labels]).duplicated().any():
        others = others.drop(columns=labels)
    return years, widths_of(keys, year), *number_populations(others, is_text=False)


def per_year(found: Populations, columns: list[str]) -> Populations:
    """Beside woman-years, the counts are those of a whole period. Beside women, of one year."""
    is_summed = words.mentions(found.context, words.YEARS_LIVED)
    if not is_summed or words.mentions(found.context, words.YEARLY) or not found.year_key:
        return found
    widths = widths_of(found.dated_keys, found.year_key)
    if widths.max() == 1:
        return found
    yearly = {name: found.rows[name] / widths[found.owner] for name in columns}
    return found.with_columns(**yearly).with_notes("a period's counts divided by its years")
