import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.datasets import path_of
from tests.forecast.test_births import FUTURE, PAST

INDIA = pd.read_csv(path_of("india"))[["year", "tfr"]]
SERIES = pd.concat(
    [
        INDIA.assign(place="late"),
        INDIA.query("year <= 2004").assign(place="early"),
        INDIA.query("year % 5 == 0").assign(place="every fifth"),
    ]
)
UNEVEN = PAST.query("place != 'small' or year <= 2012")


def last_years(table):
    return table.groupby("place")["year"].max().to_dict()


def test_every_series_ends_in_the_year_and_keeps_its_figures():
    ahead = fj.forecast_tfr(SERIES, until=2018)
    ends = {"late": 2018, "early": 2018, "every fifth": 2020}
    assert last_years(ahead.forecast()) == last_years(ahead.paths()) == ends
    longer = fj.forecast_tfr(SERIES, horizon=14).forecast()
    assert_frame_equal(ahead.forecast(), longer.merge(ahead.forecast()[["place", "year"]]))


@pytest.mark.parametrize("women", [None, FUTURE.query("year <= 2022")], ids=["aged", "given"])
def test_rates_and_births_end_in_the_year(women):
    if women is not None:
        earlier = PAST.query("year > 2012 and place == 'small'").drop(columns="births")
        women = pd.concat([women, earlier])
    ahead = fj.forecast_schedules(UNEVEN, until=2022, future_women=women)
    for table in (ahead.forecast(), ahead.rates(), ahead.births(), ahead.paths()):
        assert set(last_years(table).values()) == {2022}
    with pytest.warns(fj.DataWarning, match="left out"):
        assert ahead.births(total=True)["year"].tolist() == list(range(2017, 2023))


@pytest.mark.slow
def test_a_series_that_ends_early_costs_the_others_no_births():
    with pytest.warns(fj.DataWarning, match="births stop in 2027"):
        ahead = fj.forecast_schedules(UNEVEN, until=2030)
    assert last_years(ahead.births()) == {"growing": 2030, "shrinking": 2030, "small": 2027}
    with pytest.raises(fj.InputError, match="Set until=2031"):
        fj.forecast_schedules(UNEVEN, until=2032).births()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"until": 2010}, "data run to 2011 .*late"),
        ({"until": 20}, "give a later year"),
        ({"until": 2400}, "300 years ahead"),
        ({"until": 2030.5}, "whole number"),
        ({"until": 2030, "horizon": 5}, "either horizon or until"),
    ],
)
def test_an_impossible_year_is_refused(options, words):
    with pytest.raises(fj.InputError, match=words):
        fj.forecast_tfr(SERIES, **options)
