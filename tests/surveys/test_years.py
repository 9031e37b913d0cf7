"""A survey's past, and other programmes' birth histories."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from tests.surveys.simulation import survey, true_tfr

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
SMALL = survey(500)
CHILDREN = [name for name in SMALL if name.startswith("b3_")]


def test_years_match_a_count_month_by_month():
    table = fj.tabulate_births(SMALL, years=15).set_index(["year", "age"])
    months = (
        pd.DataFrame({"month": np.arange(1225, 1402)}).merge(SMALL, "cross").query("month < v008")
    )
    months = months.assign(
        year=1900 + (months["month"] - 1) // 12,
        age=(months["month"] - months["v011"]) // 60 * 5,
        births=months[CHILDREN].eq(months["month"], axis=0).sum(axis=1),
        exposure=1 / 12,
    )
    expected = months.query("15 <= age < 50").groupby(["year", "age"])[["births", "exposure"]].sum()
    assert list(table.index.unique("year")) == list(range(2002, 2017))
    np.testing.assert_allclose(table[["births", "exposure"]], expected)


def test_a_year_without_the_older_ages_has_no_tfr():
    with pytest.warns(fj.DataWarning, match="there is no TFR"):
        table = fj.tabulate_births(SMALL, years=15, year_width=5)
    totals = pd.DataFrame(table.attrs["totals"]).set_index("year")
    assert totals["tfr"].isna().to_dict() == {2002: True, 2007: True, 2012: False}
    oldest = table.query("year == 2002").iloc[-1]
    assert oldest["age"] + oldest["age_width"] <= 41


def test_rounds_add_up_where_they_overlap():
    rounds = survey(500, 1340, seed=1), SMALL
    both = fj.tabulate_births(pd.concat(rounds), years=10).set_index(["year", "age"])
    apart = pd.concat(fj.tabulate_births(own, years=10) for own in rounds).groupby(["year", "age"])
    np.testing.assert_allclose(both[["births", "exposure"]], apart[["births", "exposure"]].sum())
    # Clusters of two rounds are not the same ones, though they have the same numbers.
    renumbered = pd.concat([rounds[0].assign(v001=rounds[0]["v001"] + 100), SMALL])
    np.testing.assert_allclose(both["se"], fj.tabulate_births(renumbered, years=10)["se"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": 15, "window": 60}, "not both"),
        ({"year_width": 5}, "give both"),
        ({"years": 12, "year_width": 5}, "multiple"),
        ({"years": 0}, "years"),
        ({"births": pd.DataFrame({"b3": [1300]})}, "Nothing links"),
        ({"births": pd.DataFrame({"v001": [999], "v002": 1, "v003": 1, "b3": 1300})}, "no mother"),
    ],
)
def test_what_cannot_be_tabulated_is_named(options, message):
    with pytest.raises(fj.InputError, match=message):
        fj.tabulate_births(SMALL, **options)


def test_years_are_refused_for_a_table_of_rates():
    with pytest.raises(fj.InputError, match="use where"):
        fj.estimate_rates("ethiopia2011", years=5)


def one_row_a_birth(women):
    births = women.melt(["v001", "v002", "v003"], CHILDREN, value_name="b3").dropna()
    return women.drop(columns=CHILDREN), births.drop(columns="variable").sample(
        frac=1, random_state=0
    )


def test_mics_files_need_no_naming(command, tmp_path):
    names = {
        "v001": "HH1",
        "v002": "HH2",
        "v003": "LN",
        "v008": "WDOI",
        "v011": "WDOB",
        "b3": "BH4C",
    }
    women, births = (own.rename(columns=names) for own in one_row_a_birth(SMALL))
    absent = pd.DataFrame({"HH1": [0], "HH2": 99, "LN": 1, "wmweight": 0.0, "group": ""})
    women = pd.concat([women.drop(columns="v005").assign(wmweight=1.0), absent])
    for name, table in (("wm", women), ("bh", births)):
        pyreadstat.write_sav(table, tmp_path / f"{name}.sav")
    table = fj.tabulate_births(tmp_path / "wm.sav", births=tmp_path / "bh.sav", by="group")
    assert_frame_equal(table, fj.tabulate_births(SMALL, by="group"), check_dtype=False)
    code, _, error = command("tabulate", tmp_path / "wm.sav")
    assert code == 2 and "table of their births" in error


@pytest.mark.parametrize("is_long", [False, True])
def test_columns_name_the_roles_and_dates_may_be_dates(is_long, file):
    def as_date(months):
        return months.map(
            lambda m: f"{1900 + (m - 1) // 12:.0f}-{(m - 1) % 12 + 1:02.0f}-15", "ignore"
        )

    names = {
        "v008": "asked",
        "v011": "dob",
        "v001": "village",
        "v002": "house",
        "v005": "w",
        "b3": "kid",
    }
    roles = {"interview": "asked", "woman_born": "dob", "child_born": "kid", "cluster": "village"}
    roles |= {"weight": "w", "woman": "village,house"}
    dated = SMALL.assign(
        v005=1, **{name: as_date(SMALL[name]) for name in ("v008", "v011", *CHILDREN)}
    )
    tables = one_row_a_birth(dated) if is_long else [dated]
    paths = [
        file(
            own.rename(columns=lambda n: names.get(n, n.replace("b3_", "kid"))).to_csv(index=False),
            f"{n}.csv",
        )
        for n, own in enumerate(tables)
    ]
    table = fj.tabulate_births(paths[0], births=paths[1] if is_long else None, columns=roles)
    assert_frame_equal(table, fj.tabulate_births(SMALL))


@pytest.mark.sweep
def test_a_falling_tfr_comes_back_for_every_year():
    tfr = pd.concat(
        fj.estimate_rates(survey(seed=seed), years=15, together="year").summary()
        for seed in range(8)
    ).query("parameter == 'tfr'")
    truth = true_tfr(tfr["year"])
    error, is_held = np.abs(tfr["mean"] - truth), (tfr["lower"] < truth) & (truth < tfr["upper"])
    print(error.mean(), is_held.mean())
    assert error.mean() < 0.12 and is_held.mean() > 0.9


@pytest.mark.slow
def test_a_contrast_of_subgroups_that_share_clusters_has_the_jackknifes_error():
    women = survey(cluster_sd=0.6)
    age = (women["v008"] - women["v011"]).to_numpy()[:, None]
    lived = np.diff(np.clip(np.arange(180, 601, 60), age - 36, age), axis=1) / 12
    dates = women.filter(like="b3_").to_numpy()
    recent = dates >= women[["v008"]].to_numpy() - 36
    at = (dates - women[["v011"]].to_numpy()) // 60 - 3
    born = np.column_stack([(recent & (at == group)).sum(axis=1) for group in range(7)])
    is_more = (women["group"] == "more").to_numpy()

    def difference(kept):
        more, less = (
            5 * (born[kept & own].sum(0) / lived[kept & own].sum(0)).sum()
            for own in (is_more, ~is_more)
        )
        return more - less

    left_out = [difference(women["v001"].to_numpy() != cluster) for cluster in range(240)]
    jackknife = np.sqrt(239 * np.var(left_out))
    found = fj.estimate_rates(women, by="group")
    row = found.contrast("group", "less").iloc[0]
    assert (row["upper"] - row["lower"]) / 3.92 == pytest.approx(jackknife, rel=0.15)
    apart = np.hypot(*found.summary().query("parameter == 'tfr'")["sd"])
    assert apart > 1.3 * jackknife
