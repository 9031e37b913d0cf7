"""Forecast up to a given year, from series that may end in different ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.declarations import declared
from fertjax.errors import InputError, check_whole
from fertjax.forecast.options import ForecastOptions
from fertjax.results.keys import named
from fertjax.wording import option_name, option_value

LONGEST_HORIZON = 300


def span_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """The one of `horizon` and `until` that identifies a run."""
    if (until := options.get("until")) is None:
        return {"horizon": options["horizon"]}
    check_whole("until", until, 1)
    if options["horizon"] != declared(ForecastOptions)["horizon"].option.default:
        raise InputError(f"Give either {option_name('horizon')} or {option_name('until')}.")
    return {"until": until}


def years_ahead(
    options: Mapping[str, Any],
    keys: pd.DataFrame,
    last_year: Int[np.ndarray, " series"],
    usable: Any,
) -> int:
    """As many as the usable series that ends first needs."""
    if (until := options.get("until")) is None or not usable.any():
        return options["horizon"]
    earliest, latest = last_year[usable].min(), last_year[usable].max()
    if until <= latest:
        ended = named(keys, np.flatnonzero(usable & (last_year >= until)))
        raise InputError(
            f"{option_name('until')} is {until}, and the data run to {latest}"
            f"{f' ({ended})' * bool(earliest < until)}: give a later year."
        )
    if until - earliest > LONGEST_HORIZON:
        raise InputError(
            f"{option_value(until=until)} lies {until - earliest:,} years after {earliest}, and a "
            f"forecast can go {LONGEST_HORIZON} years ahead."
        )
    return int(until - earliest)
