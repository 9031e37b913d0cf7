import jax
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import fertjax as fj
from fertjax.forecast.pooled.model import student_t

NOISY = 3 * np.exp(np.cumsum(np.random.default_rng(0).normal(-0.01, 0.02, 30)))


def series(name, values, years=None):
    years = np.arange(2020 - len(values), 2020) if years is None else years
    return pd.DataFrame({"name": name, "year": years, "tfr": values})


AWKWARD = {
    "five points": (series("five points", NOISY[:5]), "ok", ""),
    "three points": (series("three points", NOISY[:3]), "invalid", "Too few values: 3"),
    "constant": (series("constant", [2.0] * 30), "invalid", "is constant"),
    "line": (series("line", np.linspace(5, 2, 30)), "invalid", "exact line"),
    "repeat": (
        series("repeat", NOISY, [*range(1991, 2020), 2000]),
        "invalid",
        "Year 2000 is repeated",
    ),
    "five-yearly": (series("five-yearly", NOISY, range(1875, 2025, 5)), "ok", ""),
    "zero": (series("zero", [*NOISY[:-1], 0]), "invalid", "2019 is 0, not positive"),
    "negative": (series("negative", [-1, *NOISY[1:]]), "invalid", "1990 is -1, not positive"),
    "plain": (series("plain", NOISY), "ok", ""),
}


@pytest.fixture(scope="module")
def awkward():
    return fj.forecast_tfr(pd.concat(table for table, _, _ in AWKWARD.values()), horizon=50)


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_series_get_a_result_or_a_reason(awkward, name):
    row = awkward.status().set_index("name").loc[name]
    assert row["status"] == AWKWARD[name][1] and AWKWARD[name][2] in row["message"]
    assert (name in set(awkward.forecast()["name"])) == (row["status"] == "ok")


@pytest.mark.slow
def test_default_forecasts_stay_plausible_and_keep_their_step(awkward):
    assert awkward.paths()["tfr"].between(0.48, 10).all()
    assert list(awkward.forecast().query("name == 'five-yearly'")["year"]) == list(
        range(2025, 2075, 5)
    )
    assert awkward.status().set_index("name").loc["plain", "model"] == "ARIMA(1,1,1) on the log"


@pytest.mark.slow
def test_a_series_does_not_depend_on_its_neighbours(awkward):
    alone = fj.forecast_tfr(AWKWARD["plain"][0], horizon=50).forecast()
    assert_frame_equal(
        alone, awkward.forecast().query("name == 'plain'").reset_index(drop=True), check_exact=True
    )


def test_a_level_forecast_that_crosses_zero_is_doubted():
    status = fj.forecast_tfr("india", order=(1, 1, 1), sampler="ml", horizon=50).status().iloc[0]
    assert status["status"] == "warning" and "cross zero: use log=True" in status["message"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"order": (1, 1)}, "three whole numbers"),
        ({"order": (1, -1, 1)}, "d in an order"),
        ({"model": "pooled", "order": (1, 1, 1)}, "belong to model='arima'"),
        ({"horizon": 2050}, "years ahead"),
        ({"horizn": 5}, "Unknown option 'horizn'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(fj.InputError, match=words):
        fj.forecast_tfr("india", **options)


@pytest.mark.slow
def test_student_t_draws(x64):
    *own, shared = (jax.random.key(seed) for seed in range(3))
    draw = jax.jit(lambda key: student_t(key, shared, 0.6, 100_000))
    first, second = (np.asarray(draw(key)) for key in own)
    assert stats.kstest(first, "t", (4,)).pvalue > 0.01
    # Kendall's tau of any elliptical pair.
    tau = stats.kendalltau(first, second).statistic
    assert tau == pytest.approx(2 / np.pi * np.arcsin(0.6), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_paths_share_as_much_of_their_shocks_as_the_past_did(correlation):
    rng = np.random.default_rng(1)
    own, shared = rng.normal(0, 0.02, (25, 70)), rng.normal(0, 0.02, 70)
    walks = (np.sqrt(1 - correlation) * own + np.sqrt(correlation) * shared).cumsum(axis=1)
    table = pd.concat(series(f"s{n}", 2 * np.exp(walk)) for n, walk in enumerate(walks))
    paths = fj.forecast_tfr(table, horizon=3).paths().query("year == 2022")
    pairs = np.log(paths.pivot(index="path", columns="name", values="tfr")).corr().to_numpy()
    assert pairs[np.triu_indices(25, 1)].mean() == pytest.approx(correlation, abs=0.12)


@pytest.fixture(scope="module")
def world():
    return fj.read_series("wpp2022")


def test_schedules_are_summed(world):
    assert world.query("iso3 == 'BDI' and year == 1950")["tfr"].item() == pytest.approx(6.9293)


@pytest.fixture(scope="module")
def panel(world):
    return world[world["m49"].isin(world["m49"].unique()[::6])].query("year >= 1975")


@pytest.mark.optimised
@pytest.mark.slow
def test_a_panel_is_pooled_and_saved(panel, command, file, tmp_path):
    flags = ("--keep-paths", "--horizon", 3, "--figures", "png", "--out", tmp_path / "out")
    code, output, _ = command("forecast", file(panel.to_csv(index=False)), *flags)
    saved = fj.load(tmp_path / "out")
    assert code == 0 and "Model: pooled (40)" in output and (saved.status()["status"] == "ok").all()
    medians = saved.paths().groupby(["m49", "year"])["tfr"].median()
    np.testing.assert_allclose(saved.forecast()["median"], medians)
    assert_frame_equal(saved.forecast(), fj.forecast_tfr(panel, horizon=3).forecast())


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"order": (1, 1, 1), "sampler": "ml"}])
def test_nothing_after_an_origin_reaches_its_fit(panel, options, tmp_path):
    later = panel["year"] > 2018
    spoilt = panel.assign(
        tfr=panel["tfr"].mask(later, np.random.default_rng(0).uniform(1, 9, len(panel)))
    )
    fj.backtest_tfr(panel, origins=[2018], horizon=3, out=tmp_path / "true", **options)
    with pytest.warns(fj.DataWarning, match="The TFR goes from"):
        fj.backtest_tfr(spoilt, origins=[2018], horizon=3, out=tmp_path / "spoilt", **options)
    true, other = (fj.load(tmp_path / name).forecasts() for name in ("true", "spoilt"))
    cut = fj.forecast_tfr(panel[~later], horizon=3, **options).forecast()
    for rows in (other, cut):
        assert_frame_equal(
            true[["median", "lower", "upper"]], rows[["median", "lower", "upper"]], check_exact=True
        )
    assert (true["tfr"] != other["tfr"]).all()


@pytest.mark.optimised
@pytest.mark.slow
def test_scores_follow_their_definitions(panel, command, file, tmp_path):
    flags = ("--origins", 2018, "--horizon", 3, "--level", 0.5, "--out", tmp_path / "out")
    assert command("backtest", file(panel.to_csv(index=False)), *flags)[0] == 0
    saved = fj.load(tmp_path / "out")
    rows, scores = saved.forecasts().query("year == 2021"), saved.table().iloc[-1]
    tfr, lower, upper = (rows[name].to_numpy() for name in ("tfr", "lower", "upper"))
    penalty = 4 * ((lower - tfr) * (tfr < lower) + (tfr - upper) * (tfr > upper))
    frozen = np.abs(tfr - panel.query("year == 2018")["tfr"])
    expected = (
        np.abs(tfr - rows["median"]),
        frozen,
        (lower <= tfr) & (tfr <= upper),
        upper - lower + penalty,
    )
    assert list(scores) == pytest.approx([2018, 3, 40, *(values.mean() for values in expected)])


@pytest.fixture(scope="module")
def held_out(world):
    return fj.backtest_tfr(world, origins=[2001, 2011]).groupby("origin").mean()


@pytest.mark.sweep
def test_the_defaults_bands_beat_the_uns_model(held_out):
    assert (held_out["interval_score"] < [1.26, 1.12]).all()
    assert held_out["coverage"].between(0.92, 0.97).all()


@pytest.mark.sweep
def test_the_defaults_errors_are_those_in_the_manual(held_out):
    np.testing.assert_allclose(held_out["frozen_mae"], [0.239, 0.228], atol=0.0005)
    np.testing.assert_allclose(held_out["mae"], [0.160, 0.136], atol=0.002)


@pytest.mark.slow
def test_a_fall_below_one_child_does_not_end_in_a_band_of_no_width():
    rng = np.random.default_rng(2)
    falls = 1.2 * np.exp(np.cumsum(rng.normal(-0.03, 0.02, (25, 30)), axis=1))
    table = pd.concat(series(f"s{n}", fall) for n, fall in enumerate(falls))
    last = fj.forecast_tfr(table, horizon=50).forecast().query("year == 2069")
    assert (last["upper"] > 1.5 * last["lower"]).all()


@pytest.mark.sweep
def test_the_world_stays_plausible_for_fifty_years(world):
    last = fj.forecast_tfr(world, horizon=50).forecast().query("year == 2071")
    assert (
        last["median"].between(0.8, 4).all()
        and last["lower"].min() > 0.4
        and last["upper"].max() < 10
    )
