"""Columns of text: their codes, and the labels of a model's elements."""

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.engine.model import element_names
from tests.models.support import job_of, problems_of
from tests.support import assert_moments

TABLE = pd.DataFrame(
    {
        "year": [2020] * 4 + [2021] * 2,
        "region": ["South", "North", "West", "North", "West", "South"],
        "births": [40, 12, 25, 16, 31, 47],
    }
)


def regions(region, births, region_count):
    with numpyro.plate("region", region_count):
        rate = numpyro.sample("rate", dist.Gamma(4, 0.2))
    numpyro.sample("births", dist.Poisson(rate[region]), obs=births)


def names_of(model, table, **options):
    job = job_of(model, table, **options)
    return element_names(job.outputs, job.labels)


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["b", "A", "c", "b "], ["A", "b", "c"]),
        (["10-14", "5-9", "0-4", "5-9"], ["0-4", "5-9", "10-14"]),
        (["None", "Primary", "Higher", "None"], ["Higher", "None", "Primary"]),
        (["Faro", "Évora", "Beja", "Faro"], ["Beja", "Évora", "Faro"]),
        (["NA", "ZA", "BW", "NA"], ["BW", "NA", "ZA"]),
        ([36, 1, 6, 36], ["1", "6", "36"]),
        (pd.Categorical(["low", "high"] * 2, ["low", "middle", "high"]), ["low", "middle", "high"]),
    ],
)
def test_each_code_stands_for_its_label(cells, labels):
    job = job_of(regions, TABLE[:4].assign(region=cells))
    assert element_names(job.outputs, job.labels) == [f"rate[{label}]" for label in labels]
    assert [labels[code] for code in job.example.columns["region"]] == [
        str(c).strip() for c in cells
    ]


def test_codes_are_those_of_the_whole_table_and_an_absent_label_is_named(file):
    job = job_of(regions, file(TABLE.to_csv(index=False)), by="year")
    assert job.rows.of(1)[0]["region"].tolist() == [2, 1]
    assert "region is coded North=0, South=1, West=2" in job.found.account
    assert list(job.found.remarks) == [1] and "region 'North'" in job.found.remarks[1]


@pytest.mark.parametrize("blank", ["", "NA", ".."])
def test_a_blank_label_is_no_category(file, blank):
    text = TABLE.to_csv(index=False).replace("2021,West", f"2021,{blank}")
    first, second = problems_of(regions, file(text), by="year")
    assert not first and "line 6, column 'region' is missing" in second


@pytest.mark.parametrize(
    ("label", "words"),
    [("North.", "differ only"), ("North\0", "differ only"), ("Total", "like a sum")],
)
def test_a_label_that_is_no_category_is_doubted(label, words):
    with pytest.warns(fj.DataWarning, match=words):
        job_of(regions, TABLE.replace({"West": label}))


def test_a_column_without_labels_is_refused():
    with pytest.raises(fj.InputError, match="'region' is blank"):
        job_of(regions, TABLE.assign(region=""))


def test_axes_are_labelled_by_their_plates_or_their_counts_and_not_by_their_sizes():
    def model(region, sex, births, region_count):
        z = numpyro.sample("z", dist.ZeroSumNormal(1, (region_count,)))
        beta = numpyro.sample("beta", dist.Normal(0, 1).expand([3]))
        gap = numpyro.sample("gap", dist.Normal(0, 1).expand([region_count - 1]))
        with numpyro.plate("sex", 2):
            both = numpyro.sample("both", dist.Normal(0, 1).expand([region_count]).to_event(1))
        effect = numpyro.deterministic("effect", z * beta.sum() + gap.sum())
        numpyro.sample(
            "births", dist.Poisson(jnp.exp(effect[region] + both[sex, region])), obs=births
        )

    names = names_of(model, TABLE.assign(sex=["m", "f"] * 3))
    assert {"z[West]", "beta[2]", "gap[1]", "both[m,North]", "effect[South]"} < set(names)


def test_an_axis_of_rows_never_gets_the_sorted_labels():
    def model(region, births, region_count):
        with numpyro.plate("region", region_count):
            rate = numpyro.sample("rate", dist.Gamma(4, 0.2))
            numpyro.sample("births", dist.Poisson(rate), obs=births)

    assert names_of(model, TABLE[:3]) == ["rate[0]", "rate[1]", "rate[2]"]


def slope(x, births):
    mean = jnp.exp(3 + numpyro.sample("slope", dist.Normal(0, 1)) * x)
    numpyro.sample("births", dist.Poisson(mean), obs=births)


@pytest.mark.parametrize(
    "cells", [["15-19", "20-24", "25-29"], ["5 years", "7 years", "5 years"], list("abc")]
)
def test_text_is_never_taken_for_a_number(cells):
    with pytest.raises(fj.InputError, match=f"'{cells[0]}' in row 0.* model computes with x"):
        job_of(slope, TABLE[:3].assign(x=cells))


def test_two_words_or_an_ordered_categorical_can_be_a_number():
    for cells in (["yes", "no", "yes"], pd.Categorical(list("ana"), list("nab"), ordered=True)):
        assert job_of(slope, TABLE[:3].assign(x=cells)).example.columns["x"].tolist() == [1, 0, 1]


@pytest.mark.slow
def test_labels_reach_every_table_plot_and_draw(tmp_path):
    fit = fj.fit_model(regions, TABLE, by="year", out=tmp_path, keep_draws=True)
    summary, saved = fit.summary().set_index(["year", "parameter"]), fj.load(tmp_path)
    exact = {"rate[North]": (32, 2.2), "rate[South]": (44, 1.2), "rate[West]": (29, 1.2)}
    assert_moments(summary.loc[2020], {n: (a / b, a**0.5 / b) for n, (a, b) in exact.items()})
    assert_moments(summary.loc[2021], {"rate[North]": (20, 10)})
    assert_frame_equal(saved.summary(), fit.summary())
    assert saved.contrast("year", 2020)["parameter"].tolist() == list(exact)
    assert [panel.get_xlabel() for panel in saved.plot().axes[:3]] == list(exact)
    south = saved.to_datatree()["posterior"]["rate"].sel(region="South", population=0)
    assert south.mean() == pytest.approx(summary.loc[(2020, "rate[South]"), "mean"])
    rows = pd.DataFrame({"year": 2020, "region": ["West", "South"]})
    np.testing.assert_allclose(fit.predict(rows)["mean"], [29 / 1.2, 44 / 1.2], rtol=0.04)
    with pytest.raises(fj.InputError, match="'East' .* none of the labels .* 'North', 'South'"):
        fit.predict(rows.assign(region="East"))
