"""The same changes to the input of every job. Each leaves its data alone, or the user is told."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import fertjax as fj
from tests.gate.admitted import admitted
from tests.support import shared, slow

PLACES = pd.DataFrame({"place": ["North End", "South End", "West End"]})
RATES = np.array([0.02, 0.08, 0.12, 0.1, 0.04, 0.01, 0.002])


def crossed(**columns):
    table = PLACES
    for name, values in columns.items():
        table = table.merge(pd.DataFrame({name: values}), "cross")
    return table, np.random.default_rng(0)


def counts(years=range(2001, 2013)):
    table, rng = crossed(year=years, age=range(15, 50, 5))
    women = rng.integers(19_500, 20_500, len(table))
    return table.assign(births=rng.poisson(women * np.resize(RATES, len(table))), women=women)


def one_year():
    return counts([2001]).drop(columns="year")


def rates():
    return one_year().eval("rate = births / women").drop(columns=["births", "women"])


def by_order():
    table, rng = crossed(year=range(2001, 2005), order=["1", "2", "3+"], age=range(15, 50, 5))
    share = table["order"].map({"1": 0.45, "2": 0.35, "3+": 0.2})
    births = rng.poisson(20_000 * share * np.resize(RATES, len(table)))
    return table.assign(births=births, women=20_000)


def by_parity():
    return by_order().assign(
        women=lambda table: np.resize(np.repeat([9000, 6000, 5000], 7), len(table))
    )


def series():
    table, rng = crossed(year=range(1981, 2013))
    return table.assign(tfr=3 - (table["year"] - 1980) / 30 + rng.normal(0, 0.03, len(table)))


def figures():
    table, rng = crossed(source=["DHS", "Census"], year=range(1990, 2012, 3))
    return table.assign(tfr=rng.normal(5, 0.2, len(table)))


def answers():
    table, rng = crossed(year=[1990, 2000, 2010], age=range(20, 50, 5))
    return table.assign(yes=rng.binomial(400, 0.4, len(table)), asked=400)


def respondents():
    table, rng = crossed(year=[1990, 2000, 2010], age=range(20, 50), twin=range(3))
    return table.drop(columns="twin").assign(yes=rng.integers(0, 2, len(table)))


def histories():
    table, rng = crossed(v011=np.tile(np.arange(805, 1215), 3))
    born = 1399 - rng.integers(0, 200, len(table))
    return table.assign(v005=1, v008=1400, b3_01=np.where(born > table["v011"] + 180, born, np.nan))


def poisson(age, births, women):
    level = numpyro.sample("level", dist.Normal(-3, 1))
    numpyro.sample("seen", dist.Poisson(women * jax.numpy.exp(level + 0 * age)), obs=births)


class Case(NamedTuple):
    function: Callable
    table: Callable
    value: str
    """The column that gets a slip, or another unit."""
    options: dict = {}
    second: str = ""
    """The option that takes the women, as a table of their own."""
    first: tuple = ()
    """Arguments before the data."""

    def read(self, change=lambda table, case: table):
        table, options = self.table(), dict(self.options)
        if self.second:
            options[self.second] = table.drop(columns="births")
            table = table.drop(columns="women")
        if self.second == "future_women":
            table, options[self.second] = (
                self.table(),
                counts(range(2013, 2023)).drop(columns="births"),
            )
        if self.value == "women" and self.second:
            options[self.second] = change(options[self.second], self)
        else:
            table = change(table, self)
        return admitted(self.function, *self.first, table, **options)


BY_PLACE = {"by": "place"}
JOBS = {
    "fit": Case(fj.fit_schedules, one_year, "births"),
    "fit to rates": Case(fj.fit_schedules, rates, "rate"),
    "compare": Case(fj.compare_curves, one_year, "women"),
    "priors": Case(fj.compare_priors, one_year, "births"),
    "estimate": Case(fj.estimate_rates, counts, "births"),
    "estimate from two files": Case(fj.estimate_rates, counts, "births", {}, "exposure"),
    "estimate's women": Case(fj.estimate_rates, counts, "women", {}, "exposure"),
    "together": Case(fj.estimate_rates, counts, "women", {"together": ["place", "year"]}),
    "orders": Case(fj.estimate_orders, by_order, "births"),
    "orders' women": Case(fj.estimate_orders, by_order, "women"),
    "women by parity": Case(fj.estimate_orders, by_parity, "women", {}, "at_risk"),
    "orders from histories": Case(fj.estimate_orders, histories, "v008", BY_PLACE),
    "trend": Case(fj.estimate_tfr, figures, "tfr"),
    "forecast": Case(fj.forecast_tfr, series, "tfr"),
    "forecast of sums": Case(fj.forecast_tfr, counts, "births"),
    "backtest": Case(fj.backtest_tfr, series, "tfr"),
    "forecast by age": Case(fj.forecast_schedules, counts, "births"),
    "future women": Case(fj.forecast_schedules, counts, "women", {}, "future_women"),
    "backtest by age": Case(fj.backtest_schedules, counts, "women", {"horizon": 3}),
    "apc": Case(fj.fit_apc, answers, "yes", BY_PLACE | {"outcome": "yes", "trials": "asked"}),
    "select apc": Case(fj.select_apc, respondents, "age", BY_PLACE | {"outcome": "yes"}),
    "tabulate": Case(fj.tabulate_births, histories, "v011", BY_PLACE),
    "estimate from histories": Case(fj.estimate_rates, histories, "v008", BY_PLACE),
    "model": Case(fj.fit_model, one_year, "births", BY_PLACE, first=(poisson,)),
}


def in_the_south(table):
    return table.index[table["place"] == "South End"]


def times(table, rows, column, factor):
    return table.assign(
        **{column: table[column].mask(table.index.isin(rows), table[column] * factor)}
    )


def repeat_the_rows(table, case):
    return pd.concat([table] * 4, ignore_index=True)


def repeat_one_place(table, case):
    return pd.concat([table, table.loc[in_the_south(table)]], ignore_index=True)


def rename_a_place(table, case):
    """In one of two files; or else as some of its rows spell it."""
    rows = in_the_south(table)
    rows, name = (rows, "Southend") if case.second else (rows[::2], "South\u00a0End ")
    return table.assign(place=table["place"].mask(table.index.isin(rows), name))


def change_the_unit_of_a_part(table, case):
    rows = in_the_south(table)
    return times(table, rows[len(rows) // 2 :], case.value, 1000)


def shrink_the_unit_of_a_part(table, case):
    rows = in_the_south(table)
    return times(table, rows[len(rows) // 2 :], case.value, 0.001)


def mistype_a_cell(table, case):
    return times(table, in_the_south(table)[-5:-4], case.value, 10)


def put_text_in_a_cell(table, case):
    cells = table[case.value].astype(object)
    return table.assign(**{case.value: cells.mask(cells.index == in_the_south(table)[-5], "1O5")})


def add_a_total(table, case):
    axis = next(name for name in ("age", "year", "v011") if name in table)
    keys = [name for name in ("place", "source", "year", "order") if name in table and name != axis]
    sums = table.groupby(keys, as_index=False).sum().assign(**{axis: "Total"})
    return pd.concat([table, sums], ignore_index=True)


def add_an_unrelated_population(table, case):
    """Its habits differ: it has other units, and dates with decimals where a job takes them."""
    other = times(table, table.index, case.value, 1000 if case.value in ("tfr", "rate") else 1)
    other = other.loc[in_the_south(table)].assign(place="Elsewhere")
    if "source" in table:
        other["year"] += 0.3
    return pd.concat([table, other], ignore_index=True)


def data_of(result, name, places):
    """What goes on to the sampler. A forecast by age keeps it on a grid."""
    found, job = result.found, result.job
    # A survey's errors rest on all its clusters, and a source's number on the others.
    data = found.tidy().drop(columns=["source", "se", "effective_exposure"], errors="ignore")
    if found.rows.empty:
        surfaces = job.forecaster.surfaces if hasattr(job, "forecaster") else job.yearly.until(None)
        grids = [surfaces.rate]
        if JOBS[name].second:
            grids.append(job.forecaster.outlook.mothers.women)
        flat = np.hstack([grid.reshape(len(grid), -1) for grid in grids])
        data = pd.concat([found.keys, pd.DataFrame(flat)], axis=1)
    return data[data["place"].isin(places)].reset_index(drop=True)


@cache
def clean(job):
    return JOBS[job].read()


def assert_same_data(result, job, places=PLACES["place"]):
    data, expected = data_of(result, job, places), data_of(clean(job), job, places)
    assert len(expected)
    pd.testing.assert_frame_equal(data, expected, check_dtype=False)


@pytest.mark.parametrize("job", JOBS)
def test_clean_data_are_quiet(job):
    assert clean(job).said == "" and len(clean(job).found.keys) >= 3


@pytest.mark.parametrize(
    "change",
    [
        repeat_the_rows,
        repeat_one_place,
        rename_a_place,
        change_the_unit_of_a_part,
        shrink_the_unit_of_a_part,
        mistype_a_cell,
        put_text_in_a_cell,
        add_a_total,
    ],
)
@pytest.mark.parametrize("job", JOBS)
def test_a_change_leaves_the_data_alone_or_is_told(job, change):
    result = JOBS[job].read(change)
    if not result.said:
        assert_same_data(result, job)
    elif result.found and change not in (repeat_the_rows, add_a_total):
        assert_same_data(result, job, ["North End", "West End"])
        doubted = result.found.keys.iloc[[*result.found.doubts, *result.found.problems]]
        assert set(doubted["place"]) <= {"South End"}


@pytest.mark.parametrize("job", JOBS)
def test_an_unrelated_population_changes_no_other(job):
    result = JOBS[job].read(add_an_unrelated_population)
    assert_same_data(result, job)
    doubted = result.found.keys.iloc[[*result.found.doubts, *result.found.problems]]
    assert set(doubted["place"]) <= {"Elsewhere"}


def test_every_function_that_runs_a_job_is_in_the_table():
    functions = {getattr(fj, name) for name in fj.__all__ if name.islower()}
    of_jobs = {f for f in functions if callable(f) and "out" in inspect.signature(f).parameters}
    # The timing of samplers runs two of the others.
    assert of_jobs - {case.function for case in JOBS.values()} == {fj.time_samplers}


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (fj.estimate_rates, "ethiopia2011"),
        (fj.forecast_tfr, "india"),
        *slow(*[(f, "wpp2022") for f in (fj.estimate_rates, fj.forecast_tfr, fj.estimate_tfr)]),
    ],
)
def test_the_bundled_tables_are_quiet(function, name):
    assert admitted(function, name).said == ""


@pytest.mark.parametrize(
    "name", ["sweden_counties.csv", "nz_regions.csv", *slow(("sweden_thinned.csv.gz",))]
)
def test_real_places_are_quiet(name):
    assert (
        admitted(fj.forecast_schedules, shared(f"data/places/{name}"), together="place").said == ""
    )


@pytest.mark.slow
def test_of_colombias_schedules_only_a_few_absurd_ones_are_doubted():
    found = admitted(fj.estimate_rates, shared("data/places/colombia_municipalities.csv.gz")).found
    assert len(found.doubts) < 10 and (found.tfr[list(found.doubts)] < 0.1).mean() > 0.5
