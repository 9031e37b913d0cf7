import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import fertjax as fj
from tests.support import AGES, counts, hadwiger, shared, simulated

PAIR = ["hadwiger", "gompertz"]


@pytest.mark.parametrize(
    "likelihood", ["normal", "binomial", pytest.param("poisson", marks=pytest.mark.sweep)]
)
def test_scores_against_scipy(likelihood):
    table = counts(hadwiger(AGES), exposure=5000)
    births, observed = table["births"].to_numpy(), table["births"].to_numpy() / 5000

    def fit(values):
        rates = hadwiger(AGES, *values)
        return {
            "normal": stats.norm.logpdf(observed, rates, np.sqrt(((observed - rates) ** 2).mean())),
            "binomial": stats.binom.logpmf(births, 5000, rates),
            "poisson": stats.poisson.logpmf(births, 5000 * rates),
        }[likelihood].sum()

    best = optimize.minimize(lambda v: -fit(v), [1, 3.8, 29], method="Nelder-Mead", tol=1e-10)
    row = fj.compare_curves(
        table, curves=["hadwiger"], likelihood=likelihood, age_point="label"
    ).iloc[0]
    error = np.abs(hadwiger(AGES, *best.x) - observed).sum() / observed.sum()
    expected = [-best.fun, 6 + 2 * best.fun, 3 * np.log(35) + 2 * best.fun, error]
    assert list(row[["log_likelihood", "aic", "bic", "relative_error"]]) == pytest.approx(
        expected, rel=1e-4
    )


def test_the_true_curve_wins_and_the_command_counts_it(command, file, tmp_path):
    table = counts([hadwiger(AGES), 2 * stats.gumbel_r.pdf(AGES, 25, 4), 0 * AGES], exposure=50_000)
    flags = ("--curves", ",".join(PAIR), "--age-point", "label", "--out", tmp_path / "out")
    code, output, _ = command("compare", file(table.to_csv(index=False)), *flags)
    saved = fj.load(tmp_path / "out")
    assert code == 0 and "wins" in output and "No births" in output
    assert list(saved.status()["best_curve"]) == [*PAIR, ""] and list(saved.wins()["wins"]) == [
        1,
        1,
    ]
    direct = fj.compare_curves(table, curves=PAIR, age_point="label")
    pd.testing.assert_frame_equal(saved.table(), direct)
    assert direct.attrs["wins"] == dict.fromkeys(PAIR, 1)


@pytest.mark.slow
def test_the_best_curve_of_groups_is_drawn_between_their_midpoints(tmp_path):
    truths = [hadwiger, lambda age: 2 * stats.gumbel_r.pdf(age, 25, 4)]
    fine = np.arange(15, 50, 0.01).reshape(7, -1) + 0.005
    table = pd.concat(
        pd.DataFrame({"id": number, "age": range(15, 50, 5), "rate": truth(fine).mean(axis=1)})
        for number, truth in enumerate(truths)
    )
    fj.compare_curves(table, curves=PAIR[::-1], out=tmp_path)
    for panel, truth in zip(fj.load(tmp_path).plot().axes, truths, strict=True):
        ages, drawn = panel.lines[0].get_data()
        assert len(ages) > 20
        np.testing.assert_allclose(drawn, truth(ages), atol=1e-4)


@pytest.mark.slow
def test_too_many_parameters_never_win():
    table = fj.compare_curves(
        "ethiopia2011", curves=["hadwiger", "hadwiger_mixture", "cubic_spline"]
    )
    rich = table.query("curve != 'hadwiger'")
    assert (rich["status"] == "not estimable").all() and rich[["aic", "rank"]].isna().all(axis=None)
    assert table.attrs["wins"]["hadwiger"] == 11


@pytest.mark.sweep
def test_a_penalty_lowers_the_effective_number_of_parameters():
    sizes = [
        fj.compare_curves(
            simulated(1), curves=["cubic_spline"], likelihood="poisson", smoothness=weight
        )["n_parameters"].item()
        for weight in (0, 1, 1e7)
    ]
    assert sizes[0] == 8 and 4 < sizes[1] < 7 and sizes[2] == pytest.approx(3, abs=0.01)


@pytest.mark.sweep
def test_the_best_curve_is_close_to_real_schedules():
    table = fj.compare_curves(shared("data/schedules/hfd_asfrRR.txt"), ages=(15, 49))
    assert table.query("rank == 1")["relative_error"].mean() < 0.025


@pytest.mark.slow
def test_priors_side_by_side():
    table = counts(hadwiger(AGES))
    priors = {"wide": {}, "capped": {"bounds": {"b": (0, 3.6)}}}
    options = {"likelihood": "binomial", "age_point": "label"}
    rows = fj.compare_priors(table, priors=priors, **options).set_index("parameter")
    alone = fj.fit_schedules(table, **options).summary().set_index("parameter")
    pd.testing.assert_series_equal(rows["mean_wide"], alone["mean"], check_names=False)
    assert (
        rows.loc["b", "upper_capped"] <= 3.6 and rows.loc["b", "shift"] > 1 > rows.loc["a", "shift"]
    )
    assert set(rows["status_capped"]) == {"warning"}


def test_single_years_from_five_year_groups():
    starts = np.arange(15, 50, 5)
    groups = [integrate.quad(hadwiger, x, x + 5)[0] / 5 for x in starts]
    fit = fj.fit_schedules(counts(groups, exposure=20_000, ages=starts))
    years = fit.single_year_rates()
    truth = [integrate.quad(hadwiger, x, x + 1)[0] for x in AGES]
    assert list(years["age"]) == list(AGES)
    assert ((years["lower"] < truth) & (truth < years["upper"])).all()
    np.testing.assert_allclose(
        years["fitted"].to_numpy().reshape(7, 5).mean(axis=1), fit.rates()["fitted"], rtol=1e-3
    )
