"""Warnings about the data."""

import sys
import warnings

from fertjax.errors import DataWarning


def warn_at_callers_line(message: str) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fertjax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
