"""Periods, empty years, and figures from surveys."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.reading.content import period_widths
from tests.forecast.test_places import PLACES
from tests.surveys.simulation import survey

IRAN = fj.read_schedules("wpp2022", where={"iso3": "IRN", "year": "1950-2019"})
PERIODS = IRAN.groupby([IRAN["year"] // 5 * 5, "age", "age_width"])["rate"].mean().reset_index()


@pytest.mark.parametrize(
    ("labels", "widths"),
    [
        (["1980-1984", "1985-1989", "1990"], [5, 5, 1]),
        (["1980-1985", "1985-1990"], [5, 5]),
        (["1995-99", "2000-04", "2005-09"], [5, 5, 5]),
        (["2001-05", "2002-05", "2002-06"], [1, 1, 1]),
        (["2001/02", "2002/03"], [1, 1]),
    ],
)
def test_the_years_in_a_period(labels, widths):
    assert list(period_widths(labels)) == widths


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [PERIODS.assign(year=[f"{y}-{y + 4}" for y in PERIODS["year"]]), PERIODS.assign(year_width=5)],
    ids=["labels", "year_width"],
)
def test_a_period_stands_at_its_middle(table):
    cohort = fj.forecast_schedules(table, horizon=1).cohorts().set_index("cohort").loc[1960]
    singles = IRAN.set_index(["year", "age"])["rate"]
    diagonals = [singles[1960 + age + lag, age // 5 * 5] for age in range(10, 55) for lag in (0, 1)]
    assert cohort["median"] == pytest.approx(sum(diagonals) / 2, abs=0.07)
    series = fj.read_series(table)
    assert series.iloc[0][["year", "year_width"]].tolist() == [1950, 5]
    for data in (table, series):
        ahead = fj.forecast_tfr(data, order=(1, 1, 1), sampler="ml", log=True, horizon=5)
        assert ahead.forecast()["year"].tolist() == [2022]


@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
def test_a_tabulation_keeps_the_width_of_its_periods():
    table = fj.tabulate_births(survey(), years=10, year_width=5)
    assert table.columns[-1] == "year_width"
    assert fj.read_series(table)["year_width"].tolist() == [5, 5]


@pytest.mark.slow
def test_a_year_without_women_is_a_year_without_data():
    is_empty = PLACES.eval("place == 'coast' and year == 2008")
    emptied = PLACES.assign(**PLACES[["births", "exposure"]].mul(~is_empty, axis=0))
    found = fj.forecast_schedules(emptied, horizon=8)
    assert (found.status()["status"] == "ok").all()
    assert_frame_equal(found.rates(), fj.forecast_schedules(PLACES[~is_empty], horizon=8).rates())


@pytest.mark.slow
def test_a_few_surveys_are_doubted():
    years = [1988, 1993, 1998, 2003, 2008, 2014, 2019, 2021]
    table = pd.DataFrame({"year": years, "tfr": [5.9, 5.6, 4.8, 4.1, 3.6, 4.2, 3.2, 3.5]})
    status = fj.forecast_tfr(table, model="world").status().iloc[0]
    assert status["status"] == "warning" and "cannot see their noise" in status["message"]


@pytest.mark.slow
def test_sources_that_disagree_are_doubted_and_seasons_are_not():
    options = {"order": (1, 1, 1), "sampler": "ml", "log": True, "horizon": 5}
    time = 1990 + np.arange(120) / 4 + 0.125
    tfr = np.linspace(6, 5, 120) + np.random.default_rng(0).normal(0, 0.03, 120)
    seasons = pd.DataFrame(
        {"year": time, "tfr": tfr * (1 + 0.07 * np.cos(2 * np.pi * (time - 0.125)))}
    )
    assert "disagree" not in fj.forecast_tfr(seasons, **options).status()["message"].item()
    sources = pd.concat([seasons[::4], pd.DataFrame({"year": [2000.6], "tfr": [4.4]})])
    with pytest.warns(fj.DataWarning, match="disagree, from 4.40"):
        assert fj.forecast_tfr(sources, **options).status()["status"].item() == "warning"
