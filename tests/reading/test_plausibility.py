import numpy as np
import pandas as pd
import pytest

import fertjax as fj

AGES = np.arange(15, 50, 5)
RATES = np.array([20, 80, 110, 100, 50, 18, 2]) / 1000
WOMEN = np.array([410, 430, 450, 470, 460, 440, 420]) * 100
SUMMED = {"a": 3, "b": 3, "Total": 6}


def table(**columns):
    return pd.DataFrame({"age": AGES, **columns})


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (table(rate=100 * RATES / RATES.sum()), {"per": 1000}, "percentages"),
        (table(rate=10_000 * RATES), {"per": 1000}, "about 19.*per=10000"),
        (table(rate=1.9), {}, "same at every age"),
        (table(births=WOMEN, exposure=RATES * WOMEN), {}, "Births exceed exposure"),
        (table(rate=RATES, code=AGES * 7), {"by": "code"}, "one age in each population"),
    ],
)
def test_the_impossible_is_an_error(data, options, words):
    with pytest.raises(fj.InputError, match=words):
        fj.read_schedules(data, **options)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (table(rate=10_000 * RATES), {}, "per 10,000"),
        (table(rate=6500 * RATES), {}, "no population has.*per=10000"),
        (table(rate=RATES), {"per": 1000}, "no population has.*per=1\\b"),
        (table(births=RATES * WOMEN, exposure=WOMEN.sum()), {}, "women of all ages"),
        (table(births=5000, exposure=WOMEN), {}, "births is the same"),
        (pd.concat(table(rate=n * RATES, k=k) for k, n in SUMMED.items()), {}, "row of sums"),
        (table(rate=RATES)[:3], {}, "Ages 15 to 29 are too few"),
    ],
)
def test_the_doubtful_is_a_warning_at_the_callers_line(data, options, words):
    with pytest.warns(fj.DataWarning, match=words) as caught:
        fj.read_schedules(data, **options)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "data",
    [
        table(rate=RATES / 400, birth_order=5),
        table(rate=[0.3, 0.55, 0.5, 0.45, 0.4, 0.22, 0.06]),
        table(births=RATES * 1000, exposure=1000),
        table(births=[0, 2, 1, 0, 0, 0, 0], exposure=3),
    ],
)
def test_orders_marital_rates_and_simulations_stay_quiet(data):
    assert len(fj.read_schedules(data)) == 7


def test_a_doubt_reaches_the_status_the_terminal_and_the_report(command, file, tmp_path):
    path = file(table(rate=10_000 * RATES).to_csv(index=False))
    code, output, errors = command("estimate", path, "--out", tmp_path / "out")
    assert code == 0 and "1 warning" in output and errors.startswith("Warning: ")
    assert "per 10,000" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_incomplete_cohorts_keep_their_warning_in_a_series():
    cohorts = pd.concat([table(rate=RATES, cohort=1960), table(rate=RATES, cohort=1980)[:5]])
    with pytest.warns(fj.DataWarning, match="In 1980: Incomplete cohort"):
        assert len(fj.read_series(cohorts)) == 2


def test_an_error_suggests_no_unit_that_would_be_wrong():
    with pytest.raises(fj.InputError) as refusal:
        fj.read_schedules(table(value=RATES * WOMEN * 100))
    assert "per=" not in str(refusal.value)
