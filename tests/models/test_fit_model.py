"""A user's model, from the table to the saved run."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import arviz
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from pandas.testing import assert_frame_equal
from scipy import stats

import fertjax as fj
from examples.own_model import districts, makeham
from fertjax.models import fitting, tracing
from tests.models.support import problems_of
from tests.support import ROOT, assert_moments, weighted_moments

WHOLE, _ = districts(8)
TABLE = WHOLE.query("age < 90 - 3 * (place % 2)").copy()
TABLE.loc[TABLE.eval("place == 5 and age == 60"), "deaths"] = -1
TABLE.loc[TABLE.eval("place == 6 and age == 60"), "exposure"] = np.nan
TABLE.loc[TABLE.eval("place == 7 and age > 84"), ["deaths", "exposure"]] = 0


def rates_of(draws, age):
    background, level, slope = (draws[n][..., None] for n in ("background", "level", "slope"))
    return background + level * np.exp(slope * (age - 70))


def draws_of(fit, **where):
    posterior = fit.to_datatree(where=where)["posterior"]
    return {name: values.to_numpy()[:, :, 0] for name, values in posterior.data_vars.items()}


@pytest.fixture(scope="module")
def fit():
    return fj.fit_model(makeham, TABLE, by="place")


def test_bad_data_get_their_status_and_a_row_without_people_is_none(fit):
    status = fit.status().set_index("place")
    assert list(status["status"]) == ["ok"] * 5 + ["invalid"] * 2 + ["ok"]
    assert "deaths is -1" in status.loc[5, "message"]
    assert "'exposure' is missing" in status.loc[6, "message"]


@pytest.mark.parametrize("place", [0, 3, 7])
def test_the_posterior_is_that_of_quadrature(place, each_build):
    rows = TABLE[TABLE["place"] == place]
    summary = fj.fit_model(makeham, rows, by="place").summary()
    spans = summary.set_index("parameter").eval("low = mean - 6 * sd").eval("high = mean + 7 * sd")
    edges = (np.linspace(max(low, 0), high, 51) for low, high in spans[["low", "high"]].to_numpy())
    axes = np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in edges), indexing="ij")
    grid = dict(zip(spans.index, axes, strict=True))
    expected = rows["exposure"].to_numpy() * rates_of(grid, rows["age"].to_numpy())
    log_density = (rows["deaths"].to_numpy() * np.log(expected + 1e-300) - expected).sum(axis=-1)
    log_density += stats.halfnorm.logpdf(grid["background"], scale=0.002)
    log_density += stats.lognorm.logpdf(grid["level"], 1, scale=np.exp(-4))
    log_density += stats.norm.logpdf(grid["slope"], 0.1, 0.02)
    assert_moments(spans, weighted_moments(log_density, **grid))


def test_a_population_gets_what_it_would_alone_whatever_the_order_of_the_table(fit):
    alone = fj.fit_model(makeham, TABLE.query("place == 3"), by="place").summary()
    assert_frame_equal(alone, fit.summary().query("place == 3").reset_index(drop=True))
    by_age = TABLE.sort_values(["age", "place"], ascending=[True, False])
    with ThreadPoolExecutor(1) as pool:
        mixed = fj.fit_model(makeham, by_age, by="place", executor=pool, chunk_size=3)
    assert_frame_equal(mixed.summary(), fit.summary(), check_exact=True)


def test_different_lengths_share_one_sampler(monkeypatch):
    models, fit_batch = set(), fitting.fit_batch
    monkeypatch.setattr(fitting, "fit_batch", lambda m, *a: models.add(m) or fit_batch(m, *a))
    fj.fit_model(makeham, TABLE, by="place")
    assert len(models) == 1


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_is_arvizs(fit):
    ours = fit.loo().set_index("place")
    assert list(ours) == ["elpd", "se", "pareto_k"] and ours.loc[[5, 6]].isna().all().all()
    for place in (0, 3):
        rows, draws = TABLE[TABLE["place"] == place], draws_of(fit, place=place)
        expected = rows["exposure"].to_numpy() * rates_of(draws, rows["age"].to_numpy())
        pointwise = {"deaths": stats.poisson.logpmf(rows["deaths"].to_numpy(), expected)}
        theirs = arviz.loo(arviz.from_dict(draws, log_likelihood=pointwise), pointwise=True)
        figures = theirs.elpd_loo, theirs.se, float(theirs.pareto_k.max())
        np.testing.assert_allclose(ours.loc[place], figures, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.filterwarnings("ignore::matplotlib.MatplotlibDeprecationWarning")
def test_arviz_checks_one_population(fit):
    tree, rows = fit.to_datatree(where={"place": 3}, predictions=True), TABLE.query("place == 3")
    data = arviz.from_datatree(tree)
    assert arviz.loo(data).elpd_loo == pytest.approx(fit.loo()["elpd"][3])
    np.testing.assert_array_equal(tree["observed_data"]["deaths"][0], rows["deaths"])
    expected = rows["exposure"].to_numpy() * rates_of(
        draws_of(fit, place=3), rows["age"].to_numpy()
    )
    scores = (tree["posterior_predictive"]["deaths"].to_numpy()[:, :, 0] - expected) / expected**0.5
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.02)
    assert arviz.plot_ppc(data, num_pp_samples=5).has_data()


def test_predictions_have_the_noise_of_new_data(fit):
    rows = pd.DataFrame({"place": [3, 0, 3], "age": [95, 50, 60], "exposure": [500, 9e4, 2e4]})
    found = fit.predict(rows)
    assert list(found) == [*rows, "mean", "lower", "upper"]
    for place, age, exposure, mean, lower, upper in found.itertuples(index=False):
        expected = exposure * rates_of(draws_of(fit, place=place), age).ravel()
        assert mean == pytest.approx(expected.mean(), abs=4 * np.sqrt(expected.mean() / 2000))
        inside = stats.poisson.cdf(upper, expected) - stats.poisson.cdf(lower - 1, expected)
        assert 0.93 < inside.mean() < 0.98
    with pytest.raises(fj.InputError, match="needs exposure"):
        fit.predict(rows.drop(columns="exposure"))
    with pytest.raises(fj.InputError, match="No model was fitted for 99"):
        fit.predict(rows.assign(place=99))
    with pytest.warns(fj.DataWarning, match="invalid"):
        assert fit.predict(rows[1:2].drop(columns="place"))["mean"].isna().sum() == 2


@pytest.mark.slow
def test_the_command_saves_a_run_that_opens_without_the_code(fit, command, file, tmp_path):
    model, data = f"{ROOT / 'examples' / 'own_model.py'}:makeham", file(TABLE.to_csv(index=False))
    flags = ("--by", "place", "--keep-draws", "--contrast", "place=0", "--figures", "png")
    code, output, _ = command("model", model, data, *flags, "--out", tmp_path / "out")
    saved = fj.load(tmp_path / "out")
    assert code == 0 and "6 of 8 populations are ok" in output
    assert_frame_equal(saved.summary(), fit.summary())
    assert_frame_equal(saved.loo(), fit.loo())
    assert saved.to_datatree().equals(fit.to_datatree())
    assert (tmp_path / "out" / "intervals.png").exists()
    one = {"where": {"place": 3}}
    assert saved.to_datatree(**one).equals(fit.to_datatree(**one))
    drawn = saved._record.tables["_predictions"].query("population == 3")
    rows = TABLE.query("place == 3")[["age", "deaths"]]
    np.testing.assert_array_equal(drawn[["position", "observed"]], rows)
    assert drawn.eval("lower <= observed <= upper").mean() > 0.85
    assert "deaths: the data and the model" in (tmp_path / "out" / "report.html").read_text()
    with pytest.warns(fj.DataWarning, match="invalid"):
        gap = saved.contrast("place", 0).query("place == 1 and parameter == 'slope'")
    slopes = fit.summary().query("parameter == 'slope'")["mean"].to_numpy()
    assert gap["difference"].item() == pytest.approx(slopes[1] - slopes[0])
    with pytest.raises(fj.InputError, match="does not hold the model's code"):
        saved.predict(TABLE)
    assert "it has ageing, gompertz, makeham" in command("model", model[:-2], data)[2]


PRIOR_SD = np.array([1e5, 1e-3])


def centred_line(x, y, noise):
    beta = numpyro.sample("beta", dist.Normal(0, PRIOR_SD))
    fitted = numpyro.deterministic("fitted", beta[0] + 1e8 * beta[1] * (x - x.mean()))
    numpyro.sample("y", dist.Normal(fitted, noise), obs=y)


@pytest.mark.slow
def test_a_mean_over_the_rows_is_never_padded_and_scales_can_differ(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": [0] * 5 + [1] * 7, "x": rng.exponential(size=12)})
    table["y"] = 2e5 + 3e4 * table["x"] + rng.normal(0, 2e4, 12)
    fit = fj.fit_model(centred_line, table, by="id", arguments={"noise": 2e4})
    assert list(fit.status()["status"]) == ["ok", "ok"]
    for number, rows in table.groupby("id"):
        design = np.column_stack([np.ones(len(rows)), 1e8 * (rows["x"] - rows["x"].mean())]) / 2e4
        covariance = np.linalg.inv(design.T @ design + np.diag(PRIOR_SD**-2))
        mean, sd = covariance @ design.T @ rows["y"] / 2e4, np.sqrt(np.diag(covariance))
        summary = fit.summary().set_index(["id", "parameter"]).loc[number]
        assert_moments(summary, {f"beta[{i}]": (mean[i], sd[i]) for i in (0, 1)})
        assert summary.index[-1] == f"fitted[{len(rows) - 1}]"
    assert fit.to_datatree()["posterior"]["fitted"].shape == (4, 500, 2, 7)
    with pytest.raises(fj.InputError, match="depends on the other rows"):
        fit.predict(pd.DataFrame({"id": [0], "x": [3.0]}))


@pytest.mark.slow
def test_no_folder_answers_for_a_changed_model(tmp_path):
    centre = [0.0]

    def model(y, sd):
        numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal(centre[0], sd)), 1), obs=y)

    table = pd.DataFrame({"y": [0.0]})
    first = fj.fit_model(model, table, arguments={"sd": 1.0}, out=tmp_path)
    with pytest.raises(fj.InputError, match="other options"):
        fj.fit_model(model, table, arguments={"sd": 2.0}, out=tmp_path)
    centre[0] = 10.0
    with pytest.raises(fj.InputError, match="code or constants have been edited since: choose"):
        fj.fit_model(model, table, arguments={"sd": 1.0}, out=tmp_path)
    with pytest.raises(fj.InputError, match="have changed"):
        first.predict(table)
    second = fj.fit_model(model, table, arguments={"sd": 1.0})
    assert [round(fit.summary()["mean"].item()) for fit in (first, second)] == [0, 5]
    # After an upgrade, no fingerprint can tell whether the model is still the same.
    manifest = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(manifest | {"build": "an earlier one"}))
    again = fj.fit_model(model, table, arguments={"sd": 1.0}, out=tmp_path)
    assert round(again.summary()["mean"].item()) == 5


def discrete(age):
    numpyro.sample("kind", dist.Bernoulli(0.5))


def misspelt(age):
    numpyro.sample("level", dist.Normal(jnp.nought, 1))


def with_numpy(exposure, deaths):
    level = numpyro.sample("level", dist.Normal(0, 1))
    numpyro.sample("deaths", dist.Poisson(jnp.exp(level + np.log(exposure))), obs=deaths)


def unobserved(died=None):
    numpyro.sample("died", dist.Normal(numpyro.sample("level", dist.Normal(0, 1)), 1), obs=died)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (lambda age, people: None, {}, "needs people.*place, age, deaths, exposure"),
        (unobserved, {}, "needs died"),
        (makeham, {"arguments": {"pivot": 70}}, "no argument 'pivot'"),
        (discrete, {}, "kind is discrete"),
        (misspelt, {}, r"AttributeError in line \d+ of test_fit_model.py"),
        (with_numpy, {}, "values of exposure in NumPy"),
        (lambda age: None, {}, "no parameter"),
    ],
)
def test_a_model_that_cannot_work_gets_one_error(model, options, words):
    with pytest.raises(fj.InputError, match=words):
        fj.fit_model(model, districts(30)[0], by="place", **options)


@pytest.mark.sweep
def test_intervals_hold_what_was_drawn_from_the_prior():
    table, truth = districts(1000, seed=1)
    fit = fj.fit_model(makeham, table, by="place")
    assert (fit.status()["status"] == "ok").mean() > 0.99
    for name, values in truth.items():
        rows = fit.summary().set_index("parameter").loc[name]
        assert (
            0.93 < ((rows["lower"] <= values[:, 0]) & (values[:, 0] <= rows["upper"])).mean() < 0.97
        )


def test_models_that_differ_only_in_the_column_that_they_use_share_no_program():
    def first(a, b):
        numpyro.sample("y", dist.Poisson(numpyro.sample("mu", dist.Gamma(2, 1))), obs=a)

    def second(a, b):
        numpyro.sample("y", dist.Poisson(numpyro.sample("mu", dist.Gamma(2, 1))), obs=b)

    table = pd.DataFrame({"a": [1, 2], "b": [3, -4]})
    assert [bool(problems_of(model, table)[0]) for model in (first, second)] == [False, True]


def test_impossible_values_have_one_cause_and_blanks_another():
    table = pd.DataFrame(
        {"id": range(4), "age": 70, "deaths": [-1, -2, np.nan, np.nan], "exposure": 9}
    )
    causes = fj.fit_model(makeham, table, by="id")._record.tables["_causes"]
    assert causes["cause"].tolist() == [0, 0, 1, 1]


def test_a_thread_keeps_its_sites_when_another_forgets_them_at_once(monkeypatch):
    tracer = tracing.Tracer(lambda: numpyro.sample("level", dist.Normal()), {}, {})
    locked = tracer.tracing

    @contextmanager
    def then_forgotten():
        with locked():
            yield
        tracer._sites.clear()

    monkeypatch.setattr(tracer, "tracing", then_forgotten)
    assert len(tracer.sites(tracing.RowLayout(1)).free) == 1
