"""Keys and covariates that shape the joint estimate."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.rates.together.design import families_of
from tests.rates.places import by_income, crossed, held, tfr_of
from tests.support import shared

KEYS = ["group", "region"]
INCOMES, TRUE_TFR = by_income()


@pytest.mark.slow
def test_a_rare_group_keeps_its_own_level_in_every_region(tmp_path):
    table, truth = crossed()
    found = fj.estimate_rates(table, together=KEYS, out=tmp_path)
    tfr, status = tfr_of(found.summary()), found.status().set_index("group")
    assert set(status["status"]) == {"ok"} and held(tfr, truth).mean() >= 0.9
    assert tfr["mean"][-12:].mean() == pytest.approx(truth[-12:].mean(), rel=0.2)
    assert status.loc[3, "borrowed"].min() > status.loc[0, "borrowed"].max() > 0.3
    effects, by_group = found.effects(), truth.reshape(4, 12).mean(axis=1)
    assert list(effects) == ["term", "value", "ratio", "lower", "upper"] and len(effects) == 16
    assert held(effects.query("term == 'group'"), by_group / by_group.prod() ** 0.25).all()
    assert_frame_equal(fj.load(tmp_path).effects(), effects)
    assert (tmp_path / "effects.csv").exists()
    assert "The effect of group" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_covariates_effect_is_recovered_and_it_is_no_key(command, file, tmp_path):
    flags = ("--together", "place", "--covariates", "income", "--out", tmp_path / "out")
    assert command("estimate", file(INCOMES.to_csv(index=False)), *flags)[0] == 0
    found = fj.load(tmp_path / "out")
    tfr, income = tfr_of(found.summary()), found.effects().iloc[0]
    assert list(tfr)[:2] == ["place", "parameter"] and held(tfr, TRUE_TFR).mean() > 0.9
    assert income["term"] == "income" and 0.96 < income["lower"] < 0.97 < income["upper"] < 0.98
    direct = 5 * (INCOMES["births"] / INCOMES["exposure"]).groupby(INCOMES["place"]).sum()
    assert abs(tfr["mean"] - TRUE_TFR).mean() < 0.3 * abs(direct - TRUE_TFR).mean()


@pytest.mark.parametrize(
    ("other", "options", "words"),
    [
        (np.where(INCOMES.index < 7, np.nan, INCOMES.index // 7), {}, "missing for place 000"),
        (5.0, {}, "other is '5' for all"),
        (3 - 2 * INCOMES["income"], {}, "other says the same as income"),
        (INCOMES["age"] * 1.5, {}, "other differs between the rows of place 000"),
        (1.0, {"together": None}, "needs together"),
        (1.0, {"together": ["place", "other"]}, "as a key and as a covariate"),
    ],
)
def test_a_covariate_that_cannot_serve(other, options, words):
    options = {"together": "place", "covariates": ["income", "other"]} | options
    with pytest.raises(fj.InputError, match=words):
        fj.estimate_rates(INCOMES.assign(other=other), **options)


def test_nested_keys_and_categories_that_change_with_the_year():
    keys = pd.DataFrame({"town": np.arange(6).repeat(2), "department": list("aaaaaabbbbbb")})
    kinds = pd.DataFrame({"kind": ["rural", "urban"] + ["rural"] * 10})
    with_levels, design, finest = families_of(
        keys, ["town", "department"], kinds, np.arange(12).reshape(6, 2)
    )
    assert [family.name for family in with_levels + finest] == ["department", "kind", "town"]
    assert design.level[[0, 5]].tolist() == [[0, 2, 3], [1, 2, 3]]
    assert design.value[0].tolist() == [[1, 1, 0], [1, 0, 1]]


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
def test_the_model_surveys_graduates():
    keys = ["v106", "v024"]
    found = fj.estimate_rates(shared("data/surveys/dhs_model_survey.csv"), by=keys, together=keys)
    assert tfr_of(found.aggregate("v106")).set_index("v106").loc["higher", "mean"] < 2.0
    assert set(found.status()["status"]) == {"ok"}
