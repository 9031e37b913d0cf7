"""DHS birth histories to weighted births and exposure, with design-based standard errors."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.errors import InputError, check_whole
from fertjax.reading.layouts.keys import codes_of, combine, number_populations, selected_rows
from fertjax.reading.options import as_list
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table

FIRST_AGE, END_AGE, GFR_END_AGE = 15, 50, 45
FACTOR_FOR = {
    "v025": "awfactu",
    "v102": "awfactu",
    "v024": "awfactr",
    "v101": "awfactr",
    "v106": "awfacte",
    "v149": "awfacte",
    "v190": "awfactw",
}
"""Surveys of ever-married women supply a separate all-women factor for these subgroups."""

ByAge = Float[np.ndarray, "rows ages"]


class Tabulation(NamedTuple):
    schedules: Populations
    totals: pd.DataFrame


def _find(table: Table, *names: str) -> str | None:
    present = {name.lower(): name for name in table.frame.columns}
    return next((present[name] for name in names if name in present), None)


def is_birth_history(table: Table) -> bool:
    return bool(_find(table, "v008") and _find(table, "v011"))


def _required(table: Table, name: str, meaning: str) -> Float[np.ndarray, " women"]:
    column = _find(table, name)
    if column is None:
        raise InputError(f"{table.name} lacks {name}, {meaning}: use a DHS women's (IR) file.")
    values = table.number_column(column, counts=True)
    if not (values >= 0).all():
        cell = table.cell(int(np.argmin(values >= 0)), column)
        raise InputError(f"{table.name}: {cell} should be {meaning}.")
    return values


def _counts(table: Table, window: int, width: int) -> tuple[ByAge, ByAge]:
    """Each woman's births and years at each age, from 1 to `window` months before her interview."""
    interview = _required(table, "v008", "the century month of the interview")
    born = _required(table, "v011", "the century month of the woman's birth")
    if (interview <= born).any():
        cell = table.cell(int(np.argmax(interview <= born)), _find(table, "v011") or "")
        raise InputError(f"{table.name}: {cell} is a birth after the interview.")
    children = [name for name in table.frame.columns if re.fullmatch(r"(?i)b3[_$.]\d+", name)]
    if not children:
        raise InputError(
            f"{table.name} lacks b3_01, the children's birth dates: use a DHS women's (IR) file."
        )
    edges = 12 * np.arange(FIRST_AGE, END_AGE + 1, width)
    age = (interview - born)[:, None]
    years = np.diff(np.clip(edges, age - window, age), axis=1) / 12
    births = np.zeros_like(years)
    for child in children:
        month = table.number_column(child, counts=True)
        group = np.searchsorted(edges, month - born, side="right") - 1
        counted = (
            (month >= interview - window)
            & (month < interview)
            & (group >= 0)
            & (group < len(edges) - 1)
        )
        births[np.flatnonzero(counted), group[counted]] += 1
    return births, years


def _all_women_factor(table: Table, keys: list[str], chosen: str | None) -> np.ndarray:
    own = [FACTOR_FOR.get(key.lower(), "") for key in keys] if len(keys) == 1 else []
    column = table.column(chosen) if chosen else _find(table, *own, "awfactt")
    if column is None or table.frame[column].isna().all() or (table.frame[column] == "").all():
        return np.ones(1)
    table.notes.append(f"all-women factor {column}")
    return _required(table, column.lower(), "the all-women factor, times 100")[:, None] / 100


class _Sample(NamedTuple):
    cluster: Int[np.ndarray, " women"]
    stratum: Int[np.ndarray, " clusters"]

    def variance(self, scores: Float[np.ndarray, "clusters count"]) -> Float[np.ndarray, " count"]:
        """Of a total, by linearisation. A cluster alone in its stratum is set against the mean."""
        sizes = np.bincount(self.stratum)[self.stratum, None]
        deviations = scores - (sizes > 1) * _sum_by(self.stratum, scores)[self.stratum] / sizes
        return (sizes / np.maximum(sizes - 1, 1) * deviations**2).sum(axis=0)


def _sum_by(codes: Int[np.ndarray, " rows"], values: ByAge, count: int = 0) -> ByAge:
    return np.column_stack([np.bincount(codes, column, count) for column in values.T])


def _sample(table: Table) -> _Sample:
    size = len(table.frame)
    clusters, strata = _find(table, "v021", "v001"), _find(table, "v022", "v023")
    table.notes.append(
        f"clusters {clusters or 'unknown, so errors are too small'}, strata {strata or 'none'}"
    )
    stratum = combine(size, (codes_of(table.frame[n]) for n in (_find(table, "v000"), strata) if n))
    cluster = combine(
        size, (stratum, codes_of(table.frame[clusters]) if clusters else np.arange(size))
    )
    return _Sample(cluster, stratum[np.unique(cluster, return_index=True)[1]])


def _jackknife(born: ByAge, lived: ByAge) -> float:
    """The variance of the sum of the rates, leaving out one cluster at a time, as DHS reports do.

    It ignores the strata, so it errs on the large side.
    """
    born, lived = born[lived.any(axis=1)], lived[lived.any(axis=1)]
    rest = lived.sum(axis=0) - lived
    sums = ((born.sum(axis=0) - born) / np.where(rest > 1e-9, rest, np.inf)).sum(axis=1)
    return (len(sums) - 1) * float(sums.var()) if len(sums) else 0.0


def _one_group(
    sample: _Sample, women: np.ndarray, births: ByAge, years: ByAge, unweighted: ByAge, width: int
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Clusters without any of these women still count, as a subgroup's variance needs."""
    born, lived = (
        _sum_by(sample.cluster[women], x[women], len(sample.stratum)) for x in (births, years)
    )
    ages, exposure, size = (
        np.arange(FIRST_AGE, END_AGE, width),
        lived.sum(axis=0),
        unweighted[women].sum(axis=0),
    )
    rate = born.sum(axis=0) / np.where(exposure > 0, exposure, np.inf)
    scores = (born - rate * lived) / np.where(exposure > 0, exposure, np.inf)
    young = lived[:, ages < GFR_END_AGE].sum(axis=1)
    gfr = born.sum() / (young.sum() or np.inf)
    gfr_scores = (born.sum(axis=1) - gfr * young) / (young.sum() or np.inf)
    *variances, gfr_variance = sample.variance(np.column_stack([scores, gfr_scores]))
    tfr_variance = width**2 * _jackknife(born, lived)
    # One design effect, the TFR's: those of single ages are noisy, and miss their covariance.
    simple = width**2 * (rate * np.abs(1 - rate) / np.maximum(size, 1e-9)).sum()
    design_effect = max(1.0, tfr_variance / simple) if simple else 1.0
    rows = pd.DataFrame(
        {
            "age": ages * 1.0,
            "age_width": width * 1.0,
            "births": born.sum(axis=0),
            "exposure": exposure,
            "rate": rate,
            "se": np.sqrt(variances),
            "effective_exposure": size / design_effect,
        }
    )
    totals = {"women": len(women), "tfr": width * rate.sum(), "tfr_se": tfr_variance**0.5}
    totals |= {"gfr": gfr, "gfr_se": gfr_variance**0.5, "design_effect": design_effect}
    return rows[exposure > 0], totals


def tabulate(
    table: Table, window: int = 36, width: int = 5, factor: str | None = None
) -> Tabulation:
    check_whole("window", window, 1)
    if width not in (1, 5):
        raise InputError(f"age_width must be 1 or 5, not {width!r}.")
    keys = [table.column(name) for name in as_list(table.options.by)]
    births, years = _counts(table, window, int(width))
    weight = _required(table, "v005", "the sample weight")[:, None]
    weight = weight / (1e6 if weight.mean() > 1000 else 1.0)
    years = years * _all_women_factor(table, keys, factor)
    sample = _sample(table)
    chosen = np.flatnonzero(selected_rows(table.frame, table.options.where, table.name))
    owner, distinct = number_populations(table.frame[keys].iloc[chosen], table.is_text)
    counts = (weight * births, weight * years, years * (weight > 0))
    groups = [
        _one_group(sample, chosen[owner == index], *counts, int(width))
        for index in range(len(distinct))
    ]
    rows = pd.concat(
        {i: rows for i, (rows, _) in enumerate(groups)}, names=["population"]
    ).reset_index(0)
    if rows.empty:
        raise InputError(
            f"No woman in {table.name} was aged 15 to 49 in the window: check v008 and v011."
        )
    notes = [f"birth histories of {len(chosen):,} women", f"keys {', '.join(keys) or 'none'}"]
    notes += [
        f"ages 15 to 49 in steps of {width}",
        f"months 1 to {window} before the interview",
        *table.notes,
    ]
    totals = pd.DataFrame([totals for _, totals in groups]).rename_axis("population").reset_index()
    return Tabulation(Populations(distinct, rows.reset_index(drop=True), table.name, notes), totals)


def effective_counts(found: Populations) -> Populations:
    """The same rates, as counts from a simple random sample of equal precision."""
    rows = found.rows[["population", "age", "age_width"]]
    exposure = found.rows["effective_exposure"]
    found.rows = rows.assign(births=found.rows["rate"] * exposure, exposure=exposure)
    found.notes.append("effective sample sizes")
    return found
