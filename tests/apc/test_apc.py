import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal
from scipy import interpolate, optimize, special

import fertjax as fj
from fertjax.apc.bases import Basis
from fertjax.compute.programs import CompileLog
from tests.support import reference, shared, weighted_moments

FULL = "G{x}A{x}P{x}C{x}"
WOMEN = fj.simulate_apc(model=FULL, seed=1)
CELLS = (
    WOMEN.assign(age=WOMEN["age"] // 5 * 5)
    .groupby(["year", "age", "x"], as_index=False)
    .agg(using=("using", "sum"), asked=("using", "size"))
)


def fit(table=WOMEN, **options):
    return fj.fit_apc(table, outcome="using", **options)


def effect(result, name):
    factor, _, covariate = name.partition(":")
    rows = result.effects()
    return rows[(rows["factor"] == factor) & (rows["covariate"] == covariate)]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["GAPC", "G{college}APC", FULL.replace("x", "college")])
def test_the_reference_models(model):
    expected = reference("apc_gss")["models"][model]
    result = fj.fit_apc(
        shared("data/surveys/gss_cells.csv"),
        outcome="yes",
        trials="asked",
        age_width=10,
        model=model,
    )
    assert result.abic == pytest.approx(expected["abic"], abs=0.02)
    for name in ("n_coefficients", "n_variances"):
        assert result.status()[name].item() == expected[name]
    for name, values in (
        expected["effects"] | {f"G:{k}": v for k, v in expected["fixed"].items()}
    ).items():
        np.testing.assert_allclose(effect(result, name)["estimate"], values, atol=0.002)


def test_abic_and_intervals_against_the_papers_equations_in_numpy():
    age, period = (CELLS["age"] - 15) // 5, (CELLS["year"] - 1975) // 5
    zero_sum = [np.vstack([np.eye(n - 1), -np.ones(n - 1)]) for n in (7, 5, 11)]
    blocks = [z[index] for z, index in zip(zero_sum, (age, period, 6 - age + period), strict=True)]
    x, yes, n = (
        np.column_stack([np.ones(70), CELLS["x"], *blocks]),
        CELLS["using"].to_numpy(),
        CELLS["asked"].to_numpy(),
    )

    def laplace(log_variances):
        from scipy.linalg import block_diag

        steps = (np.diff(z, axis=0) for z in zero_sum)
        penalty = block_diag(
            np.zeros((2, 2)),
            *(d.T @ d / v for d, v in zip(steps, np.exp(log_variances), strict=True)),
        )
        beta = np.zeros(22)
        for _ in range(12):
            p = special.expit(x @ beta)
            hessian = x.T * (n * p * (1 - p)) @ x + penalty
            beta += np.linalg.solve(hessian, x.T @ (yes - n * p) - penalty @ beta)
        volume = np.linalg.slogdet(hessian[2:, 2:])[1] - np.linalg.slogdet(penalty[2:, 2:])[1]
        fit = yes @ np.log(p) + (n - yes) @ np.log1p(-p)
        return volume + beta @ penalty @ beta - 2 * fit + 10, beta, np.linalg.inv(hessian)

    best = optimize.minimize(lambda v: laplace(v)[0], [-2, -2, -3], method="Nelder-Mead", tol=1e-7)
    _, beta, covariance = laplace(best.x)
    result, to_age = fit(model="G{x}APC", level=0.9), zero_sum[0]
    assert result.abic == pytest.approx(best.fun, abs=1e-4)
    np.testing.assert_allclose(result.variances()["variance"], np.exp(best.x), rtol=0.005)
    se = np.sqrt(np.diag(to_age @ covariance[2:8, 2:8] @ to_age.T))
    np.testing.assert_allclose(
        effect(result, "A")["upper"], to_age @ beta[2:8] + 1.64485 * se, atol=5e-4
    )
    curvature = result.second_differences().query("factor == 'A'")
    np.testing.assert_allclose(curvature["estimate"], np.diff(to_age @ beta[2:8], 2), atol=5e-4)
    assert "comes from the prior" in result.status()["message"].item()


def test_rows_and_their_cells_give_the_same_answer():
    rows, cells = (
        fit(model=FULL),
        fit(CELLS.sample(frac=1, random_state=0), model=FULL, trials="asked"),
    )
    assert rows.abic == cells.abic
    assert_frame_equal(rows.effects(), cells.effects())


def test_the_search_has_the_papers_counts_and_compiles_once():
    fit()
    before = CompileLog.count
    table = fj.select_apc(WOMEN, outcome="using", covariates=["x"])
    assert CompileLog.count == before and table["abic"].is_monotonic_increasing
    assert len(table) == 35 and (~table["model"].str.contains("x")).sum() == 8
    sizes = table.set_index("model")[["n_coefficients", "n_variances"]]
    assert sizes.loc[["GAPC", "G{x}AP{x}C", FULL]].to_numpy().tolist() == [
        [21, 3],
        [26, 4],
        [42, 6],
    ]
    assert table["abic"][0] == fit(model=table["model"][0]).abic


@pytest.mark.slow
def test_the_stepwise_search_keeps_what_matters_on_common_rows():
    rng = np.random.default_rng(0)
    table = fj.simulate_apc(model="G{x}A{x}P").assign(
        u=rng.integers(0, 2, 15_000), v=rng.integers(0, 2, 15_000)
    )
    table["v"] = table["v"].mask(table.index < 100)
    result = fit(table, covariates=["u", "x", "v"])
    models = result.models().set_index("model")["abic"]
    assert "A{x}" in models.index[0] and models.iloc[0] <= models["G{x}A{x}P"] and len(models) < 150
    assert (
        result.status()["n_dropped"].item() == 100
        and "missing values (v 100) left out: 100" in result.account
    )
    assert models["GAP"] == pytest.approx(fit(table[100:], model="GAP").abic)


def test_covariates_and_weights_against_statsmodels():
    rng = np.random.default_rng(1)
    table = WOMEN[:3000].assign(
        income=rng.integers(20, 25, 3000) * 10,
        place=rng.choice(["farm", "town"], 3000),
        w=rng.uniform(1, 9, 3000),
    )
    weights = table["w"] * table.groupby("year")["w"].transform(lambda w: w.sum() / (w**2).sum())
    x = sm.add_constant(table[["income"]].assign(town=(table["place"] == "town") * 1))
    theirs = sm.GLM(table["using"], x, sm.families.Binomial(), freq_weights=weights).fit()
    result = fit(table.assign(w=table["w"] * 1e6), model="G{income,place}", weights="w")
    assert list(result.effects()["covariate"]) == ["intercept", "income", "place=town"]
    np.testing.assert_allclose(
        result.effects()[["estimate", "se"]], np.c_[theirs.params, theirs.bse], rtol=1e-4
    )
    assert result.abic == pytest.approx(theirs.aic)
    np.testing.assert_allclose(
        result.predict(table[:50])["prevalence"], theirs.fittedvalues[:50], rtol=1e-5
    )


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_splines_against_scipy(degree):
    years = np.array([1977, 1980, 1986.5, 1993, 2001])
    basis = Basis.spanning(years, 5, degree)
    coefficients = np.random.default_rng(0).normal(size=basis.size)
    knots = 1977 + 5 * np.arange(-degree, basis.size + 1)
    expected = interpolate.BSpline(knots, coefficients - coefficients.mean(), degree)(years)
    np.testing.assert_allclose(basis(years) @ np.diff(coefficients), expected)


def test_on_an_even_grid_degree_0_is_the_grouped_model():
    assert_frame_equal(fit(degree=0).effects(), fit(degree=1).effects())


def test_uneven_years_recover_the_prevalence():
    rng = np.random.default_rng(2)
    year, age = np.meshgrid([1983, 1985, 1989, 1991, 1994, 1997], np.arange(15, 50, 5))
    chance = special.expit(
        0.08 * (year - 1990) - ((age - 30) / 14) ** 2 + 0.3 * np.sin((year - age) / 8)
    ).ravel()
    table = pd.DataFrame(
        {
            "year": year.ravel(),
            "age": age.ravel(),
            "using": rng.binomial(2000, chance),
            "asked": 2000,
        }
    )
    for degree in (1, 3):
        rows = fit(table, trials="asked", degree=degree).predict(table)
        assert np.abs(rows["prevalence"] - chance).max() < 0.02
        assert ((rows["lower"] < chance) & (chance < rows["upper"])).mean() > 0.85


@pytest.mark.parametrize(
    ("no", "yes", "success"),
    [("No", "YES", None), (False, True, None), (2, 1, 1), ("nein", "ja", None)],
)
def test_outcomes_as_people_code_them(no, yes, success):
    assert (
        fit(WOMEN.assign(using=np.where(WOMEN["using"], yes, no)), success=success).abic
        == fit().abic
    )


def test_empty_cells_and_a_single_survey():
    holed = WOMEN.query("not (25 <= age < 30) and not (year == 1975 and age >= 45)")
    assert len(effect(fit(holed), "A")) == 7 and fit(holed).status()["status"].item() == "ok"
    assert list(fj.select_apc(WOMEN.query("year == 1980"), outcome="using")["model"]) == ["GA", "G"]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"year": 1990}, {}, "single survey year.*use the model GA"),
        ({"z": 1}, {"model": "G{z}A"}, "z is constant"),
        ({"z": 1 - WOMEN["x"]}, {"model": "G{x,z}A"}, "collinear: the intercept, x, z"),
        ({"z": WOMEN["using"] * WOMEN["x"]}, {"model": "G{z}A"}, "Perfect separation by z"),
        ({"using": WOMEN["using"] + 1}, {}, "not binary: it has 1, 2"),
        ({"using": 0}, {}, "same for everyone"),
        ({"n": 0.5}, {"trials": "n"}, "above the trials"),
        ({"w": -1}, {"weights": "w"}, "negative weight"),
        ({}, {"model": "APC"}, "must begin with G"),
        ({}, {"model": "G{xAPC"}, "brace is unmatched"),
        ({}, {"model": "GAPX"}, "'X' is not G, A, P or C"),
        ({}, {"model": "GAA"}, "A appears twice"),
        ({}, {"model": "G{wealth}"}, "no column 'wealth'"),
    ],
)
def test_faults_are_named(change, options, words):
    with pytest.raises(fj.InputError, match=words):
        fit(WOMEN.assign(**change), **options)


def test_groups_from_the_command_line_and_prediction_after_loading(command, file, tmp_path):
    table = pd.concat([CELLS.assign(land="a"), CELLS.assign(land="b", using=0)])
    flags = ("--outcome", "using", "--trials", "asked", "--by", "land", "--model", FULL)
    code, output, _ = command(
        "apc", file(table.to_csv(index=False)), *flags, "--out", tmp_path / "o", "--figures", "svg"
    )
    saved = fj.load(tmp_path / "o")
    assert code == 0 and "same for everyone" in output and (tmp_path / "o" / "effects.svg").exists()
    assert saved.abic["a"] == fit(model=FULL).abic and list(saved.status()["status"]) == [
        "ok",
        "invalid",
    ]
    np.testing.assert_allclose(
        saved.predict(WOMEN[:20].assign(land="a"))["upper"],
        fit(model=FULL).predict(WOMEN[:20])["upper"],
    )
    with pytest.raises(fj.InputError, match="period 2050 is outside"):
        saved.predict(WOMEN[:1].assign(land="a", year=2050))


@pytest.mark.parametrize("sampler", ["hamiltonian", pytest.param("nuts", marks=pytest.mark.sweep)])
@pytest.mark.slow
def test_full_bayes_against_quadrature(sampler):
    table = pd.DataFrame({"year": 2000, "age": [20, 25], "using": [10, 19], "asked": 40})
    mean, step, sigma = np.meshgrid(
        np.linspace(-2, 1, 101), np.linspace(-2, 3, 401), np.linspace(0.01, 4.5, 225)
    )
    logits = (mean - step / 2, mean + step / 2)
    log_density = sum(
        y * z - 40 * np.logaddexp(0, z) for y, z in zip((10, 19), logits, strict=True)
    )
    log_density += -0.5 * (step / sigma) ** 2 - np.log(sigma) - 0.5 * sigma**2
    expected = weighted_moments(log_density, intercept=mean, older=step / 2)
    result = fit(table, trials="asked", model="GA", sampler=sampler)
    assert result.status()["status"].item() == "ok"
    np.testing.assert_allclose(
        result.effects()[["estimate", "se"]].iloc[[0, 2]], list(expected.values()), atol=0.022
    )


@pytest.mark.sweep
@pytest.mark.parametrize("sampler", ["hamiltonian", "nuts"])
def test_full_bayes_of_the_full_model(sampler):
    assert fit(model=FULL, sampler=sampler).status()["status"].item() == "ok"


@pytest.mark.sweep
@pytest.mark.parametrize(
    "flags",
    [
        "gss_respondents.csv --outcome yes --covariates college,female,white --age-width 10",
        "nsfg_contraception.csv --outcome using --age ager --weights weight "
        "--covariates metro --categorical metro",
    ],
)
def test_real_surveys(flags, command, tmp_path):
    name, *rest = flags.split()
    code, *_ = command(
        "apc",
        shared(f"data/surveys/{name}"),
        *rest,
        "--out",
        tmp_path,
        "--figures",
        "png",
        "--strict",
    )
    assert (
        code == 0 and len(fj.load(tmp_path).models()) >= 35 and (tmp_path / "effects.png").exists()
    )


def korea():
    regions = pd.read_csv(shared("data/schedules/korea_regions.csv"))
    return regions.groupby(["age", "time"], as_index=False)[["births", "popn"]].sum()


@pytest.mark.slow
def test_national_counts_are_called_overdispersed_and_the_advice_cures_it():
    options = {"outcome": "births", "trials": "popn", "period": "time"}
    counts = korea()
    status = fj.fit_apc(counts, **options).status().iloc[0]
    assert status["status"] == "warning"
    ratio = float(re.search(r"vary ([\d,.]+) times", status["message"])[1].replace(",", ""))
    counts[["births", "popn"]] /= ratio
    scaled = fj.fit_apc(counts, **options)
    assert scaled.status()["status"].item() == "ok"


@pytest.mark.parametrize("copies", [1, 4])
def test_the_dispersion_of_women_who_were_counted_several_times(copies):
    cells = CELLS.assign(using=CELLS["using"] * copies, asked=CELLS["asked"] * copies)
    status = fit(cells, trials="asked", model=FULL).status().iloc[0]
    assert status["status"] == ("ok" if copies == 1 else "warning")
    if copies > 1:
        ratio = float(re.search(r"vary ([\d.]+) times", status["message"])[1])
        assert ratio == pytest.approx(copies, rel=0.4)


def test_an_interval_from_a_variance_of_zero_is_called_no_certainty():
    result = fj.fit_apc(shared("data/surveys/nsfg_contraception.csv"), outcome="using", age="ager")
    assert (effect(result, "P")[["lower", "upper"]] == 0).all(axis=None)
    message = result.status()["message"].item()
    assert "period" in message and "no certainty" in message and "hamiltonian" in message
