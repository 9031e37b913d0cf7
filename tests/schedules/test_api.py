import gc
import json
import weakref

import arviz
import jax
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.compute.programs import CompileLog
from tests.support import simulated


@pytest.fixture(scope="module")
def table():
    """Single ages of several ranges, one with a gap, beside five-year groups."""
    single = (
        simulated(6).query("age >= 15 + id and not (id == 2 and age == 30)").assign(age_width=1)
    )
    groups = simulated(3, 100, seed=1).assign(
        id=lambda t: t["id"] + 6, age=lambda t: t["age"] // 5 * 5
    )
    groups = groups.groupby(["id", "age"], as_index=False).sum().assign(age_width=5)
    return pd.concat([single, groups], ignore_index=True)


@pytest.fixture(scope="module")
def fit(table):
    return fj.fit_schedules(table)


def test_tables_have_the_promised_columns(fit, table):
    summary = "id parameter ml mean median mode sd lower upper ess r_hat ess_tail mcse_mean mcse_sd"
    status = "id status message sampler acceptance dispersion ess r_hat relative_error observed_tfr"
    rates = "id age age_width observed fitted lower upper predictive_lower predictive_upper"
    assert list(fit.summary()) == summary.split()
    assert list(fit.status()) == status.split()
    assert list(fit.rates()) == rates.split()
    np.testing.assert_allclose(fit.rates()["observed"], table["births"] / table["exposure"])
    assert (fit.status()["status"] == "ok").all()


def assert_identical(first, second, query="id >= 0"):
    for name in ("summary", "status", "rates"):
        a, b = (getattr(f, name)().query(query).reset_index(drop=True) for f in (first, second))
        assert_frame_equal(a, b, check_exact=True)


@pytest.mark.parametrize("options", [{"chunk_size": 1}, {"chunk_size": 100, "progress": False}])
def test_order_and_chunks_change_nothing(fit, table, options):
    assert_identical(fit, fj.fit_schedules(table.sample(frac=1, random_state=0), **options))


def test_the_progress_bar_changes_nothing(fit, table, monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with_bar = fj.fit_schedules(table)
    assert "Fitting" in capsys.readouterr().err
    assert_identical(fit, with_bar)


@pytest.mark.parametrize("alone", [2, 7])
def test_neighbours_change_nothing(fit, table, alone):
    assert_identical(fit, fj.fit_schedules(table, where={"id": alone}), f"id == {alone}")


def test_draws_made_again_are_the_same_draws(fit, table, monkeypatch):
    monkeypatch.setattr("fertjax.results.sampled.HELD_DRAWS", 0)
    again = fj.fit_schedules(table)
    assert_identical(fit, again)
    assert again.to_datatree(where={"id": 7}).equals(fit.to_datatree(where={"id": 7}))


def test_the_seed_matters(fit, table):
    assert (fj.fit_schedules(table, seed=1).summary()["mean"] != fit.summary()["mean"]).all()


@pytest.mark.sweep
def test_a_loop_of_fits_compiles_nothing_more_and_keeps_nothing(fit, table):
    def census():
        """Dead weak references are left out: pandas prunes them only now and then."""
        gc.collect()
        return (
            CompileLog.count,
            len(jax.live_arrays()),
            sum(type(item) is not weakref.ref for item in gc.get_objects()),
        )

    one = table.query("id == 0")
    fj.fit_schedules(one)
    before = census()
    for seed in range(200):
        fj.fit_schedules(one.assign(id=seed), seed=seed, level=0.5 + seed / 500, sampler="auto")
    after = census()
    assert after[:2] == before[:2] and after[2] - before[2] < 200


def test_arviz_reads_the_draws_and_agrees(fit):
    posterior = fit.to_datatree()["posterior"].to_dataset()
    summary = fit.summary().query("parameter == 'b'")
    np.testing.assert_allclose(arviz.ess(posterior)["b"], summary["ess"], rtol=1e-6)
    np.testing.assert_allclose(arviz.rhat(posterior)["b"], summary["r_hat"], rtol=1e-6)
    assert list(posterior["id"]) == list(summary["id"])


def test_save_and_load(fit, tmp_path):
    fit.save(tmp_path)
    assert_identical(fit, fj.load(tmp_path))
    assert_frame_equal(pd.read_csv(tmp_path / "summary.csv"), fit.summary())
    manifest = json.loads((tmp_path / "run.json").read_text())
    assert manifest["format_version"] == 1 and manifest["options"]["curve"] == "hadwiger"
    assert manifest["versions"]["jax"] == jax.__version__


def spoil(table, column, value, where="age == 25"):
    table = table.astype({column: object})
    table.loc[table.eval(f"id == 1 and {where}"), column] = value
    return table


BAD_POPULATIONS = {
    "No births": lambda t: spoil(t, "births", 0, "age > 0"),
    "Zero exposure at every": lambda t: spoil(
        spoil(t, "births", 0, "age > 0"), "exposure", 0, "age > 0"
    ),
    "Births with zero exposure at age 25": lambda t: spoil(t, "exposure", 0),
    "Negative count at age 25": lambda t: spoil(t, "births", -3),
    "'many' in row 44, column 'births' is not a number": lambda t: spoil(t, "births", "many"),
    "is not a number": lambda t: spoil(t, "births", np.inf),
    "'old' in row 44, column 'age' is not an age": lambda t: spoil(t, "age", "old"),
    "Births exceed exposure at age 25": lambda t: spoil(t, "births", 2000),
    "Age 26 is repeated": lambda t: spoil(t, "age", 26),
    "Too few ages: 0 observed": lambda t: spoil(t, "births", np.nan, "age > 0"),
    "Too few ages: 3 observed": lambda t: t.query("id != 1 or 24 < age < 28"),
}


@pytest.mark.filterwarnings("ignore:.*too few to make a TFR")
@pytest.mark.parametrize("cause", BAD_POPULATIONS)
def test_a_bad_population_is_named_and_harms_no_other(fit, table, cause):
    spoilt = fj.fit_schedules(BAD_POPULATIONS[cause](table))
    status = spoilt.status().iloc[1]
    assert status["status"] == "invalid" and cause in status["message"]
    assert_identical(fit, spoilt, "id != 1")


def test_an_age_without_exposure_is_left_out_and_mentioned(table):
    status = fj.fit_schedules(spoil(spoil(table, "births", 0), "exposure", 0)).status().iloc[1]
    assert status["status"] == "ok" and "zero exposure" in status["message"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sampler": "nut"}, "Did you mean 'nuts'"),
        ({"curve": "banana"}, "Unknown curve 'banana'"),
        ({"samplr": "nuts"}, "Unknown option 'samplr'"),
        ({"likelihood": "binomial"}, "Give exposure"),
        ({"exposure": -5}, "exposure must be a number above 0"),
        ({"bounds": {"z": (0, 1)}}, "parameter of hadwiger 'z'"),
        ({"bounds": {"b": (4, 0)}}, "the lower first"),
        ({"bounds": {"b": (-1, 4)}}, "cannot be below 0"),
        ({"level": 95}, "level must be a number between 0 and 1"),
        ({"draws": 1.5}, "draws must be a whole number"),
        ({"ages": (60, 70)}, "no ages from 60 to 70"),
        ({"by": "town"}, "no column 'town'; it has region"),
        ({"by": []}, "age 15 is repeated.*from region"),
        ({"where": {"region": "mars"}}, "no region 'mars'"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(fj.InputError, match=words):
        fj.fit_schedules("ethiopia2011", **options)
