"""Signs that a file is not a whole sample of women with all their births."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.errors import InputError
from fertjax.reading.table import Table
from fertjax.surveys.dates import Histories
from fertjax.surveys.variables import find, identifiers
from fertjax.wording import option_name, python_or_command

FEWEST_YEARS = 125
"""DHS reports hide a rate that rests on fewer unweighted woman-years."""
MANY_WOMEN = 50
LONG_WINDOW = 180
"""In months. In whole histories, far over 1% of the mothers had a child longer ago than this."""
OLDER_MOTHER = 35
MOST_CHILDREN = 30
"""A larger number of children ever born is a code."""
MOST_WRONG_BIRTHS = 0.003
"""The share of a group's births that may be at odds with the file before its rates are doubted."""
MOST_TWINS = 0.15
"""The share of births that are in the same month as their mother's last."""

Months = Float[np.ndarray, " women"]
Women = Bool[np.ndarray, " women"]
AS_COMMAND = "fertjax estimate with --years and --together"
INTERVIEWED_AGES = (8, 100)


def _check_calendars(table: Table, interview: Months, latest_birth: Months) -> None:
    """Ethiopia's calendar is 92 months behind the Western one, and Nepal's 681 ahead."""
    since = (interview - latest_birth)[~np.isnan(latest_birth)]
    if len(since) >= MANY_WOMEN and ((since < -1).mean() > 0.05 or since.min() > 24):
        raise InputError(
            f"{table.name}: the latest birth is {abs(since.min()):.0f} months "
            f"{'after' if since.min() < 0 else 'before'} its interview, so v008 and b3 seem to "
            f"be in "
            "different calendars. Use dates that are all in one."
        )


def _of_the_file(table: Table, latest_birth: Months) -> dict[str, Women]:
    count, doubts = len(table.frame), {}
    doubts[
        "Every woman has a birth, so childless women are missing and the rates are too high: "
        "use the women's (IR) file, not one of births or children."
    ] = np.full(count, count >= MANY_WOMEN and not np.isnan(latest_birth).any())
    if identity := identifiers(table):
        known = [*identity, *filter(None, (find(table, name) for name in ("v000", "v008", "v011")))]
        doubts[
            f"Women are repeated ({', '.join(map(str, identity))}), and would count more than "
            f"once: keep one row for each."
        ] = table.frame.duplicated(known).to_numpy()
    return doubts


def _of_the_births(
    table: Table, histories: Histories, group: Int[np.ndarray, " women"]
) -> dict[str, Women]:
    """Each history against its own dates, and against the children ever born."""
    dates, columns = np.sort(histories.children, axis=1), histories.children.shape[1]
    listed = (~np.isnan(dates)).sum(axis=1) + histories.undated
    late = (dates > histories.interview[:, None] + 1).sum(axis=1)
    twins, doubts = (np.diff(dates, axis=1) == 0).sum(axis=1), {}

    def doubt(message: str, wrong: np.ndarray, most: float = MOST_WRONG_BIRTHS) -> None:
        is_many = np.bincount(group, wrong) > most * np.bincount(group, listed)
        counts = {"births": f"{wrong.sum():,.0f}", "women": f"{(wrong > 0).sum():,}"}
        doubts[message.format(**counts)] = is_many[group]

    doubt(
        "{births} births have a code such as 9999 for their date, or a date after the interview. "
        "They are not counted, so the rates are too low: impute their dates.",
        histories.undated + late,
    )
    if not (name := find(table, "v201")):
        if listed.sum() >= MANY_WOMEN:
            doubt(
                "{births} births are in the same month as another of the same mother, which is too "
                "many for twins. If a merge doubled them, keep one row for each birth.",
                twins,
                MOST_TWINS,
            )
        return doubts
    ever = table.numbers([name]).values[:, 0]
    ever = np.where((ever >= 0) & (ever <= MOST_CHILDREN), ever, listed)
    is_cut = (ever > columns) & (table.options.births is None)
    doubts[
        f"{name} shows up to {ever.max():.0f} births, but b3_{columns + 1:02} onwards are missing, "
        "so births may be lost: keep all the b3 columns."
    ] = is_cut & (columns < 20)
    # Some surveys list only recent births, and `_of_the_reach` judges those.
    since = pd.Series(histories.interview - dates[:, 0]).groupby(histories.round)
    is_whole = ~(since.transform("quantile", 0.99) <= LONG_WINDOW).to_numpy()
    doubt(
        f"{{women}} women have {{births}} fewer births in their histories than {name} says that "
        "they have borne, so the rates are too low: check that no births were lost in a merge.",
        (ever - listed).clip(0) * (is_whole & ~is_cut),
    )
    doubt(
        f"{{women}} women have {{births}} more births in their histories than {name} says that "
        "they have borne, so the rates are too high: check that a merge doubled no births.",
        (listed - ever).clip(0),
    )
    return doubts


def _of_the_reach(histories: Histories, start: Months, option: str) -> dict[str, Women]:
    """Some surveys list only recent births."""
    since = pd.DataFrame(
        {"birth": np.fmin.reduce(histories.children, axis=1), "start": start}
    ).rsub(histories.interview, axis=0)
    doubts = {}
    for number, months in since.groupby(histories.round):
        window, births = months["start"].median(), months["birth"]
        # A few dates beyond the cut-off are slips, and do not make a whole history.
        reach = births.quantile(0.99) if window <= LONG_WINDOW else births.max()
        if births.count() >= MANY_WOMEN and reach < window - 1:
            shorter = max(reach // 12 * (12 if option == "window" else 1), 1)
            doubts[
                f"The birth histories reach back only about {reach:.0f} months, and the window is "
                f"{window:.0f}, so the rates are too low: set {option_name(option)} to "
                f"{shorter:.0f} or less."
            ] = histories.round == number
    return doubts


def of_the_histories(
    table: Table, histories: Histories, start: Months, group: Int[np.ndarray, " women"]
) -> dict[str, Women]:
    """Each doubt, with the women that it concerns. Their births count from the month `start`."""
    latest, option = (
        np.fmax.reduce(histories.children, axis=1),
        "years" if table.options.years else "window",
    )
    _check_calendars(table, histories.interview, latest)
    doubts = _of_the_file(table, latest) | _of_the_births(table, histories, group)
    years_old = (histories.interview - histories.born) / 12
    is_odd = (years_old < INTERVIEWED_AGES[0]) | (years_old > INTERVIEWED_AGES[1])
    doubts[
        f"By their dates, {is_odd.sum():,} women were not aged {INTERVIEWED_AGES[0]} to "
        f"{INTERVIEWED_AGES[1]} at their interviews, so they add nothing: check those dates."
    ] = is_odd
    if table.options.years and (name := find(table, "v000")):
        doubts[
            "Surveys of Afghanistan, Ethiopia and Nepal count months in their own calendars, so "
            "these years are not Western ones: convert the dates, or relabel the years."
        ] = (
            table.frame[name].astype(str).str.match("AF|ET|NP").to_numpy(bool)
            & ~histories.was_nepali
        )
    return doubts | _of_the_reach(histories, start, option)


def of_the_ages(years: Float[np.ndarray, " groups"], first_age: int, is_past: bool) -> list[str]:
    """From the unweighted woman-years in five-year groups."""

    def named(chosen: np.ndarray) -> str:
        return ", ".join(f"{age}-{age + 4}" for age in first_age + 5 * np.flatnonzero(chosen))

    thin, absent = named((years > 0) & (years < FEWEST_YEARS)), named(years == 0)
    gap = (
        f"Ages {absent} are missing, since no woman of the survey lived them then, so there is no "
        f"TFR: {python_or_command('estimate with years and together', AS_COMMAND)} fills them in."
        if is_past
        else f"Ages {absent} are missing from the TFR, since no woman lived them in the window."
    )
    messages = {
        f"Too little exposure at ages {thin}: under {FEWEST_YEARS} unweighted woman-years.": thin,
        gap: absent,
    }
    return [message for message, ages in messages.items() if ages]


def refuse_recent_births_alone(table: Table, histories: Histories) -> None:
    """A birth's order is counted from the mother's earlier ones."""
    since = pd.Series(histories.interview - np.fmin.reduce(histories.children, axis=1))
    is_older = histories.interview - histories.born > 12 * OLDER_MOTHER
    for _, months in since.where(is_older).groupby(histories.round):
        if months.count() >= MANY_WOMEN and (reach := months.quantile(0.99)) <= LONG_WINDOW:
            raise InputError(
                f"The birth histories of {table.name} reach back only about {reach:.0f} months, "
                "and a birth's order needs all the mother's earlier ones: give whole histories."
            )
