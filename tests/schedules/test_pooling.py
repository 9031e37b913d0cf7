import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import fertjax as fj
from fertjax.engine import small_matrices
from tests.support import (
    AGES,
    assert_moments,
    by_parameter,
    counts,
    hadwiger,
    shared,
    weighted_moments,
)

MODEL = {"likelihood": "binomial", "age_point": "label"}
LOWER, UPPER = np.array([0, 0, 15]), np.array([10, 10, 49])


def test_small_matrices_against_numpy(x64):
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(6, 4, 9)), rng.normal(size=(4, 6))
    matrices = roots @ roots.mT
    lower = small_matrices.cholesky(jnp.array(matrices.transpose(1, 2, 0)))
    np.testing.assert_allclose(lower.transpose(2, 0, 1), np.linalg.cholesky(matrices), atol=1e-12)
    solved = small_matrices.solve_transposed(lower, small_matrices.solve_lower(lower, vectors))
    np.testing.assert_allclose(solved.T, np.linalg.solve(matrices, vectors.T[..., None])[..., 0])


def similar(count, spreads, correlation=0.0, seed=0):
    """Parameters whose normal scores are jointly normal, with `correlation` between b and c."""
    matrix = np.array([[1, 0, 0], [0, 1, correlation], [0, correlation, 1]]) * np.outer(
        spreads, spreads
    )
    scores = np.random.default_rng(seed).multivariate_normal([-1.25, -0.3, -0.2], matrix, count)
    return hadwiger(AGES, *(LOWER + (UPPER - LOWER) * stats.norm.cdf(scores)).T[:, :, None])


@pytest.mark.sweep
def test_pooling_cuts_the_error_and_keeps_the_coverage():
    """Over several data sets: within one, all intervals share the error of the learnt spread."""
    squared, covered = {False: [], True: []}, []
    for seed in range(5):
        rates = similar(150, [0.05, 0.05, 0.035], seed=seed)  # Mean ages: sd of half a year.
        table, truth = counts(rates, exposure=25, seed=seed), rates @ AGES / rates.sum(axis=1)
        for pool in (False, True):
            fit = fj.fit_schedules(table, pool=pool, **MODEL)
            rows = by_parameter(fit).loc["mean_age"]
            squared[pool].append(((rows["mean"] - truth) ** 2).mean())
        assert (fit.status()["status"] == "ok").all()
        covered.append(((rows["lower"] <= truth) & (truth <= rows["upper"])).mean())
    ratio = np.sqrt(np.mean(squared[True]) / np.mean(squared[False]))
    print(f"error ratio {ratio:.2f}, coverage {np.round(covered, 2)}")
    assert ratio <= 0.75 and 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.sweep
def test_a_known_correlation_is_recovered(tmp_path):
    table = counts(similar(150, [0.1, 0.1, 0.15], correlation=0.7), exposure=2000)
    fit = fj.fit_schedules(table, pool=True, prior="copula", out=tmp_path, **MODEL)
    found = fj.load(tmp_path).shared().set_index("parameter")
    for name, truth in {"r_ab": 0, "r_ac": 0, "r_bc": 0.7, "c_mean": 29.33, "c_sd": 1.97}.items():
        assert abs(found.loc[name, "mean"] - truth) < 3 * found.loc[name, "sd"] < 0.6
    assert by_parameter(fit).loc["r_bc", "mean"].unique() == pytest.approx(
        found.loc["r_bc", "mean"]
    )


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:.*too few to make a TFR")
def test_three_tiny_populations_against_importance_sampling():
    """One has no births and one a single age: alone, neither could be fitted."""
    table = counts(similar(3, [0.1, 0.1, 0.1]), exposure=np.array([[3], [1], [10]]))
    table = table.query("id != 2 or age == 28").assign(
        births=lambda t: t["births"] * (t["id"] != 1)
    )
    bounds = {"a": (0, 2.5), "b": (2, 5), "c": (22, 36)}
    fit = fj.fit_schedules(table, pool=True, bounds=bounds, **MODEL)
    rng, size = np.random.default_rng(1), 300_000
    scores = rng.normal(size=(3, 1, size)) + 0.5 * np.abs(
        rng.normal(size=(3, 1, size))
    ) * rng.normal(size=(3, 3, size))
    a, b, c = (
        low + (high - low) * stats.norm.cdf(z)
        for z, (low, high) in zip(scores, bounds.values(), strict=True)
    )
    log_weights = sum(
        stats.binom.logpmf(
            row.births, row.exposure, hadwiger(row.age, a[row.id], b[row.id], c[row.id])
        )
        for row in table.itertuples()
    )
    for index in range(3):
        expected = weighted_moments(log_weights, a=a[index], b=b[index], c=c[index])
        assert_moments(by_parameter(fit).query(f"id == {index}"), expected)


@pytest.mark.sweep
@pytest.mark.parametrize("data", ["wpp2022", "korea"])
def test_real_pools_converge(data):
    source = shared("data/schedules/korea_regions.csv") if data == "korea" else data
    where = {"time": 2020} if data == "korea" else {"year": 2020}
    status = fj.fit_schedules(source, where=where, pool=True, prior="copula").status()
    assert len(status) == (16 if data == "korea" else 236)
    assert status["r_hat"].max() <= 1.01 and status["ess"].min() >= 400
    assert (status["status"] == "ok").mean() > 0.99
