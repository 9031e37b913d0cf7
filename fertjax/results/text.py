"""Users' text made safe to show, and the names of quantities."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

AGE_AXIS, RATE_AXIS = "Age of mother (years)", "Births per woman and year"
AXIS_LABELS = {"tfr": "TFR (births per woman)", "mean_age": "Mean age (years)"}
WORDS = {
    "tfr": "TFR",
    "tempo_adjusted_tfr": "Tempo-adjusted TFR",
    "life_table_tfr": "Life table's TFR",
    "tfr_se": "Standard error of the TFR",
    "gfr": "General fertility rate",
    "gfr_se": "Standard error of the general rate",
    "se": "Standard error",
    "last_tfr": "Last observed TFR",
    "sd_age": "SD of age",
    "sd": "SD",
    "ml": "ML estimate",
    "ess": "ESS",
    "r_hat": "R-hat",
    "aic": "AIC",
    "delta_aic": "AIC above the best",
    "aic_gap": "Its lead in AIC",
    "bic": "BIC",
    "abic": "ABIC",
    "mae": "Mean error",
    "frozen_mae": "Error of the last value",
    "relative_error": "Misfit",
    "n_rows": "Rows used",
    "n_dropped": "Rows dropped",
}
"""Columns and parameters as a page shows them. Other names lose their underscores."""


def printable(text: str) -> str:
    """Control characters spelt out, so that they cannot steer a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
