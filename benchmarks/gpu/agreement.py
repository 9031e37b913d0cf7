"""Whether two runs of a job give the same posteriors, within their Monte Carlo errors."""

import numpy as np

from fertjax.timing.api import MOST_GAP

DRAWS = 2000
SDS_IN_AN_INTERVAL = 3.92
MOST_TYPICAL_GAP = 1.2
"""The root mean square. Runs with other seeds have 1, so a small bias in every population shows."""
MOST_OK_LOST = 0.01
ROUNDING = 1e-6
"""Of a figure, as with a quantity that the data fix exactly."""


def _figures(table, status):
    """Each row's centre and spread, their Monte Carlo errors, and whether its fit is ok."""
    keys = list(status.columns[: status.columns.get_loc("status")])
    own = table[keys].merge(status, "left")
    if "mcse_mean" in table:
        values, errors = table[["mean", "sd"]], table[["mcse_mean", "mcse_sd"]]
    else:  # As for a normal posterior, with the ESS of the fit's worst quantity.
        width = (table["upper"] - table["lower"]).to_numpy()
        error = width / np.sqrt(np.fmin(own["ess"].to_numpy(), DRAWS))
        values = np.column_stack([table["median" if "median" in table else "estimate"], width])
        errors = np.column_stack([1.25 * error / SDS_IN_AN_INTERVAL, error])
    return np.asarray(values), np.asarray(errors), (own["status"] == "ok").to_numpy()


def agreement(gpu, cpu):
    """Each is a table of figures and its table of statuses. Fits that are ok in both count."""
    (values, errors, is_ok), (expected, cpu_errors, is_cpu_ok) = _figures(*gpu), _figures(*cpu)
    error = np.hypot(errors, cpu_errors)
    error = np.fmax(error, ROUNDING * np.abs(expected[:, :1]) + np.finfo(float).tiny)
    gaps = (np.abs(values - expected) / error)[is_ok & is_cpu_ok]
    is_blank = np.isnan(expected)[is_ok & is_cpu_ok]
    same_blanks = np.array_equal(is_blank, np.isnan(values)[is_ok & is_cpu_ok])
    gaps = gaps[~np.isnan(gaps)] if (~is_blank).any() else np.array([np.nan])
    largest, typical = gaps.max(), np.sqrt(np.mean(gaps**2))
    gpu_ok, cpu_ok = ((status["status"] == "ok").mean() for _, status in (gpu, cpu))
    is_close = largest <= MOST_GAP and typical <= MOST_TYPICAL_GAP
    return {
        "agree": bool(same_blanks and is_close and gpu_ok >= cpu_ok - MOST_OK_LOST),
        "largest_gap": largest,
        "typical_gap": typical,
        "gpu_ok": gpu_ok,
        "cpu_ok": cpu_ok,
    }
