"""Rates are weighted by the women that there are."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.support import AGES, by_parameter, hadwiger

RATES = np.array([0.02, 0.07, 0.11, 0.09, 0.04, 0.01, 0.001])


def schedule(women=1e6, rates=RATES):
    labels = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
    return pd.DataFrame({"age": labels, "births": np.round(rates * women), "exposure": women})


@pytest.mark.slow
@pytest.mark.parametrize("nothing", [0, np.nan])
def test_an_age_without_women_weighs_nothing_in_a_group_or_a_sum(nothing):
    married, single = schedule(), schedule(rates=2 * RATES)
    married.loc[0, ["births", "exposure"]] = nothing
    table = pd.concat([married.assign(kind="married"), single.assign(kind="single")])
    found = fj.estimate_rates(table, age_groups=[(15, 19), (15, 24)])
    own = found.summary().set_index(["kind", "parameter"])["mean"]
    assert own["married", "rate_15_24"] == pytest.approx(0.07, rel=0.005)
    whole = found.aggregate().set_index("parameter")["mean"]
    assert whole["rate_15_19"] == pytest.approx(0.04, rel=0.005)
    assert whole["rate_15_24"] == pytest.approx((0.04 + 0.14 + 0.07) / 3, rel=0.005)
    assert whole["tfr"] == pytest.approx(5 * (0.04 + 1.5 * RATES[1:].sum()), rel=0.002)


@pytest.mark.slow
def test_women_by_single_ages_are_not_summed_first():
    rates = hadwiger(AGES + 0.5, c=30)
    rates *= 1.6 / rates.sum()
    women = 1e6 * (1 + 0.6 * np.cos((AGES - 30) / 5))
    births = schedule().assign(births=(rates * women).reshape(7, 5).sum(axis=1))[["age", "births"]]
    singles = pd.DataFrame({"age": AGES.astype(int), "women": women})
    summed = fj.read_schedules(births, exposure=singles)
    assert list(summed) == ["age", "age_width", "births", "exposure"]
    assert 5 * (summed["births"] / summed["exposure"]).sum() > 1.63
    found = by_parameter(fj.estimate_rates(births, exposure=singles, age_groups=[(20, 24)]))
    assert found.loc["tfr", "mean"] == pytest.approx(1.6, abs=0.002)
    in_group = births["births"][1] / women[5:10].sum()
    assert found.loc["rate_20_24", "mean"] == pytest.approx(in_group, rel=0.01)


def test_keys_that_swap_their_values_get_their_own_women():
    keys = pd.DataFrame({"region": [1, 2], "group": [2, 1], "scale": [1, 3]})
    table = keys.merge(schedule(), how="cross").eval("exposure = exposure * scale")
    births, women = (table[["region", "group", "age", name]] for name in ("births", "exposure"))
    assert list(fj.read_schedules(births, exposure=women)["exposure"][::7]) == [1e6, 3e6]


@pytest.mark.slow
def test_a_blank_among_many_teenagers_is_no_small_count():
    table = schedule(20_000, RATES * [2, 1.3, 1, 1, 1, 1, 0.3])
    blanks = (table.assign(births=table["births"].mask(table.index == row)) for row in (0, 6))
    with pytest.warns(fj.DataWarning, match="hidden count at age 15"):
        statuses = [fj.estimate_rates(own, suppressed_below=10).status().iloc[0] for own in blanks]
    assert [status["status"] for status in statuses] == ["warning", "ok"]
    assert (
        "hidden count at age 15" in statuses[0]["message"]
        and "For men" not in statuses[0]["message"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("mark", ["1-9", "<=9", "≤9"])
def test_every_way_to_write_a_small_count(mark, file):
    def estimate(mark):
        table = schedule(300).astype({"births": int}).astype({"births": str})
        table.loc[[0, 5, 6], "births"] = mark
        return fj.estimate_rates(file(table.to_csv(index=False))).summary()

    pd.testing.assert_frame_equal(estimate(mark), estimate("<10"))
