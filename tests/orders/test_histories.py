"""Birth histories hold both the births by order and the women by parity."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.orders.test_reading import read


def histories(count=900, seed=0):
    """The births stand with the last first, as in a DHS file, and some are twins."""
    rng = np.random.default_rng(seed)
    women = pd.DataFrame({"v005": rng.uniform(0.5, 2, count), "v008": 1400})
    women["v011"] = 1400 - rng.integers(180, 600, count)
    gaps = rng.integers(12, 80, (count, 8)) * (rng.random((count, 8)) > 0.02)
    born = women[["v011"]].to_numpy() + 190 + gaps.cumsum(axis=1)
    born = -np.sort(-np.where(born < 1400, born, np.nan), axis=1)
    return women.join(pd.DataFrame(born, columns=[f"b3_0{n}" for n in range(1, 9)]))


def month_by_month(women, last):
    births, lived = np.zeros((2, 7, last))
    for woman, children in zip(women.itertuples(), women.filter(like="b3").to_numpy(), strict=True):
        for month in range(max(1400 - 36, woman.v011 + 180), 1400):
            group = (month - woman.v011 - 180) // 60
            before, after = (children < month).sum(), (children <= month).sum()
            for parity in (before, after):
                lived[group, min(parity, last - 1)] += woman.v005 / 24
            for parity in range(before, after):
                births[group, min(parity, last - 1)] += woman.v005
    return births, lived


@pytest.mark.parametrize("last", [None, 3, 7])
def test_orders_and_parities_are_those_of_a_count_month_by_month(last):
    women = histories()
    (births, lived), orders = month_by_month(women, last or 5), read(women, last_order=last)[1]
    rates = np.column_stack([cases.rate[0, 5:40:5] for cases in orders.of_all_women()])
    np.testing.assert_allclose(rates, births / lived.sum(axis=1, keepdims=True), atol=1e-12)
    np.testing.assert_allclose(orders.women_of_rows[0, 5:40:5], lived, atol=1e-3)


def test_the_women_behind_an_all_women_factor_are_childless():
    plain, doubled = (read(histories().assign(**more))[1] for more in ({}, {"awfactt": 200}))
    plain, doubled = (orders.women_of_rows[0, 5:40:5] for orders in (plain, doubled))
    np.testing.assert_allclose(doubled[:, 1:], plain[:, 1:], atol=1e-3)
    np.testing.assert_allclose(doubled.sum(axis=1), 2 * plain.sum(axis=1))


def test_recent_births_alone_have_no_orders():
    women = histories()
    born = women.filter(like="b3")
    with pytest.raises(fj.InputError, match="reach back only about 60 months"):
        fj.estimate_orders(women.assign(**born.where(born >= 1340)))


@pytest.mark.slow
def test_one_window_has_no_adjusted_tfr_and_years_have():
    window, years = (fj.estimate_orders(histories(3000), years=years) for years in (None, 8))
    assert window.status()["status"].tolist() == ["ok"]
    assert (
        "no adjusted TFR" in (message := window.status()["message"].item()) and "years" in message
    )
    blank = window.summary().set_index("parameter")["mean"].isna()
    assert set(blank[blank].index) == {"tempo_adjusted_tfr"}
    tfr = window.summary().query("order == 'all' and parameter == 'tfr'").iloc[0]
    direct = fj.tabulate_births(histories(3000)).attrs["totals"][0]["tfr"]
    assert abs(tfr["mean"] - direct) < tfr["sd"] / 2
    assert len(window.plot().axes) == 2
    adjusted = years.summary().query("order == 'all' and parameter == 'tempo_adjusted_tfr'")
    assert len(adjusted) == 8 and adjusted.eval("lower < @direct < upper").all()


@pytest.mark.slow
def test_years_that_have_only_the_young_are_doubted():
    status = fj.estimate_orders(histories(3000), years=24, year_width=3).status()
    assert "ages that were not observed" in status["message"].iloc[0]
    assert status["status"].iloc[[0, -1]].tolist() == ["warning", "ok"]
