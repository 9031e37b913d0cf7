"""Birth histories to weighted births and exposure, with design-based standard errors."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.errors import InputError, check_whole
from fertjax.reading.findings import joined
from fertjax.reading.gate.rows import records_of
from fertjax.reading.gate.values import check_schedules
from fertjax.reading.options import as_list
from fertjax.reading.populations import AT_RISK, EFFECTIVE, OF_ORDER, Holds, Populations
from fertjax.reading.table import Table
from fertjax.surveys import doubts
from fertjax.surveys.dates import FIRST_YEAR, Histories, histories_of, interviewed
from fertjax.surveys.design import ClusterCounts, Sample, rates_and_totals, sum_by
from fertjax.surveys.periods import (
    END_AGE,
    FIRST_AGE,
    Period,
    age_widths,
    calendar_periods,
    counts_by_order,
    counts_in,
)
from fertjax.surveys.variables import (
    USED,
    all_women_factor,
    checked,
    find,
    is_mics,
    required_column,
)
from fertjax.wording import option_name

USUAL_WINDOW = 36
DHS_GFR_END_AGE = 45
"""MICS reports divide by all women up to 49."""
NO_WEIGHT = "All its women have a weight of 0, so it has no rates: check the weights."
NO_EXPOSURE = "None of its women was aged 15 to 49 in these months, so it has no rates."
LEAST_END_AGE = 47
"""A calendar year whose ages end earlier has no TFR."""
FEWEST_YEARS = 2
"""A row with fewer woman-years says nothing, and one birth would give it a rate above 1."""


@dataclass(frozen=True)
class SurveySchedules(Populations):
    cluster_scores: pd.DataFrame | None = None
    """Each cluster's part in the error of each rate, where there are several populations."""


class SurveyRates(NamedTuple):
    schedules: SurveySchedules
    totals: pd.DataFrame
    too_few_ages: dict[int, list[str]]
    """Doubts about each sum of rates, which a model that borrows for thin ages does not share."""


class _Design(NamedTuple):
    histories: Histories
    sample: Sample
    weight: Float[np.ndarray, " women"]
    factor: Float[np.ndarray, " women"]
    periods: list[Period]
    widths: Callable[[tuple[int, ...]], list[Float[np.ndarray, " ages"]]]
    """Each period's, for a group whose women are of these rounds."""
    age_width: int
    gfr_end_age: int
    last_order: int | None


class _Tabulated(NamedTuple):
    year: int | None
    rows: pd.DataFrame
    totals: dict[str, float]
    scores: pd.DataFrame
    doubts: list[str]


def weights_of(table: Table, rounds: Int[np.ndarray, " women"]) -> Float[np.ndarray, " women"]:
    if table.options.columns and not find(table, "v005"):
        table.notes.append("no weights")
        return np.ones(len(rounds))
    column = required_column(table, "v005", "the sample weight")
    weight = checked(table, column, table.number_column(column, counts=True), "the sample weight")
    mean = pd.Series(weight).groupby(rounds).transform("mean").to_numpy()
    # The DHS writes weights times a million. Others sum to a population, and stay as they are.
    return weight / np.where((mean > 1000) & (column.lower() == "v005"), 1e6, 1.0)


def _by_order(survey: _Design, period: Period, women: Int[np.ndarray, " some"]) -> pd.DataFrame:
    """At each age: the weighted births of each order, and the years lived at risk of it."""
    assert survey.last_order
    counts = counts_by_order(survey.histories, period, women, survey.age_width, survey.last_order)
    weight, columns = survey.weight[women], {}
    for order, (births, lived) in enumerate(counts, 1):
        columns[f"{OF_ORDER}{order}"] = weight @ births[:, 1:]
        columns[f"{AT_RISK}{order}"] = weight @ lived
    # The women whom an all-women factor stands for never married, and are taken to be childless.
    lived = counts_in(survey.histories, period, women, survey.age_width)[1]
    columns[f"{AT_RISK}1"] += weight * (survey.factor[women] - 1) @ lived
    return pd.DataFrame(columns)


def _one_group(
    survey: _Design, women: Int[np.ndarray, " some"], neighbours: int
) -> Iterator[_Tabulated]:
    """Each period's design effect is that of itself and so many neighbours on either side."""
    cluster, clusters = survey.sample.cluster[women], len(survey.sample.stratum)
    weight, factor = survey.weight[women, None], survey.factor[women, None]
    ages, counts, unweighted = np.arange(FIRST_AGE, END_AGE, survey.age_width), [], []
    for period in survey.periods:
        births, lived = counts_in(survey.histories, period, women, survey.age_width)
        born, years = (
            sum_by(cluster, weight * count, clusters) for count in (births, lived * factor)
        )
        size = (lived * factor * (weight > 0)).sum(axis=0)
        counts.append(ClusterCounts(born[:, 1:], years, born[:, 0], size))
        unweighted.append((lived.sum(axis=0), int(lived.any(axis=1).sum())))
    for number, (period, widths, in_period) in enumerate(
        zip(
            survey.periods,
            survey.widths(tuple(np.unique(survey.histories.round[women]))),
            counts,
            strict=True,
        )
    ):
        lived, present = unweighted[number]
        # A group without any exposure keeps its last period, so that it gets a status.
        is_empty = not any(other.lived.any() for other in counts)
        if not in_period.lived.any() and not (is_empty and number == len(counts) - 1):
            continue
        near = counts[max(number - neighbours, 0) : number + neighbours + 1]
        effect = ClusterCounts(
            *(np.sum(values, axis=0) for values in zip(*near, strict=True))
        ).design_effect(widths)
        rows, totals = rates_and_totals(
            survey.sample, in_period, ages, widths, effect, survey.gfr_end_age
        )
        rows = rows.join(_by_order(survey, period, women)) if survey.last_order else rows
        totals = dict.fromkeys(totals, np.nan) if is_empty else totals
        in_fives = lived.reshape(-1, 5 // survey.age_width).sum(axis=1)
        reach = (ages + widths)[lived > 0].max(initial=0)
        if period.year is not None and reach < LEAST_END_AGE:
            in_fives[-1] = 0
        if period.year is not None and not in_fives.all():
            blank = ["tfr", "tfr_se"] + ["gfr", "gfr_se"] * (
                not in_fives[: (survey.gfr_end_age - FIRST_AGE) // 5].all()
            )
            totals |= dict.fromkeys(blank, np.nan)
        where, at = np.nonzero(scores := in_period.scores * widths)
        scores = pd.DataFrame(
            {"cluster": where, "age": (ages + widths / 2)[at], "score": scores[where, at]}
        )
        count = len(women) if period.year is None else present
        messages = doubts.of_the_ages(in_fives, FIRST_AGE, period.year is not None)
        yield _Tabulated(period.year, rows, {"women": count} | totals, scores, messages)


def _periods(table: Table, histories: Histories, window: int) -> tuple[list[Period], str]:
    years, width = table.options.years, table.options.year_width
    check_whole("window", window, 1)
    if years is None:
        if width != 1:
            raise InputError(
                f"{option_name('year_width')} divides the years that years asks for: give both."
            )
        periods = [Period(None, histories.interview - window, histories.interview)]
        return periods, f"months 1 to {window} before the interview"
    if window != USUAL_WINDOW:
        raise InputError(
            f"Give {option_name('window')}, for the months before the interview, or years; not "
            "both."
        )
    periods = calendar_periods(histories, years, width)
    joined = f" in periods of {width}, named for their first" * (width > 1)
    return periods, f"calendar years from {periods[0].year} to the interview{joined}"


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    joined = pd.concat(dict(enumerate(tables)), names=["population"])
    return joined.reset_index(0).reset_index(drop=True)


def tabulate(
    table: Table, window: int = USUAL_WINDOW, width: int = 5, factor: str | None = None
) -> SurveyRates:
    if width not in (1, 5):
        raise InputError(f"{option_name('age_width')} must be 1 or 5, not {width!r}.")
    (table, is_chosen, women), width = records_of(interviewed(table)), int(width)
    keys, histories = (
        [table.column(name) for name in as_list(table.options.by)],
        histories_of(table),
    )
    if table.options.years and "year" in keys:
        raise InputError(
            f"{option_name('years')} adds the key year, so by cannot have a column of that name."
        )
    if table.options.last_order:
        doubts.refuse_recent_births_alone(table, histories)
    periods, span = _periods(table, histories, window)
    chosen, owner, distinct = np.flatnonzero(is_chosen), women.owner, women.keys
    group_of_woman = np.full(len(table.frame), len(distinct))
    group_of_woman[chosen] = owner
    start = np.min([period.start for period in periods], axis=0)
    concerns = doubts.of_the_histories(table, histories, start, group_of_woman)
    factors, about_factors = all_women_factor(table, keys, factor, histories.round)
    widths = cache(
        lambda rounds: [age_widths(histories, period, width, rounds) for period in periods]
    )
    weight, sample = weights_of(table, histories.round), Sample.of(table, histories.round)
    gfr_end_age = END_AGE if is_mics(table) else DHS_GFR_END_AGE
    survey = _Design(
        histories,
        sample,
        weight,
        factors,
        periods,
        widths,
        width,
        gfr_end_age,
        table.options.last_order,
    )
    # A cluster's error lasts through the years, so years that are joined average less of it away.
    neighbours = int(bool(table.options.together) and table.options.year_width == 1)
    groups = [
        list(_one_group(survey, chosen[owner == n], neighbours)) for n in range(len(distinct))
    ]
    each = [estimate for group in groups for estimate in group]
    if not weight[chosen].any():
        raise InputError(f"{table.name}: every woman has a weight of 0, so there are no rates.")
    if not any(len(estimate.rows) for estimate in each):
        raise InputError(
            f"No woman in {table.name} was aged 15 to 49 in the window: check v008 and v011."
        )
    group = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    distinct = distinct.iloc[group].reset_index(drop=True)
    if table.options.years:
        distinct = distinct.assign(year=[estimate.year for estimate in each])
    notes = [f"birth histories of {len(chosen):,} women", f"keys {', '.join(distinct) or 'none'}"]
    notes += [f"ages 15 to 49 in steps of {width}", span, *table.notes]
    roles = {name: "birth history" for name in table.frame.columns if re.fullmatch(USED, name)}
    found = SurveySchedules(
        distinct,
        _joined([estimate.rows for estimate in each]),
        table.name,
        notes,
        Holds.SURVEY_RATES,
        doubts={i: women.doubts[n] for i, n in enumerate(group.tolist()) if n in women.doubts},
        roles=roles | dict.fromkeys(keys, "key"),
        cluster_scores=_joined([estimate.scores for estimate in each]) if len(each) > 1 else None,
    )
    for index in np.flatnonzero(found.sums() == 0).tolist():
        has_weight = weight[group_of_woman == group[index]].any()
        found = found.with_problems({index: NO_EXPOSURE if has_weight else NO_WEIGHT})
    found = replace(
        found, listed_ages=(found.listed_ages if table.options.years else (FIRST_AGE, END_AGE))
    )
    for message, concerned in (concerns | about_factors).items():
        found = found.doubted(np.isin(group, owner[concerned[chosen]]), message)
    totals = (
        pd.DataFrame([estimate.totals for estimate in each]).rename_axis("population").reset_index()
    )
    if not table.options.years:
        middle = FIRST_YEAR + ((periods[0].start + periods[0].end) / 2 - 1) / 12
        totals["date"] = pd.Series(middle[chosen]).groupby(owner).mean().round(2)
    return SurveyRates(found, totals, {n: estimate.doubts for n, estimate in enumerate(each)})


def with_doubts_about_ages(rates: SurveyRates) -> Populations:
    doubts = {index: joined(*texts) for index, texts in rates.too_few_ages.items() if texts}
    return check_schedules(rates.schedules.with_doubts(doubts))


def effective_counts(table: Table) -> Populations:
    """The survey's rates, as counts from a simple random sample of equal precision."""
    rates = tabulate(table)
    found, rows = rates.schedules, rates.schedules.rows
    exposure = rows["effective_exposure"]
    counts = {"births": rows["rate"] * exposure, "exposure": exposure, "women": rows["exposure"]}
    by_order = rows.filter(regex=f"^({OF_ORDER}|{AT_RISK})")
    found = found.with_rows(rows[["population", "age", "age_width"]].assign(**counts, **by_order))
    found = found.with_notes(EFFECTIVE)
    if not table.options.years:
        return (
            found
            if table.options.together
            else with_doubts_about_ages(rates._replace(schedules=found))
        )
    found = found.without((exposure < FEWEST_YEARS).to_numpy(), "rows with next to no exposure")
    ends = (found.rows["age"] + found.rows["age_width"]).groupby(found.owner).max()
    remark = "The survey has no women aged {:g} and over then."
    return found.with_remarks(ends[ends < END_AGE].map(remark.format).to_dict())
