"""Users' text made safe to show, and the names of quantities."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

AGE_AXIS, RATE_AXIS = "Age of mother (years)", "Births per woman and year"
AXIS_LABELS = {"tfr": "TFR (births per woman)", "mean_age": "Mean age (years)"}


def printable(text: str) -> str:
    """Control characters spelt out, so that they cannot steer a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
