"""An accelerator's path, forced on the CPU."""

import subprocess
import sys
import warnings
from functools import lru_cache, partial

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro.distributions import Gamma, Poisson
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.apc import fitting as apc_fitting
from fertjax.compute import batching, blocks, devices, resident
from fertjax.engine.numerics import normal_cdf, sum_rows
from fertjax.timing import api as benchmark
from tests.compute.lowering import assert_suit_a_gpu
from tests.models import hierarchies
from tests.orders.tables import wide
from tests.rates.places import observed, true_rates
from tests.rates.test_census import MALAWI
from tests.support import assert_moments, sweep
from tests.trend.test_trend import figures

TABLE = fj.read_schedules("wpp2022", where={"country": "Kenya", "year": "1950-1989"})
pytestmark = pytest.mark.slow


class Pretence:
    """Records the programs that run, and the arrays that go between the host and the device."""

    def __init__(self, monkeypatch):
        self.calls, self.fetches, self.returned, self.most = [], [], [], np.inf
        call, fetch, kept = batching.Program.__call__, resident.fetch, []
        self.fetched = kept

        def counted_call(program, count, shared, *block):
            size = len(jax.tree.leaves(block)[0])
            if size > self.most:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
            self.calls.append((program, size))
            uploads = [x for x in jax.tree.leaves((shared, block)) if isinstance(x, np.ndarray)]
            self.returned += [x for x in uploads if is_among(x, kept)]
            return call(program, count, shared, *block)

        def counted_fetch(array):
            kept.append(fetch(array))
            self.fetches.append(array.nbytes)
            return kept[-1]

        monkeypatch.setattr(devices, "is_accelerator", lambda device: True)
        monkeypatch.setattr(batching, "_program", lru_cache(batching.Program))
        monkeypatch.setattr(batching.Program, "__call__", counted_call)
        monkeypatch.setattr(resident, "fetch", counted_fetch)
        monkeypatch.setattr("fertjax.results.sampled.HELD_DRAWS", 0)


def is_among(upload, fetched):
    """Whether a population's real numbers came from the device."""
    if upload.dtype.kind != "f" or not upload.ndim or len(np.unique(upload[0])) < 2:
        return False
    alike = (own for own in fetched if own.shape[1:] == upload.shape[1:])
    return any((own == upload[0]).reshape(len(own), -1).all(axis=1).any() for own in alike)


def assert_lowers_for_cuda(device):
    assert_suit_a_gpu({program for program, _ in device.calls})


@pytest.mark.parametrize("function", [fj.fit_schedules, *sweep(fj.estimate_rates)])
def test_tables_agree_and_draws_stay_on_a_small_device(function, monkeypatch, tmp_path):
    local, device = function(TABLE, out=tmp_path / "cpu"), Pretence(monkeypatch)
    monkeypatch.setattr(devices, "memory_of", lambda device: 250_000_000)
    found = function(TABLE, out=tmp_path / "device", chunk_size=20)
    for name in ("summary", "rates", "status"):
        assert_frame_equal(getattr(found, name)(), getattr(local, name)(), rtol=1e-4, atol=1e-9)
    assert sum(device.fetches) < 2500 * 40 and not device.returned
    assert all(size <= 20 and program.bytes < 125_000_000 for program, size in device.calls)
    assert_lowers_for_cuda(device)


def level(births):
    numpyro.sample("births", Poisson(numpyro.sample("mu", Gamma(2, 0.1))), obs=births)


def own_model(count):
    births = np.random.default_rng(0).poisson(20, 5 * count)
    table = pd.DataFrame({"place": np.arange(count).repeat(5), "births": births})
    return fj.fit_model(level, table, by="place").summary()


def arima(count):
    countries = fj.read_schedules("wpp2022", where={"year": 2021})["country"].unique()[:count]
    series = fj.read_series("wpp2022", where={"country": list(countries)})
    return fj.forecast_tfr(series, order=(0, 1, 0)).forecast()


@pytest.mark.parametrize(("job", "most"), [(own_model, 40), *sweep((arima, 60))])
def test_a_chunk_makes_a_few_small_transfers_however_large_it_is(job, most, monkeypatch):
    local, device, counts = job(24), Pretence(monkeypatch), []
    for count in (6, 24):
        device.fetches.clear()
        found = job(count)
        counts.append(len(device.fetches))
    assert counts[0] == counts[1] <= most
    one_quantitys_draws = 24 * 2000 * 8
    assert sum(device.fetches) < one_quantitys_draws / 4 and not device.returned
    assert_frame_equal(found, local, rtol=1e-4, atol=1e-9)
    assert_lowers_for_cuda(device)


@pytest.mark.sweep
def test_a_hierarchy_is_mapped_and_sampled_on_the_device(monkeypatch):
    table, device = hierarchies.table([0.0, 2.0]), Pretence(monkeypatch)
    fit = fj.fit_model(hierarchies.centred, table, by="spread", chunk_size=2)
    assert fit.status()[["status", "sampler"]].values.tolist() == [["ok", "hamiltonian"]] * 2
    for spread, rows in table.groupby("spread"):
        summary = fit.summary().set_index(["spread", "parameter"]).loc[spread]
        assert_moments(summary, hierarchies.exact(rows["y"].to_numpy())[0])
    assert max(device.fetches) < 2000 * 8
    assert_lowers_for_cuda(device)


@pytest.mark.sweep
@pytest.mark.parametrize("together", [None, "place"])
def test_paths_by_age_stay_on_the_device(together, monkeypatch):
    table = observed(true_rates(3))
    local = fj.forecast_schedules(table, together=together, draws=100)
    device = Pretence(monkeypatch)
    monkeypatch.setattr(devices, "memory_of", lambda device: 4_000_000_000)
    found = fj.forecast_schedules(table, together=together, draws=100)
    assert max(x.nbytes for x in device.fetched) < 10 * 45 * 400 * 4
    assert_frame_equal(found.forecast(), local.forecast(), rtol=0.05)
    official = pd.DataFrame({"year": range(2017, 2027), "births": 900})
    found = fj.forecast_schedules(table, together=together, draws=100, scenarios=[official, "low"])
    with warnings.catch_warnings(action="ignore", category=fj.DataWarning):
        assert set(found.scenario("scenario").births(total=True)["lower"]) == {900}
    assert found.birth_paths()["path"].nunique() == 400
    assert_lowers_for_cuda(device)


@pytest.mark.sweep
def test_years_and_places_together_agree_and_their_draws_stay(monkeypatch):
    table, both = observed(true_rates(3)).query("year < 2005"), ["year", "place"]
    local = fj.estimate_rates(table, together=both).summary()
    device = Pretence(monkeypatch)
    found = fj.estimate_rates(table, together=both)
    assert found._job.held is None and set(found.status()["status"]) == {"ok"}
    assert (abs(found.summary()["mean"] - local["mean"]) < 0.15 * local["sd"]).all()
    assert_lowers_for_cuda(device)


@pytest.mark.sweep
@pytest.mark.parametrize("together", [None, "place"])
def test_birth_orders_agree_and_the_draws_of_their_rates_stay(together, monkeypatch):
    table = pd.concat(wide(seed=seed).assign(place=seed) for seed in range(3))
    local = fj.estimate_orders(table, together=together).summary()
    device = Pretence(monkeypatch)
    found = fj.estimate_orders(table, together=together)
    assert set(found.status()["status"]) == {"ok"}
    assert (abs(found.summary()["mean"] - local["mean"]) < 0.15 * local["sd"]).all()
    assert {x.shape[-3] for x in device.fetched if x.shape[-2:] == (4, 500)} == {3}
    assert_lowers_for_cuda(device)


def test_blocks_follow_the_compilers_figures_and_halve_when_memory_runs_out(monkeypatch):
    x, device = np.zeros((100, 1000)), Pretence(monkeypatch)
    monkeypatch.setattr(devices, "memory_of", lambda device: 1_000_000)
    assert (batching.over_populations(normal_cdf, (), x) == 0.5).all()
    assert {size for _, size in device.calls} == {16}
    device.calls, device.most = [], 5
    assert batching.over_populations(normal_cdf, (), x).shape == x.shape
    assert {size for _, size in device.calls} == {4}
    with pytest.raises(fj.InputError, match="One population would need"):
        batching.over_populations(normal_cdf, (), np.zeros((1, 100_000)))


def test_rows_are_summed_in_a_few_wide_steps(monkeypatch):
    Pretence(monkeypatch)

    def total(rows):
        return sum_rows(lambda factor, in_block: lambda row: (factor * row,), 2.0, rows)[0]

    assert total(np.ones(6144)) == 12_288 and "length=3" in str(
        jax.make_jaxpr(total)(np.ones(6144))
    )


def test_the_benchmark_tells_devices_that_agree_from_those_that_do_not():
    def fit(error, size, device=None):
        return fj.fit_schedules(TABLE.assign(rate=TABLE["rate"] * (1 if device else 1 + error)))

    assert benchmark.against_cpu(partial(fit, 0)) == {"agree": True, "largest_gap": 0.0}
    assert not benchmark.against_cpu(partial(fit, 0.05))["agree"]


@pytest.mark.parametrize("most", [5, 0])
def test_blocks_halve_when_memory_runs_out_while_compiling(most, monkeypatch):
    x, device, compile = np.zeros((40, 9)), Pretence(monkeypatch), batching.Program._compile

    def hungry(program):
        if program.inputs[-1].shape[0] > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory while autotuning")
        return compile(program)

    monkeypatch.setattr(batching.Program, "_compile", hungry)
    if most:
        assert (batching.over_populations(normal_cdf, (), x) == 0.5).all()
        assert {size for _, size in device.calls} == {4}
    else:
        with pytest.raises(fj.InputError, match="even one population"):
            batching.over_populations(normal_cdf, (), x)


@pytest.mark.sweep
def test_trends_and_censuses_agree_and_their_draws_stay(monkeypatch):
    def tables():
        census = fj.estimate_rates(MALAWI, parities="ceb")
        return fj.estimate_tfr(figures(), trusted="DHS").tfr(), census.rates()

    local, device = tables(), Pretence(monkeypatch)
    for found, expected in zip(tables(), local, strict=True):
        assert_frame_equal(found, expected, rtol=1e-3)
    assert max(device.fetches) < 2000 * 8 and not device.returned
    assert_lowers_for_cuda(device)


@pytest.mark.sweep
@pytest.mark.parametrize("options", [{"pool": True}, {"reference": TABLE}], ids=["pool", "learn"])
def test_a_prior_is_learnt_without_a_return_to_the_host_at_each_step(options, monkeypatch):
    grouped, single = (observed(true_rates(1), width=width) for width in (5, 1))
    table = pd.concat([grouped.query("year < 2004"), single.query("year > 2011")])
    local, device = fj.estimate_rates(table, **options).summary(), Pretence(monkeypatch)
    found = fj.estimate_rates(table, **options).summary()
    assert (abs(found["mean"] - local["mean"]) <= 0.02 * local["sd"] + 1e-9).all()
    names = [program.function.func.__name__ for program, _ in device.calls]
    assert names.count("_steps_in_one_program") == 2 and "_moments" not in names
    assert_lowers_for_cuda(device)


def surveys():
    """The third has one round, and the last one outcome. The fourth needs a larger program."""
    women = fj.simulate_apc(model="G{x}APC", women=10_000).assign(id=np.arange(10_000) // 2000)
    women.loc[women["id"] != 3, "age"] -= women["age"] % 5
    women.loc[women["id"] == 3, "year"] += women["age"] % 3
    women.loc[women["id"] == 4, "using"] = 1
    return women.query("id != 2 or year == 1975")


@pytest.mark.parametrize(
    "options", [{}, *sweep({"covariates": ["x"]}, {"sampler": "hamiltonian", "draws": 250})]
)
def test_surveys_of_one_shape_are_fitted_in_one_call(options, monkeypatch):
    table = surveys() if options else surveys().query("id != 3")
    fit = partial(fj.fit_apc, table, outcome="using", by="id", **options)
    local, device = fit(), Pretence(monkeypatch)
    monkeypatch.setattr(blocks, "ACCELERATOR_BLOCKS", (2, 128))
    found = fit(chunk_size=128)
    assert len(device.calls) == 1 if not options else max(size for _, size in device.calls) > 1
    columns = ["id", "status", "model", "abic"]
    assert_frame_equal(found.status()[columns], local.status()[columns], rtol=1e-6)
    assert "invalid" in set(found.status()["status"])
    gaps = (found.effects()["estimate"] - local.effects()["estimate"]).abs()
    assert (gaps <= (0.3 if "sampler" in options else 1e-3) * local.effects()["se"] + 1e-9).all()
    assert_lowers_for_cuda(device)


@pytest.mark.parametrize("is_accelerator", [False, *sweep(True)])
def test_a_survey_that_is_too_large_costs_only_its_own_fit(is_accelerator, monkeypatch):
    fit_in_each, table = apc_fitting.fit_in_each, surveys().query("id in (0, 3)")

    def with_little_room(populations, formulas):
        if any(len(own.cells) > 35 for own in populations):
            raise fj.InputError("One population would need more.")
        fit_in_each(populations, formulas)

    monkeypatch.setattr(apc_fitting, "fit_in_each", with_little_room)
    if is_accelerator:
        Pretence(monkeypatch)
    status = fj.fit_apc(table, outcome="using", by="id").status()
    assert list(status["status"] == "invalid") == [False, True]
    assert status["message"][1].startswith("One population would need")


ON_THE_SECOND_DEVICE = """
import jax, numpy as np
from fertjax.compute import batching, devices
from fertjax.engine.numerics import normal_cdf
jax.config.update("jax_num_cpu_devices", 2)
devices.is_accelerator = lambda device: True
devices.current.set(jax.devices("cpu")[1])
print(batching.stage(normal_cdf, (), np.zeros(40), block=32)[:3].on_device().device.id)
"""


def test_rows_are_joined_and_chosen_on_their_own_device():
    assert subprocess.check_output([sys.executable, "-c", ON_THE_SECOND_DEVICE]).strip() == b"1"
