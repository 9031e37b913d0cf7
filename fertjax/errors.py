"""The exception and the warning that users meet, and checks that raise the former."""

import difflib
import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fertjax.wording import option_name


class InputError(ValueError):
    """A fault in the input or the options. The message names the cause and the cure.

    Examples
    --------
    >>> try:
    ...     fj.read_schedules("wpp2022", where={"country": "Vietnam"})
    ... except fj.InputError as error:
    ...     print("Did you mean 'Viet Nam'" in str(error))
    True
    """


class DataWarning(UserWarning):
    """A doubt about a table that was read all the same. Its fits get the status ``warning``.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     table = fj.read_schedules("ethiopia2011", per=1e6)
    >>> caught[0].category is fj.DataWarning
    True
    """


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among the choices, and suggest the nearest one."""
    allowed = list(choices)
    if isinstance(value, str) and value in allowed:
        return
    nearest = difflib.get_close_matches(str(value), allowed, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    noun = option_name(option) if "_" in option else option
    raise InputError(f"Unknown {noun} {value!r}; choose from {', '.join(allowed)}.{hint}")


def check_whole(option: str, value: object, minimum: int, limit: float = math.inf) -> None:
    """Refuse anything but a whole number from `minimum` to `limit`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(
            f"{option_name(option)} must be a whole number of at least {minimum}, not {value!r}."
        )
    if int(value) > limit:
        raise InputError(
            f"{option_name(option)} is {value:,}, and the limit is {limit:,}: ask for less."
        )


def check_between(option: str, value: object, low: float, high: float = float("inf")) -> None:
    """Refuse anything but a number strictly between `low` and `high`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not low < float(value) < high:  # type: ignore[arg-type]
        span = f"above {low:g}" if high == float("inf") else f"between {low:g} and {high:g}"
        raise InputError(f"{option_name(option)} must be a number {span}, not {value!r}.")


def warn_of_data(message: str) -> None:
    """At the line of the first caller outside fertjax."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fertjax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def explain(error: BaseException, file: str) -> str:
    """An error in a user's code in one line, with the last place in `file` that it passed."""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
    ]
    place = f" in line {frames[-1].lineno} of {Path(file).name}" if frames else ""
    words = next(iter(str(error).strip().splitlines()), "").rstrip(".")
    return f"{type(error).__name__}{place}: {words}."


def number_pair(
    option: str, pair: Any, example: str, or_equal: bool = False
) -> tuple[float, float]:
    try:
        low, high = (float(value) for value in pair)
    except (TypeError, ValueError):
        low = high = math.nan
    is_ordered = low < high or (or_equal and low == high)
    if isinstance(pair, str) or not (is_ordered and math.isfinite(high - low)):
        raise InputError(
            f"{option_name(option)} must be two finite numbers, the lower first, as in "
            f"{example}; not {pair!r}."
        )
    return low, high
