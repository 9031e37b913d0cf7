"""DHS birth histories to weighted births and exposure, with design-based standard errors."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.errors import InputError, check_whole
from fertjax.reading.layouts.keys import codes_of, combine, number_populations
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import as_list
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table
from fertjax.surveys import doubts
from fertjax.surveys.variables import (
    BIRTH_DATE,
    USED,
    all_women_factor,
    find,
    find_filled,
    required,
)

FIRST_AGE, END_AGE, GFR_END_AGE = 15, 50, 45
ByAge = Float[np.ndarray, "rows ages"]


class SurveyRates(NamedTuple):
    schedules: Populations
    totals: pd.DataFrame


def _counts(table: Table, window: int, width: int) -> tuple[ByAge, ByAge, dict[str, np.ndarray]]:
    """Each woman's births and years at each age, from 1 to `window` months before her interview.

    The births have a further, first column, for those before age 15. Also returns the doubts.
    """
    interview = required(table, "v008", "the century month of the interview")
    born = required(table, "v011", "the century month of the woman's birth")
    if (interview <= born).any():
        cell = table.cell(int(np.argmax(interview <= born)), find(table, "v011") or "")
        raise InputError(f"{table.name}: {cell} is a birth after the interview.")
    children = [name for name in table.frame.columns if re.fullmatch(BIRTH_DATE, name)]
    if not children:
        raise InputError(
            f"{table.name} lacks b3_01, the children's birth dates: use a DHS women's (IR) file."
        )
    edges = 12 * np.arange(FIRST_AGE, END_AGE + 1, width)
    age = (interview - born)[:, None]
    years = np.diff(np.clip(edges, age - window, age), axis=1) / 12
    births = np.zeros((len(years), len(edges)))
    earliest, latest = np.full((2, len(years)), np.nan)
    for child in children:
        month = table.number_column(child, counts=True)
        month = np.where(month > 0, month, np.nan)
        earliest, latest = np.fmin(earliest, month), np.fmax(latest, month)
        group = np.searchsorted(edges, month - born, side="right")
        counted = (month >= interview - window) & (month < interview) & (group < len(edges))
        births[np.flatnonzero(counted), group[counted]] += 1
    doubts.check_calendars(table, interview, latest)
    concerns = doubts.of_the_file(table, latest, len(children))
    return births, years, concerns | doubts.of_the_reach(table, interview - earliest, window)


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
    clusters, strata = find_filled(table, "v021", "v001"), find_filled(table, "v022", "v023")
    table.notes.append(
        f"clusters {clusters or 'unknown, so errors are too small'}, strata {strata or 'none'}"
    )
    stratum = combine(size, (codes_of(table.frame[n]) for n in (find(table, "v000"), strata) if n))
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
    all_born, lived = (
        _sum_by(sample.cluster[women], x[women], len(sample.stratum)) for x in (births, years)
    )
    born, ages = all_born[:, 1:], np.arange(FIRST_AGE, END_AGE, width)
    exposure = lived.sum(axis=0)
    size = unweighted[women].sum(axis=0)
    rate = born.sum(axis=0) / np.where(exposure > 0, exposure, np.inf)
    scores = (born - rate * lived) / np.where(exposure > 0, exposure, np.inf)
    young = lived[:, ages < GFR_END_AGE].sum(axis=1)
    # As in DHS reports, all births count, those before age 15 and after 44 too.
    gfr = all_born.sum() / (young.sum() or np.inf)
    gfr_scores = (all_born.sum(axis=1) - gfr * young) / (young.sum() or np.inf)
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
) -> SurveyRates:
    check_whole("window", window, 1)
    if width not in (1, 5):
        raise InputError(f"age_width must be 1 or 5, not {width!r}.")
    keys = [table.column(name) for name in as_list(table.options.by)]
    births, lived, concerns = _counts(table, window, int(width))
    weight = required(table, "v005", "the sample weight")[:, None]
    weight = weight / (1e6 if weight.mean() > 1000 else 1.0)
    factors, about_factors = all_women_factor(table, keys, factor)
    years = lived * factors[:, None]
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
    roles = {name: "birth history" for name in table.frame.columns if re.fullmatch(USED, name)}
    found = Populations(
        distinct,
        rows.reset_index(drop=True),
        table.name,
        notes,
        roles=roles | dict.fromkeys(keys, "key"),
    )
    for message, women in (concerns | about_factors).items():
        for index in np.unique(owner[women[chosen]]).tolist():
            found.doubt(index, message)
    in_fives = _sum_by(owner, lived[chosen]).reshape(len(distinct), -1, 5 // int(width)).sum(axis=2)
    for index, own in enumerate(in_fives):
        for message in doubts.of_the_ages(own, FIRST_AGE):
            found.doubt(index, message)
    return SurveyRates(found, totals)


def effective_counts(found: Populations) -> Populations:
    """The same rates, as counts from a simple random sample of equal precision."""
    rows = found.rows[["population", "age", "age_width"]]
    exposure = found.rows["effective_exposure"]
    found.rows = rows.assign(births=found.rows["rate"] * exposure, exposure=exposure)
    found.notes.append("effective sample sizes")
    return found
