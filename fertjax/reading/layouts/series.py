"""Any table of total fertility by year to tidy series."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import content, headers, words
from fertjax.reading.findings import joined
from fertjax.reading.gate.checks import checked
from fertjax.reading.gate.values import (
    HIGHEST_SEEN,
    flag_impossible_values,
    unit_of_tfr,
)
from fertjax.reading.labels import as_text, lost_populations
from fertjax.reading.layouts import agencies, axes, indicators
from fertjax.reading.layouts.gathering import gather, other_keys, read_values
from fertjax.reading.layouts.keys import codes_of, number_populations
from fertjax.reading.layouts.measures import value_columns
from fertjax.reading.layouts.schedules import tidy_schedules
from fertjax.reading.layouts.shapes import Layout, years_across
from fertjax.reading.layouts.units import LOWEST_TFR
from fertjax.reading.options import as_list
from fertjax.reading.populations import WIDTH, Holds, Populations, Spare
from fertjax.reading.spans import first_years, restates_year, series_of, widths_of
from fertjax.reading.table import Table
from fertjax.reading.text_type import TEXT
from fertjax.wording import option_name, option_value, python_or_command, with_cause

CORE_AGES = (20, 40)
"""A schedule that lacks any age from 20 to 39 is incomplete, and is not summed."""
AT_MIDDLE = "periods stand at their middle years"
MOST_DISAGREEMENT = 1.1
"""The ratio of the highest figure of a year to its lowest."""


def _could_be_tfr(table: Table, name: str) -> bool:
    return LOWEST_TFR < pd.Series(table.values(name)).dropna().median() < HIGHEST_SEEN


def _layout(table: Table, year: str | None) -> Layout:
    if year is None:
        if layout := years_across(table, None, "tfr"):
            return layout
        names = headers.listed(table.frame.columns)
        raise InputError(
            f"{table.name} has no years among its columns ({names}), and a series needs them. "
            f"Name them with {option_value(columns={'year': ...})}; or, for the TFRs of one year, "
            "add a column year."
        )
    values = [name for name in value_columns(table, year) if name != WIDTH]
    labelled = [name for name in values if headers.is_tfr(name)]
    named = table.role("tfr") or (labelled[0] if len(labelled) == 1 else table.role("value"))
    if named and named != year:
        return Layout("long", None, {"tfr": [named]})
    values = [name for name in values if headers.measure_of(name) is not None]
    values = [name for name in values if headers.plain(name) != "birthrate"]
    alike = [name for name in values if _could_be_tfr(table, name)]
    likely = [name for name in alike if not content.is_whole(table.values(name))] or alike
    said = labelled or [name for name in likely if headers.measure_of(name) == "rate"]
    rest = [name for name in table.frame.columns if name != year]
    best = said or (alike if alike == rest else likely) or values
    if len(best) == 1:
        return Layout(f"long, values in {best[0]}", None, {"tfr": best})
    if said or (best and best == values and all(map(table.is_numeric, rest))):
        return Layout("wide, series across", None, {"tfr": best}, ("name", best))
    choices = [option_value(columns={"tfr": name}) for name in likely[:4]]
    choices = choices or [option_value(columns={"tfr": ...})]
    raise InputError(
        f"{table.name} has no column that is clearly the TFR ({headers.listed(rest)}). "
        f"Choose with {' or '.join(choices)}."
    )


def first_of_series(
    messages: Mapping[int, str], series: np.ndarray, years: np.ndarray
) -> dict[int, str]:
    """Of the messages about single years, the first for each series."""
    first: dict[int, str] = {}
    for index, message in messages.items():
        if series[index] not in first:
            first[int(series[index])] = joined(
                with_cause("in one year", f"In {as_text(years[index])}:"), message
            )
    return first


def _by_series(found: Populations, year: str) -> Populations:
    """From one population for each series and year, with one row each, to one for each series."""
    years, widths, owner, keys = series_of(found.dated_keys, year)
    rows = pd.DataFrame({"population": owner[found.owner], "year": years[found.owner]})
    rows = rows.assign(tfr=found.rows["tfr"].to_numpy(), year_width=widths[found.owner])
    if "standard_error" in found.rows:
        rows["standard_error"] = found.rows["standard_error"].to_numpy()
    sizes = found.women_of_series(owner, len(keys))
    has_row = found.sums() > 0
    doubts = {index: text for index, text in sorted(found.doubts.items()) if has_row[index]}
    return replace(
        found,
        keys=keys,
        rows=rows,
        problems=first_of_series(found.problems, owner, years),
        doubts=first_of_series(doubts, owner, years),
        remarks={},
        period_widths={},
        year_key="",
        sizes=sizes,
    )


def schedules_by_year(table: Table, read: Callable[[Table], Populations]) -> Populations:
    """The schedules, with their `year_key`."""
    by, year = table.options.by, axes.year_column(table)
    if by is not None and year:
        table = table.with_options(
            by=[*as_list(by), year, *table.frame.columns.intersection([WIDTH])]
        )
    found = read(table)
    if (year or "year") not in found.keys.columns:
        raise InputError(
            f"{table.name} holds schedules without years: name them with "
            f"{option_value(columns={'year': ...})}."
        )
    return replace(found, year_key=year or "year")


def _as_figures(found: Populations) -> dict[str, np.ndarray]:
    """Each TFR with its standard error. Long before a survey its oldest ages are missing, so those
    get the share that they have in the table's fullest schedules.
    """
    rows, rates = found.rows, np.nan_to_num(found.rates)
    end = rows["age"] + rows["age_width"]
    last, births = end.groupby(found.owner).transform("max"), rates * rows["age_width"]
    share = np.ones(len(found.keys))
    if found.is_effective and births[last == last.max()].any():
        fullest = births[last == last.max()].groupby(end).sum().cumsum()
        share[found.owner] = np.interp(last, fullest.index, fullest / fullest.iloc[-1])
    # A count's own noise is small beside a register's or a census's other errors.
    errors = (
        np.sqrt(rates / rows["exposure"])
        if found.is_effective
        else rows.get("standard_error", np.nan)
    )
    variance = found.sums((errors * rows["age_width"]) ** 2)
    return {"tfr": found.tfr / share, "standard_error": np.sqrt(variance) / share}


def _from_schedules(table: Table, as_figures: bool) -> Populations:
    found = checked(schedules_by_year(table, tidy_schedules))
    start, rates = found.rows["age"], found.rates
    found = found.flagged(rates < 0, lambda row: f"negative rate at age {start.iloc[row]:g}.")
    found = found.with_doubts(flag_impossible_values(found).problems)
    end = start + found.rows["age_width"] * ~np.isnan(rates)
    complete = found.sums(end.clip(*CORE_AGES) - start.clip(*CORE_AGES)) > np.ptp(CORE_AGES) - 1e-9
    found, has_rates = replace(found, sizes=found.women), found.sums(rates > 0) > 0
    totals = _as_figures(found) if as_figures else {"tfr": found.tfr}
    found = found.with_rows(pd.DataFrame({"population": np.arange(len(found.keys))} | totals))
    found = replace(found, roles={**found.roles, found.year_key: "year"}, is_summed=True)
    found = found.with_notes("summed to the TFR")
    if (is_lost := ~complete & has_rates).any() and not found.is_effective:
        lost = lost_populations(found.keys, ~is_lost)
        found = found.with_caution(f"left out, lacking some ages from 20 to 39: {lost}")
    found = found.without(~complete, "schedules that lack ages from 20 to 39")
    return _by_series(found, found.year_key)


def _to_per_woman(
    found: Populations, per: float | None, is_labelled: bool
) -> tuple[Populations, np.ndarray]:
    """Also each population's unit. Values that are labelled as the TFR show it by their size."""
    units, tfr = np.full(len(found.keys), per or 1.0), found.rows["tfr"]
    if is_labelled and not per:
        # Where the years run across, each year of a series is still a population.
        series = found.keys.drop(columns=found.year_key, errors="ignore")
        series = number_populations(series, is_text=False)[0]
        typical = tfr.groupby(series[found.owner]).median().dropna()
        units = typical.map(lambda x: unit_of_tfr(x) or 1).reindex(series).fillna(1).to_numpy(float)
        usual = np.median(units[found.owner][tfr.notna()]) if tfr.notna().any() else 1
        found = found.with_notes(*[f"the TFR per {usual:,.0f} women"] * int(usual > 1))
        found = found.doubted(
            (units != usual) & (found.sums((tfr > 0) & ~found.rows_of_sums) > 0),
            lambda i: (
                f"Its TFR was read as per {f'{units[i]:,.0f} women' if units[i] > 1 else 'woman'}, "
                "unlike the rest of the table: check it, and give all figures in one unit."
            ),
        )
    return found.with_columns(tfr=tfr / units[found.owner]), units


def _from_totals(table: Table, as_figures: bool) -> tuple[Populations, Spare]:
    year, errors = axes.year_column(table), None
    if as_figures and year and (name := table.role("standard_error")):
        errors = table.number_column(name)
        columns = {
            role: column
            for role, column in (table.options.columns or {}).items()
            if role != "standard_error"
        }
        table = table.with_frame(table.frame.drop(columns=name)).with_options(columns=columns)
    layout = _layout(table, year)
    taken = {year, WIDTH, *layout.measures["tfr"], *layout.others}
    candidates = [name for name in table.frame.columns if name not in taken]
    if year and table.options.by is None:
        dates = [name for name in candidates if headers.plain(name) in headers.NAMES["year"]]
        years = codes_of(table.frame[year])
        ids = [name for name in dates if restates_year(table.frame[name], years)]
        if as_figures:  # A year can have many figures, so no other date need tell them apart.
            ids += filter(headers.is_of_time, candidates)
            ids += filter(headers.names_a_source, candidates)
        sources = as_list(table.options.source)
        candidates = [name for name in candidates if name not in ids or name in sources]
    table, found = gather(table, layout, candidates, year)
    found, _ = read_values(found, table, layout.measures)
    found = found.with_used_rows(table.frame.index)
    is_labelled = table.unpicked or any(map(headers.is_tfr, layout.columns))
    found, per = _to_per_woman(found, table.options.per, bool(is_labelled))
    spare = other_keys(table, found, candidates)
    if year is None:
        return _by_series(found, found.year_key), spare
    row = found.rows["row"].to_numpy()
    years = first_years(table.frame[year])[row]
    labels = table.frame[year].astype(TEXT)
    of_all_years = words.any_of(words.SUM, ["mean", "average"])
    is_total = labels.str.contains(of_all_years, case=False, na=False).to_numpy()[row]
    is_total |= found.rows_of_sums
    unreadable = np.isnan(years) & found.rows["tfr"].notna().to_numpy() & ~is_total
    found = found.flagged(
        unreadable, lambda index: f"{table.cell(row[index], year)} is not a year."
    )
    found = found.with_columns(year=years, year_width=widths_of(table.frame, year)[row])
    found = found.with_rows(found.rows[["population", "year", "tfr", WIDTH]])
    if errors is not None:
        found = found.with_columns(standard_error=errors[row] / per[found.owner])
    return found, spare


def _is_by_age(table: Table) -> bool:
    if "tfr" in (table.options.columns or {}) and not axes.age_column(table):
        return False
    across = axes.choose_families(axes.age_families(table.frame.columns), "rate")
    return bool(across or axes.age_column(indicators.pick_values_by_age(table, "rate")))


def _leave_out_zeros_for_no_figure(found: Populations) -> Populations:
    """No population goes from a usual TFR to none. Beside very low ones, a zero may be real.

    One zero in a whole table is no habit of it, and may be a slip. So it stays, to be named.
    """
    tfr = found.rows["tfr"]
    lowest = tfr.where(tfr > 0).groupby(found.owner).transform("min").fillna(tfr[tfr > 0].median())
    is_blank = ((tfr == 0) & (lowest > LOWEST_TFR) & ((tfr == 0).sum() > 1)).to_numpy()
    found = found.with_remarks(
        found.first_of(
            is_blank, lambda _: "Its years with a TFR of 0 were taken to have no figure."
        )
    )
    return found.without(is_blank, "zeros that stand for no figure")


def _totals(table: Table, as_figures: bool) -> tuple[Populations, Spare]:
    """Also the columns that were not used."""
    spare, whole = Spare(), table
    table = agencies.without_bookkeeping(table)
    labelled = None if "age" in (table.options.columns or {}) else indicators.pick_tfr(table)
    if not labelled and _is_by_age(table):
        found = _from_schedules(whole, as_figures)
    else:
        if not (labelled or table.role("tfr")):
            indicators.refuse_other_indicators(table)
        found, spare = _from_totals(labelled or table, as_figures)
        found = _leave_out_zeros_for_no_figure(found)
    is_missing = found.rows[["year", "tfr"]].isna().any(axis=1)
    found = found.without(is_missing.to_numpy(), "missing years or values")
    if not content.to_middle(found.rows[WIDTH]).any():
        found = found.with_rows(found.rows.drop(columns=WIDTH))
    found = found.without_empty(is_wide=axes.year_column(table) is None)
    found = found.with_rows(found.rows.sort_values(["population", "year"], kind="stable"))
    return found, spare


def tidy_figures(table: Table) -> Populations:
    """As `tidy_series`, with any number of figures a year, and their standard errors if known."""
    found = _totals(table, as_figures=True)[0]
    found = replace(found, holds=Holds.FIGURES)
    return found.with_notes(f"{len(found.keys):,} series", at=0)


def tidy_series(table: Table) -> Populations:
    """Rows of population, year and tfr. A table of schedules is summed."""
    found, spare = _totals(table, as_figures=False)
    if (found.rows["year"] % 1 != 0).any():
        found = found.with_notes("estimates at decimal years, of which a year may have several")
    else:
        found = found.with_rows(found.rows.astype({"year": int}))
        repeated = found.rows.duplicated(["population", "year"]).to_numpy()
        found = found.flagged_repeats(
            repeated, lambda row: f"year {found.rows['year'].iloc[row]}", spare
        )
    years = found.rows["year"].to_numpy()
    found = replace(found, holds=Holds.SERIES)
    span = f", {years.min():g} to {years.max():g}" if len(years) else ""
    return found.with_notes(f"{len(found.keys):,} series{span}", at=0)


def _disagreeing_figures(found: Populations) -> dict[int, str]:
    """Months or quarters of one source differ too, but they come at even steps."""
    rows = found.rows
    in_year = rows.groupby(["population", np.floor(rows["year"])])["tfr"]
    low, high, year = (
        x.to_numpy() for x in (in_year.transform("min"), in_year.transform("max"), rows["year"])
    )
    steps = rows.groupby("population")["year"].diff().groupby(rows["population"])
    is_even = (steps.transform("max") < 1.5 * steps.transform("min")).to_numpy()
    doubts = {}
    trend = python_or_command("the result of estimate_tfr", "the folder that fertjax trend writes")
    for index in np.unique(found.owner[(high > MOST_DISAGREEMENT * low) & ~is_even]).tolist():
        row = int(np.argmax(np.where(found.owner == index, high - low, 0)))
        doubts[index] = (
            f"Its figures disagree, from {low[row]:.2f} to {high[row]:.2f} in "
            f"{year[row] // 1:.0f}, as those of different sources do. Their yearly means then "
            "jump with the sources, which a forecast takes for a trend: forecast "
            f"{trend}, or keep one source with {option_name('where')}."
        )
    return doubts


def by_calendar_year(found: Populations) -> Populations:
    """One value a year: the mean of the estimates that fall in it. A period is at its middle."""
    if WIDTH in found.rows:
        found = found.with_columns(year=found.rows["year"] + content.to_middle(found.rows[WIDTH]))
        found = found.with_rows(found.rows.drop(columns=WIDTH))
        found = found.with_notes(AT_MIDDLE)
    if found.rows["year"].dtype.kind == "f":
        found = found.with_warning(_disagreeing_figures(found))
        whole = found.rows.assign(year=np.floor(found.rows["year"]).astype(int))
        found = found.with_rows(whole.groupby(["population", "year"], as_index=False).mean())
        found = found.with_notes("averaged within calendar years")
    return found
