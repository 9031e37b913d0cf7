"""Each job keeps its accuracy and its calibration, compiled as it is for users.

The limits lie a little beyond what these seeded runs give. If a change moves a figure past one,
run the job's benchmark and its part of `make validate`, and correct the manual, before the limit.
"""

from typing import NamedTuple

import pytest

from tests.guards import runs

pytestmark = [
    pytest.mark.slow,
    pytest.mark.optimised,
    pytest.mark.filterwarnings("ignore::fertjax.DataWarning"),
]
LEAST_OK = 0.97


class Limits(NamedTuple):
    error: float
    """Of the summed absolute error, as a share of the summed truth."""
    least_held: float = 0.925
    most_held: float = 0.975


GUARDS = {
    # The default likelihood lets the dispersion be over 1 but not under it, so it holds more.
    runs.curves: {
        "tfr": Limits(0.024, 0.945, 0.99),
        "b": Limits(0.021, 0.945, 0.99),
        "c": Limits(0.0055, 0.945, 0.99),
    },
    runs.schedules: {"tfr": Limits(0.026), "rates": Limits(0.067)},
    runs.years_and_places: {"tfr": Limits(0.044)},
    runs.years_of_one_place: {"tfr": Limits(0.0075, 0.94, 0.98)},
    runs.birth_orders: {
        "tfr": Limits(0.021, 0.94, 0.985),
        "tempo_adjusted_tfr": Limits(0.051, 0.88, 0.94),
        "childlessness": Limits(0.08),
    },
    runs.census: {"tfr": Limits(0.042, 0.95, 0.99)},
    runs.birth_histories: {"tfr": Limits(0.075, 0.92)},
    runs.own_model: {
        "background": Limits(0.25, 0.92),
        "level": Limits(0.03),
        "slope": Limits(0.035),
    },
    runs.hierarchy: {"mean": Limits(0.22), "sd": Limits(0.088), "effect": Limits(0.063)},
    runs.trend: {"tfr": Limits(0.023)},
    runs.arima: {"tfr": Limits(0.039, 0.92)},
    runs.pooled_forecast: {"tfr": Limits(0.056, 0.935, 0.97)},
    runs.forecast_by_age: {
        "tfr": Limits(0.059, 0.935, 0.97),
        "rates": Limits(0.077, 0.945),
        "births": Limits(0.06, 0.945),
    },
    runs.forecast_of_places: {"tfr": Limits(0.081, 0.49, 0.59)},
    runs.age_period_cohort: {"prevalence": Limits(0.036)},
}


def share_held(rows, width=1.0):
    """By the intervals at this share of their width."""
    lower, upper = (
        rows["estimate"] + width * (rows[end] - rows["estimate"]) for end in ("lower", "upper")
    )
    return rows["truth"].between(lower, upper).mean()


@pytest.mark.parametrize("run", GUARDS, ids=lambda run: run.__name__)
def test_error_and_coverage_are_within_limits_that_narrower_intervals_would_break(run):
    status, quantities = run()
    assert status is None or (status["status"] == "ok").mean() >= LEAST_OK
    assert quantities.keys() == GUARDS[run].keys()
    for name, rows in quantities.items():
        limits, held, narrower = GUARDS[run][name], share_held(rows), share_held(rows, 0.8)
        error = abs(rows["estimate"] - rows["truth"]).sum() / abs(rows["truth"]).sum()
        print(f"{name}: error {error:.4f}, held {held:.3f}, a fifth narrower {narrower:.3f}")
        assert rows.notna().all(axis=None) and error <= limits.error, name
        assert limits.least_held <= held <= limits.most_held, name
        assert narrower < limits.least_held, f"the guard of {name} would miss narrow intervals"
