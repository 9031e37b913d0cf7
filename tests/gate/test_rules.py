"""Faults that once passed in silence, by job."""

import re

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.results.driver import Job
from tests.gate.admitted import admitted
from tests.gate.test_every_job import counts, figures, one_year, rates, series, times
from tests.support import counts as binomial_counts
from tests.support import hadwiger, shared, totals


def assert_said(result, pattern):
    assert re.search(pattern, result.said), result.said


@pytest.mark.parametrize(("header", "per"), [("ASFR", 1), ("Taux de fécondité", 1000)])
def test_rates_beside_a_file_of_women_are_rates(header, per):
    table = one_year()
    given = table[["place", "age"]].assign(**{header: per * table["births"] / table["women"]})
    found = fj.read_schedules(given, exposure=table.drop(columns="births"))
    np.testing.assert_allclose(found["births"], table["births"])


def test_the_hfds_rates_with_its_exposure():
    files = [shared(f"data/agencies/hfd_DEUTNP{name}RR.txt") for name in ("asfr", "expos")]
    table = fj.read_schedules(files[0], exposure=files[1], where={"Year": 2016})
    assert totals(table).item() == pytest.approx(1.597, abs=1e-3)


def test_unlabelled_rates_taken_for_births_are_a_doubt():
    table = one_year().eval("value = births / women")
    given, women = table[["place", "age", "value"]], table[["place", "age", "women"]]
    assert_said(admitted(fj.estimate_rates, given, exposure=women), "which no population has")


@pytest.mark.parametrize("says", [{"SurveyId": "XX2014"}, {"fuente": "Encuesta de hogares"}])
def test_a_survey_without_its_size_is_not_exact(says):
    table = rates().assign(**says)
    assert_said(admitted(fj.estimate_rates, table), "speaks of a survey.*give exposure")
    assert admitted(fj.estimate_rates, table, exposure=900).said == ""


def test_the_dhs_apis_file():
    path = shared("data/agencies/dhs_api_ghana.csv")
    result = admitted(fj.estimate_rates, path)
    assert len(result.found.doubts) == 105 and len(result.found.keys.columns) <= 8
    assert_said(result, "has no sample size")
    trend = admitted(fj.estimate_tfr, path)
    assert len(trend.found.keys.columns) <= 6 and trend.found.rows["date"].max() == 2021
    assert set(trend.job.sources["kind"]) == {"DHS, direct", "malaria or AIDS survey, direct"}


@pytest.mark.parametrize(
    ("other", "births"),
    [("First marriages by age", "Live births"), ("Défunts: décès par âge", "Naissances")],
)
def test_other_events_by_age_are_no_fertility(other, births):
    table = rates().eval("value = 500 * rate").drop(columns="rate")
    born = table.assign(Topic=births, value=(table["value"] * 700).round())
    others, in_all = table.assign(Topic=other), born.query("age == 15").assign(age="Total")
    assert_said(admitted(fj.estimate_rates, pd.concat([others, in_all])), "and not of births")
    for given in (pd.concat([others, born]), others):
        with pytest.raises(fj.InputError):
            fj.read_schedules(given)


@pytest.mark.parametrize(("age", "women"), [(15, 18_000), (40, 30_000)])
def test_a_blank_beside_many_births_is_not_a_small_count(age, women):
    table = pd.DataFrame({"age": range(15, 50, 5), "women": women})
    table["births"] = women * np.array([0.02, 0.07, 0.11, 0.1, 0.05, 0.01, np.nan])
    assert admitted(fj.estimate_rates, table, suppressed_below=10).said == ""
    table.loc[table["age"] == age, "births"] = np.nan
    result = admitted(fj.estimate_rates, table, suppressed_below=10)
    assert_said(result, f"hidden count at age {age} .* too small")


@pytest.mark.parametrize("tiny", [1e-17, 3e-12])
def test_a_standard_error_that_is_next_to_zero_is_zero(tiny):
    table = rates().assign(se=0.004)
    zero, small = (
        admitted(fj.estimate_rates, times(table, [2], "se", x / 0.004)).found.rows
        for x in (0, tiny)
    )
    pd.testing.assert_frame_equal(small, zero)


@pytest.mark.parametrize(
    ("key", "labels"), [("birth_order", [1, 2]), ("n", ["1st child", "2nd child"])]
)
def test_birth_orders_are_not_averaged(key, labels):
    table = pd.concat(counts().assign(**{key: label}) for label in labels)
    found = fj.estimate_rates(table.query("year == 2001 and place < 'W'"))
    with pytest.raises(fj.InputError, match=f"values of {key} have the same women"):
        found.aggregate()
    assert found.aggregate(key).query("parameter == 'tfr'")["mean"].between(1.7, 2).all()
    # A forecast's whole adds them up: each order has all of its place's weight.
    shares = admitted(fj.forecast_schedules, table).job.forecaster.wholes.share
    np.testing.assert_allclose(shares.sum(axis=0)[5:40], 2)


@pytest.mark.parametrize(("tfr", "is_doubted"), [(0.01, True), (0.7, False), (5516.0, True)])
def test_an_absurd_result_is_never_ok(tfr, is_doubted):
    result = admitted(fj.estimate_tfr, figures())
    result.job.found = result.found
    status = {
        "population": np.arange(3),
        "status": np.full(3, "ok", object),
        "message": np.full(3, "", object),
    }
    tables = {"status": status, "tfr": {"population": np.arange(3), "median": [5, tfr, 5]}}
    verdicts = Job.finish(result.job, tables)["status"]["status"].tolist()
    assert verdicts == ["ok", "warning" if is_doubted else "ok", "ok"]


@pytest.mark.parametrize("women", [10, 100, 10_000])
def test_chance_alone_raises_no_doubt_about_a_cell(women):
    table = binomial_counts(np.tile(hadwiger(np.arange(15.5, 50)), (400, 1)), women)
    table = table.assign(year=2000 + table["id"] % 20, id=table["id"] // 20)
    bare = table.eval("rate = births / exposure").drop(columns=["births", "exposure"])
    for given, options in ((table, {}), (bare, {"exposure": women})):
        assert "beside it" not in admitted(fj.estimate_rates, given, **options).said
    doubts = admitted(fj.estimate_rates, bare).found.doubts.values()
    assert sum("beside it" in doubt for doubt in doubts) <= (8 if women == 10 else 0)


def test_the_tfr_that_one_year_jumps_to_is_named():
    result = admitted(fj.forecast_tfr, times(series(), [31], "tfr", 0.3))
    assert list(result.found.doubts) == [0]
    assert_said(result, r"goes from 1.9\d in 2011 to 0.5\d+ in 2012")


@pytest.mark.parametrize("function", [fj.estimate_rates, fj.forecast_tfr, fj.forecast_schedules])
@pytest.mark.parametrize(("first", "factor"), [(2012, 0.2), (2008, 0.15)])
def test_a_level_that_jumps_is_a_doubt_in_every_job(function, first, factor):
    table = counts()
    rows = table.query(f"year >= {first} and place == 'West End'").index
    result = admitted(function, times(table, rows, "births", factor))
    assert len(result.found.doubts) == 1
    assert_said(result, rf"The TFR goes from 1.\d+ in {first - 1} to [\d.]+ in {first}")


def ahead(table=None, women=None, **options):
    women = counts(range(2013, 2023)).drop(columns="births") if women is None else women
    return admitted(
        fj.forecast_schedules, counts() if table is None else table, future_women=women, **options
    )


@pytest.mark.parametrize(("width", "header"), [(5, "woman_years"), (3, "Person-years")])
def test_the_births_of_periods_are_forecast_for_one_year(width, header):
    yearly = counts(range(1970, 2020, width))
    labels = yearly["year"].map(lambda year: f"{year}-{year + width - 1}")
    sums = yearly.assign(
        year=labels, births=width * yearly["births"], women=width * yearly["women"]
    )
    jobs = [
        admitted(fj.forecast_schedules, table).job
        for table in (sums.rename(columns={"women": header}), yearly.assign(year=labels))
    ]
    np.testing.assert_allclose(*(job.forecaster.outlook.mothers.women for job in jobs), rtol=1e-5)
    np.testing.assert_allclose(
        jobs[0].counts.births, yearly.groupby(["place", "year"])["births"].sum()
    )


@pytest.mark.parametrize("factor", [0.001, 2.05, 0])
def test_a_projection_that_changes_after_some_years_is_a_doubt(factor):
    women = counts(range(2013, 2023)).drop(columns="births")
    result = ahead(women=times(women, women.query("year >= 2017").index, "women", factor))
    assert len(result.found.doubts) == 3
    assert_said(result, r"Its women go from 1\d\d,\d+ in 2016 to [\d,]+ in 2017")


@pytest.mark.parametrize(("year", "age"), [(2018, 25), (2022, 45), (2012, 30), (2012, 45)])
def test_one_cell_of_women_that_is_ten_times_too_large_is_named(year, age):
    table = counts(range(2001, 2023))
    cell = table.query(f"year == {year} and age == {age} and place == 'West End'").index
    table = times(table, cell, "women", 10)
    result = ahead(table.query("year <= 2012"), table.query("year > 2012").drop(columns="births"))
    assert list(result.found.doubts) == [2]
    assert_said(result, f"women aged {age} to {age + 4} go from .* in {year},")


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("men", {}),
        ("Hommes", {}),
        ("population", {"sex": "Both sexes"}),
        ("value", {"Sexo": "Total"}),
    ],
)
def test_men_and_both_sexes_are_not_women(header, keys):
    table = counts(range(2001, 2023))
    others = table.drop(columns="births").rename(columns={"women": header}).assign(**keys)
    births = table.drop(columns="women")
    for result in (ahead(women=others), admitted(fj.estimate_rates, births, exposure=others)):
        assert result.found is None
        assert_said(result, "Give the women alone")


def test_men_are_the_exposure_of_fathers():
    table = one_year().rename(columns={"age": "Age of father", "women": "men"})
    assert len(fj.read_schedules(table.drop(columns="men"), exposure=table.drop(columns="births")))


@pytest.mark.parametrize("function", [fj.forecast_schedules, fj.estimate_rates])
@pytest.mark.parametrize(("key", "labels"), [("density", ["High", "Low"]), ("coast", [0, 1])])
def test_a_column_that_only_describes_the_places_is_named(function, key, labels):
    table = counts()
    table[key] = np.where(table["place"] == "West End", *labels)
    assert_said(admitted(function, table, together="place"), f"{key} splits the places into 2")
    for by in (["place", "year"], ["place", "year", key]):
        assert admitted(function, table, together="place", by=by).said == ""


def test_koreas_density_is_named():
    path = shared("data/schedules/korea_regions.csv")
    assert_said(admitted(fj.forecast_schedules, path, together="region"), "dens_2020 splits")


def test_sheet_picks_the_future_women(tmp_path):
    with pd.ExcelWriter(tmp_path / "women.xlsx") as book:
        for name, factor in (("High", 1.1), ("Low", 0.9)):
            women = (
                counts(range(2013, 2023)).drop(columns="births").eval(f"women = women * {factor}")
            )
            women.to_excel(book, sheet_name=name, index=False)
    high, low = (ahead(women=tmp_path / "women.xlsx", sheet=name).job for name in ("High", "Low"))
    sizes = [job.forecaster.outlook.mothers.women.sum() for job in (high, low)]
    assert sizes[0] / sizes[1] == pytest.approx(1.1 / 0.9, rel=1e-4)
    assert_said(ahead(women=tmp_path / "women.xlsx", sheet="Births"), "none named 'Births'.*Save")


def trend(table, **options):
    return admitted(fj.estimate_tfr, table, **options)


@pytest.mark.parametrize(("source", "per"), [("DHS", 1000), ("Census", 100)])
def test_one_source_in_another_unit_is_scaled_with_a_doubt(source, per):
    table = figures()
    result = trend(times(table, table.query(f"source == '{source}'").index, "tfr", per))
    pd.testing.assert_frame_equal(result.found.rows, trend(table).found.rows)
    assert_said(result, "unlike the rest of the table")


@pytest.mark.parametrize(
    ("name", "kind"), [("KDHS 2014", "DHS"), ("EDHS", "DHS"), ("EDSB-V", "DHS"), ("NMICS", "MICS")]
)
@pytest.mark.parametrize("header", ["source", "SurveyType", "survey_name"])
def test_a_survey_with_its_countrys_letter_has_its_kind(name, kind, header):
    table = figures().replace({"DHS": name}).rename(columns={"source": header})
    assert set(trend(table).job.sources["kind"]) == {f"{kind}, direct", "census, direct"}


@pytest.mark.parametrize("header", ["SurveyYear", "Year of survey"])
def test_a_survey_dated_by_its_interviews_stands_before_them(header):
    result = trend(figures().rename(columns={"year": header}))
    first = result.found.rows.query("population == 0").groupby("source")["date"].min()
    assert dict(zip(result.job.names["source"][:2], first, strict=True)) == {
        "Census": 1990.5,
        "DHS": 1989,
    }
    assert "middle of the three years" in result.found.account


@pytest.mark.parametrize("date", ["year", "reference_year", "RefYear"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_date_of_reference_outranks_the_year_of_the_survey(date, order):
    table = figures().assign(survey_year=lambda rows: np.where(rows["year"] < 2000, 2000, 2012))
    table = pd.concat([table, table.query("year == 1999").assign(survey_year=2012, tfr=4.7)])
    result = trend(table.rename(columns={"year": date}).iloc[:, ::order])
    pd.testing.assert_frame_equal(
        result.found.tidy(), trend(table.drop(columns="survey_year")).found.tidy()
    )


def test_a_trend_takes_a_second_look(file):
    table = rates().assign(year=2010)[["year", "age", "rate"]]
    result = trend(file(f"{table[:7].to_csv(index=False)}\n\n{table[7:14].to_csv(index=False)}"))
    assert_said(result, "several ways. Choose with cells='A1:C8'")


@pytest.mark.parametrize(("factor", "is_doubted"), [(1.4, True), (0.6, True), (1.05, False)])
def test_a_trusted_source_of_one_figure_that_is_far_off_is_a_doubt(factor, is_doubted):
    table = series().query("place == 'North End' and year > 1995").assign(source="Register")
    table = pd.concat(
        [table, table[8:9].assign(source="Census", tfr=factor * table["tfr"].iloc[8])]
    )
    status = fj.estimate_tfr(table, trusted=["Register", "Census"]).status()
    assert ("trust fewer" in status["message"].item()) == is_doubted
