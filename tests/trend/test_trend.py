from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import fertjax as fj
from fertjax.trend import prior
from tests.support import shared

YEARS = np.arange(1990, 2016)
TRUTH = pd.Series(6.5 - 3 / (1 + np.exp((2003 - YEARS) / 6)), YEARS)


def figures(seed=0):
    """An unbiased survey, a census that is 15% low, and a register that goes from 70% to 95%."""
    rng, complete = np.random.default_rng(seed), np.linspace(0.7, 0.95, 13)
    sources = {
        "DHS": (YEARS[::3], 1),
        "Census": (YEARS[::8], 0.85),
        "Register": (YEARS[1::2], complete),
    }
    tables = [
        pd.DataFrame({"year": years, "tfr": TRUTH[years] * bias, "source": name})
        for name, (years, bias) in sources.items()
    ]
    table = pd.concat(tables, ignore_index=True)
    return table.assign(tfr=table["tfr"] * rng.lognormal(0, 0.02, len(table)))


@pytest.fixture(scope="module")
def trend():
    return fj.estimate_tfr(figures(), source="source", trusted="DHS")


def test_the_trend_and_the_biases_are_found(trend):
    tfr, sources = trend.tfr().set_index("year"), trend.sources().set_index("source")
    assert trend.status()["status"].item() == "ok" and list(tfr.index) == list(YEARS)
    assert (tfr["median"] / TRUTH - 1).abs().mean() < 0.025
    assert TRUTH.between(tfr["lower"], tfr["upper"]).all()
    np.testing.assert_allclose(sources["bias"], [-0.15, 0, -0.18], atol=0.035)
    assert (
        0.08 < sources.loc["Register", "drift"] < 0.17
        and sources["noise"].between(0.01, 0.06).all()
    )


@pytest.mark.slow
def test_the_sampler_matches_importance_sampling_of_the_model():
    """Three figures of one year: two of a census, which disagree, and one of a DHS."""
    table = pd.DataFrame(
        {"year": 2000, "tfr": [4.0, 4.6, 5.2], "source": ["Census", "Census", "DHS"]}
    )
    found = fj.estimate_tfr(table, draws=4000).tfr().iloc[0]
    usual, rng, size = prior.shipped(), np.random.default_rng(0), 1_000_000
    level, log_weight = rng.uniform(1.0, 2.1, size), 0
    common = level + rng.normal(0, usual.shared_sd, size)
    for name, own in table.groupby("source"):
        kind = usual.kinds[prior.kind_of(name)]
        centre = common + kind.bias + kind.bias_scale * rng.standard_t(3, size)
        centre += rng.normal(0, kind.wander_sd, size)
        scale = kind.noise_scale * np.sqrt(3 / rng.chisquare(3, size))
        log_weight += sum(stats.t.logpdf(np.log(tfr), 5, centre, scale) for tfr in own["tfr"])
    weight = np.exp(log_weight)
    assert found["mean"] == pytest.approx(np.average(np.exp(level), weights=weight), abs=0.02)
    is_held = (np.log(found["lower"]) < level) & (level < np.log(found["upper"]))
    assert np.average(is_held, weights=weight) == pytest.approx(0.95, abs=0.01)


def test_a_wild_figure_does_not_bend_the_trend(trend):
    wild = pd.concat([figures(), pd.DataFrame({"year": [2002], "tfr": 9.5, "source": "DHS"})])
    moved = fj.estimate_tfr(wild, trusted="dhs").tfr()["median"] / trend.tfr()["median"]
    assert (moved - 1).abs().max() < 0.02


def test_standard_errors_weigh_the_figures():
    table = pd.DataFrame({"year": [2000, 2000, 2010], "tfr": [4.0, 5.0, 3.5], "source": "DHS"})
    found = fj.estimate_tfr(table.assign(se=[0.04, 0.8, 0.1]), trusted="DHS")
    assert found.tfr()["median"][0] == pytest.approx(4.0, abs=0.06)


def test_where_nothing_fixes_the_level_it_says_so():
    table = figures()
    kinds = {
        "known": table,
        "alone": table.query("source == 'Census'"),
        "unnamed": table.assign(source=table["source"].str[0]),
        "negative": table.assign(tfr=table["tfr"].mask(table.index == 3, -1)),
    }
    found = fj.estimate_tfr(pd.concat(own.assign(place=name) for name, own in kinds.items()))
    status = found.status().set_index("place").loc[list(kinds)]
    assert status["status"].tolist() == ["ok", "warning", "warning", "invalid"]
    assert status["message"][:3].str.contains("level").all()
    assert found.sources().query("place == 'negative'")["bias"].isna().all()


def test_trust_is_checked():
    with pytest.raises(fj.InputError, match="no such source: it has Census, DHS, Register"):
        fj.estimate_tfr(figures(), trusted="MICS")
    status = fj.estimate_tfr(figures(), trusted=["DHS", "Register"]).status()
    assert "trust fewer" in status["message"].item()


@pytest.mark.slow
def test_a_forecast_starts_as_uncertain_as_the_trend_ends(trend):
    ahead, last = fj.forecast_tfr(trend).forecast(), trend.tfr().iloc[-1]
    certain = fj.forecast_tfr(trend.tfr()[["year", "median"]], model="world").forecast()
    widths = [own["upper"][0] - own["lower"][0] for own in (ahead, certain)]
    assert widths[0] > max(last["upper"] - last["lower"], 2 * widths[1])
    assert ahead["year"][0] == 2016 and ahead["median"][0] == pytest.approx(
        last["median"], rel=0.03
    )


@pytest.mark.slow
def test_the_command_saves_a_trend_that_can_be_forecast(trend, command, file, tmp_path):
    path, out = file(figures().to_csv(index=False)), tmp_path / "run"
    code, shown, _ = command("trend", path, "--trusted", "DHS", "--out", out, "--figures", "png")
    assert code == 0 and "Register" in shown and (out / "trend.png").exists()
    assert_frame_equal(fj.load(out).tfr(), trend.tfr())
    assert command("forecast", out, "--out", tmp_path / "ahead")[0] == 0
    assert_frame_equal(fj.load(tmp_path / "ahead").forecast(), fj.forecast_tfr(trend).forecast())


@pytest.mark.slow
def test_neighbours_chunks_and_row_order_change_nothing():
    table = pd.concat(figures(seed).assign(place=seed) for seed in range(3))
    with ThreadPoolExecutor(1) as executor:
        every = fj.estimate_tfr(table[::-1], executor=executor, chunk_size=2)
    alone = fj.estimate_tfr(table, where={"place": 2})
    assert_frame_equal(every.tfr().query("place == 2").reset_index(drop=True), alone.tfr())
    assert set(fj.forecast_tfr(every, where={"place": 1}).forecast()["place"]) == {1}


def women(interview):
    rng, count = np.random.default_rng(interview), 3000
    table = pd.DataFrame(
        {"v005": 1, "v008": interview, "v011": interview - rng.integers(181, 599, count)}
    )
    for order in range(1, 5):
        born = interview - rng.integers(36 * order - 35, 36 * order + 1, count)
        table[f"b3_0{order}"] = born
        table[f"b3_0{order}"] = table[f"b3_0{order}"].where(
            (rng.random(count) < 0.4) & (born - table["v011"] > 180)
        )
    return table


@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
@pytest.mark.parametrize("options", [{}, {"years": 6, "year_width": 3, "by": "survey"}])
def test_several_surveys_go_in_as_they_are_tabulated(options):
    table = fj.tabulate_births([women(1207), women(1327)], **options)
    found = fj.estimate_tfr(table)
    assert found.sources()["kind"].tolist() == ["survey, direct"] * 2
    assert found.tfr()["year"].between(1994, 2010).all() and len(found.tfr()) >= 10
    assert found.tfr()["median"].mean() == pytest.approx(35 * 0.4 / 3, rel=0.1)


@pytest.mark.slow
def test_the_uns_figures_of_nigeria_give_the_uns_trend():
    found = fj.estimate_tfr(shared("data/agencies/un_raw_tfr.rda"), where={"country_code": 566})
    rows = found.tfr().merge(fj.read_series("wpp2022", where={"country": "Nigeria"}), on="year")
    assert rows.eval("lower < tfr < upper").mean() > 0.9


def test_a_row_of_totals_is_no_source(trend):
    total = pd.DataFrame({"year": ["Total"], "tfr": [figures()["tfr"].sum()], "source": ["Total"]})
    found = fj.estimate_tfr(pd.concat([total, figures()]), source="source", trusted="DHS")
    assert_frame_equal(found.sources(), trend.sources())
