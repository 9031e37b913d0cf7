"""What a result keeps of the births: the wholes', the past, and what to say of them."""

import numpy as np
import pandas as pd

from fertjax.compute.columns import Columns
from fertjax.forecast.by_age.births.women import WomenCounts
from fertjax.forecast.by_age.surfaces import Surfaces
from fertjax.forecast.by_age.wholes import Wholes
from fertjax.rates.aggregation import look_like_totals
from fertjax.reading.populations import with_keys
from fertjax.results.driver import Frames
from fertjax.results.keys import named
from fertjax.wording import option_name

MOST_LEFT_OUT = 0.002
"""Of the women."""


def past_births(counts: WomenCounts, wholes: Wholes) -> Frames:
    """A whole has a figure for the years in which all its places have one."""
    past = pd.DataFrame({"population": counts.series, "year": counts.year, "births": counts.births})
    past = past.dropna().sort_values(["population", "year"], ignore_index=True)
    whole = pd.Series(wholes.whole[past["population"]], name="whole")
    sums = past[whole >= 0].groupby([whole, "year"])["births"].agg(["sum", "size"]).reset_index()
    sums = sums[sums["size"] == np.bincount(wholes.whole[wholes.whole >= 0])[sums["whole"]]]
    total = sums[["whole", "year", "sum"]].set_axis(["population", "year", "births"], axis=1)
    return {"_past_births": past, "_past_total_births": with_keys(wholes.keys, total)}


def total_births(
    parts: Columns,
    wholes: Wholes,
    keys: pd.DataFrame,
    surfaces: Surfaces,
    births: pd.DataFrame,
    level: float,
) -> Frames:
    """Also the populations that look like totals of others, whose births then count twice."""
    first = births.groupby("population")["mean"].first().reindex(range(len(keys)), fill_value=0)
    last = np.arange(len(keys)), surfaces.length - 1
    women = np.nan_to_num(surfaces.women[last])
    sizes = np.column_stack([women.sum(axis=1), (women * surfaces.rate[last]).sum(axis=1)])
    sizes = sizes if women.any() else np.column_stack([first, first])
    members = np.flatnonzero(wholes.whole >= 0)
    is_total = look_like_totals(keys, list(wholes.keys), sizes, wholes.whole, members)
    twice = members[(is_total | surfaces.is_aggregate)[members]]
    return {
        "total_births": with_keys(wholes.keys, wholes.births(parts, level)),
        "_counted_twice": pd.DataFrame({"population": twice}),
    }


def doubt_about_members(frames: Frames, wholes: Wholes, keys: pd.DataFrame) -> str:
    """For births that are given for a whole, and shared out among its places."""
    if "_counted_twice" not in frames:
        return ""
    women = frames["_sizes"]["women"] if "_sizes" in frames else pd.Series(1, keys.index)
    if len(twice := frames["_counted_twice"]["population"].to_numpy()):
        return (
            f"These look like totals of others, and take a share of the births too: "
            f"{named(keys, twice)}. Keep the parts alone, with {option_name('where')}."
        )
    if women[wholes.whole < 0].sum() > MOST_LEFT_OUT * women.sum():
        return (
            "These are left out of the whole, so the others share all its births: "
            f"{named(keys, np.flatnonzero(wholes.whole < 0))}."
        )
    return ""
