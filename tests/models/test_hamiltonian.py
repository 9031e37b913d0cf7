"""Models of real size: the posterior is right, or it is not called ok."""

import arviz
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.engine import automatic, samplers, unscaled
from fertjax.engine.transport import batches
from fertjax.models import api
from tests.models import hierarchies
from tests.support import assert_moments

pytestmark = pytest.mark.slow

TABLE = hierarchies.table([0.0, 0.7, 30.0])
NECK = TABLE.query("spread == 0")


def assert_exact(fit, table):
    for spread, rows in table.groupby("spread"):
        moments, quantile = hierarchies.exact(rows["y"].to_numpy())
        assert_moments(fit.summary().query("spread == @spread").set_index("parameter"), moments)
        sd = fit.to_datatree(where={"spread": spread})["posterior"]["sd"].to_numpy()
        assert (sd < quantile(0.05)).mean() == pytest.approx(0.05, abs=0.02)


@pytest.fixture(scope="module")
def fit():
    return fj.fit_model(hierarchies.centred, TABLE, by="spread")


def test_a_centred_hierarchy_is_exact_down_to_its_neck(each_build):
    fit = fj.fit_model(hierarchies.centred, TABLE, by="spread")
    assert fit.status()[["status", "sampler"]].values.tolist() == [["ok", "hamiltonian"]] * 3
    assert_exact(fit, TABLE)


def test_the_draws_are_four_chains_that_arviz_judges_alike(fit):
    posterior = fit.to_datatree(where={"spread": 0.7})["posterior"]
    assert posterior["effect"].shape == (4, 500, 1, hierarchies.GROUPS)
    ours = fit.summary().query("spread == 0.7 and parameter == 'sd'")
    assert ours["ess"].item() == pytest.approx(arviz.ess(posterior["sd"].to_numpy()[:, :, 0]))


def test_a_population_gets_what_it_would_alone(fit):
    alone = fj.fit_model(hierarchies.centred, TABLE.query("spread == 0.7"), by="spread").summary()
    together = fit.summary().query("spread == 0.7").reset_index(drop=True)
    assert_frame_equal(alone, together, check_exact=True)


@pytest.mark.sweep
def test_the_non_centred_form_with_other_chains_and_draws():
    fit = fj.fit_model(hierarchies.non_centred, TABLE, by="spread", chains=3, draws=701)
    assert set(fit.status()["status"]) == {"ok"}
    assert fit.to_datatree()["posterior"]["sd"].shape == (3, 701, 3)
    assert_exact(fit, TABLE)


@pytest.mark.sweep
def test_the_end_of_a_small_hierarchys_neck_is_no_mode():
    table = hierarchies.table([0.0, 0.5, 1.0], groups=5)
    fit = fj.fit_model(hierarchies.centred, table, by="spread")
    assert set(fit.status()["status"]) == {"ok"}
    assert_exact(fit, table)


def spoil(monkeypatch, change):
    find = batches.find_transports

    def spoilt(*arguments):
        return (group._replace(transport=change(group.transport)) for group in find(*arguments))

    monkeypatch.setattr(batches, "find_transports", spoilt)


def without_funnel(transport):
    """A fixed preconditioner: the effects no longer shrink with their scale."""
    given = transport.conditional
    return transport._replace(conditional=given._replace(governs=np.zeros_like(given.governs)))


def with_short_neck(transport):
    """The scale's marginal stops short of its lower quartile."""
    slopes = transport.marginals.slopes * np.where(np.arange(8) < 4, 1e-3, 1)
    return transport._replace(marginals=transport.marginals._replace(slopes=slopes))


def far_off(transport):
    """In one direction it is a third as wide as the posterior, and seven sds beside it."""
    given = transport.conditional
    basis = given.basis * np.where(np.arange(hierarchies.GROUPS + 1) == 0, 0.35, 1)
    neck = given.neck + 7 * given.basis[:, :, 0]
    return transport._replace(conditional=given._replace(neck=neck, basis=basis))


def copies(table):
    """Each has its own random numbers."""
    return pd.concat([table.assign(copy=number) for number in range(8)])


@pytest.mark.parametrize("change", [without_funnel, with_short_neck])
def test_a_neck_that_is_never_reached_is_not_ok(change, monkeypatch):
    spoil(monkeypatch, change)
    monkeypatch.setattr(unscaled, "EFFORTS", unscaled.EFFORTS[:2])
    status = fj.fit_model(
        hierarchies.centred, copies(NECK), by="copy", sampler="hamiltonian"
    ).status()
    assert "ok" not in set(status["status"]) and status["message"].str.contains("never reach").any()


def test_a_short_warmup_is_caught_where_r_hat_passes_and_a_usual_one_mends_the_map(monkeypatch):
    spoil(monkeypatch, far_off)
    table = TABLE.query("spread == 30")
    assert_exact(fj.fit_model(hierarchies.centred, table, by="spread"), table)
    monkeypatch.setattr(unscaled, "EFFORTS", [unscaled.EFFORTS[0]._replace(warmup=0, thin=4)])
    status = fj.fit_model(
        hierarchies.centred, copies(table), by="copy", sampler="hamiltonian"
    ).status()
    assert not status["message"].str.contains("R-hat").all()
    assert "ok" not in set(status["status"]) and status["message"].str.contains("warmup").all()


def test_nuts_takes_over_in_the_same_coordinates(monkeypatch):
    monkeypatch.setattr(unscaled, "EFFORTS", ())
    monkeypatch.setattr(unscaled, "NUTS_EFFORTS", ())
    fit = fj.fit_model(hierarchies.centred, NECK, by="spread")
    assert fit.status()[["status", "sampler"]].values.tolist() == [["ok", "nuts"]]
    assert_exact(fit, NECK)


def mirrored(y, tilt):
    """The sign of the first effect is open, but for the `tilt` of its prior."""
    effect = numpyro.sample("effect", dist.Normal(tilt[0], 2).expand([len(y)]))
    numpyro.sample("y", dist.Normal(effect.at[0].set(effect[0] ** 2), 0.2), obs=y)


def mirrored_table(size):
    y = np.append(9.0, np.random.default_rng(0).normal(size=size - 1))
    return pd.DataFrame({"tilt": np.repeat([0.5, 6.0], size), "y": np.tile(y, 2)})


def test_a_second_mode_that_the_map_leaves_out_is_not_ok():
    status = fj.fit_model(mirrored, mirrored_table(90), by="tilt").status()
    assert (status["r_hat"] < 1.01).all() and list(status["status"]) == ["warning", "ok"]
    assert "at least 2 separate modes" in status["message"][0]


@pytest.mark.sweep
def test_in_fewer_dimensions_both_modes_get_their_mass():
    fit = fj.fit_model(mirrored, mirrored_table(12), by="tilt")
    assert (
        list(fit.status()["status"]) == ["ok", "ok"] and "cover both" in fit.status()["message"][0]
    )
    first = fit.to_datatree(where={"tilt": 0.5})["posterior"]["effect"].to_numpy()[..., 0]
    assert (first > 0).mean() == pytest.approx(1 / (1 + np.exp(-0.75)), abs=0.05)


def test_a_flat_direction_among_many_is_named():
    def model(y):
        level = numpyro.sample("level", dist.ImproperUniform(dist.constraints.real, (), (2,)))
        effect = numpyro.sample("effect", dist.Normal().expand([len(y)]))
        numpyro.sample("y", dist.Normal(jnp.sum(level) + effect, 1), obs=y)

    status = fj.fit_model(model, NECK).status().iloc[0]
    assert status["status"] == "failed" and "do not identify level" in status["message"]


@pytest.mark.sweep
@pytest.mark.parametrize("sampler", ["auto", "hamiltonian"])
def test_a_flat_prior_on_a_log_scale_is_not_ok_where_the_scale_can_be_zero(sampler):
    def model(y):
        log_sd = numpyro.sample("log_sd", dist.ImproperUniform(dist.constraints.real, (), ()))
        z = numpyro.sample("z", dist.Normal().expand([len(y)]))
        numpyro.sample("y", dist.Normal(3 + jnp.exp(log_sd) * z, 1), obs=y)

    table = hierarchies.table([0.0, 5.0])
    status = fj.fit_model(model, table, by="spread", sampler=sampler).status()["status"]
    assert status[0] != "ok" and status[1] == "ok"


def test_a_sampler_that_is_added_to_the_table_is_the_one_that_runs(monkeypatch):
    monkeypatch.setitem(automatic.DIRECT, "added", samplers.laplace)
    monkeypatch.setattr(api, "SAMPLERS", ("added",))

    def model(y):
        numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal(0, 5)), 1), obs=y)

    assert fj.fit_model(model, NECK, sampler="added").status()["sampler"].item() == "added"


@pytest.mark.sweep
def test_a_thousand_parameters():
    table = hierarchies.table([0.1], groups=1000)
    fit = fj.fit_model(hierarchies.centred, table, by="spread")
    assert fit.status()[["status", "sampler"]].values.tolist() == [["ok", "hamiltonian"]]
    moments, summary = hierarchies.exact(table["y"].to_numpy())[0], fit.summary()
    mean, sd = np.array([moments[name] for name in summary["parameter"]]).T
    assert (abs(summary["mean"] - mean) < 0.15 * sd).all()
    np.testing.assert_allclose(summary["sd"], sd, rtol=0.15)
