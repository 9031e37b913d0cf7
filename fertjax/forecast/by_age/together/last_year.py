"""Find places whose last year is not to be believed, as when its births are not all registered.

Every forecast starts from the whole's last year. Nothing after it can show that such a year was
passing, so it would move the forecasts of all the places.
"""

import numpy as np
import pandas as pd
from scipy.special import pdtr, pdtrc

EARLIER_YEARS = 3
ALLOWED_CHANGE, LEAST_CHANCE = 1.2, 1e-3
"""A place may change by this factor more than the others do. Beyond it, chance must be unlikely."""
KEPT_BIRTHS = 0.5
"""A doubted year keeps its rows with so few births that the other years decide its rates."""


def without_bad_last_years(
    table: pd.DataFrame, years_back: np.ndarray
) -> tuple[pd.DataFrame, dict[int, str]]:
    """`table` has `whole`, `place`, `year`, `age`, `births` and `exposure`. Also the doubts."""
    is_last, is_earlier = years_back == 0, (years_back > 0) & (years_back <= EARLIER_YEARS)
    sums = table[is_earlier].groupby(["place", "age"])[["births", "exposure"]].sum()
    last = table[is_last].join((sums["births"] / sums["exposure"]).rename("rate"), ["place", "age"])
    last = last.assign(expected=last["rate"] * last["exposure"])
    places = last.dropna(subset="rate").groupby(["whole", "place"])[["births", "expected"]].sum()
    places = places.join(sums["births"].groupby("place").sum().rename("earlier"), "place")
    places = places[places["expected"] > 0]
    # No change at all has a vote too, which settles a whole of two places.
    ratios = (places["births"] / places["expected"]).groupby("whole")
    usual = ratios.transform(lambda own: np.median([*own, 1.0]) if len(own) > 1 else own.iloc[0])
    births, expected = places["births"], places["expected"] * usual
    # The earlier births are a count too, so both are scaled down to the precision of their ratio.
    kept = places["earlier"] / (places["earlier"] + expected)
    too_few = pdtr(np.floor(kept * births), kept * expected / ALLOWED_CHANGE)
    too_many = pdtrc(np.ceil(kept * births).clip(1) - 1, kept * expected * ALLOWED_CHANGE)
    is_bad = (too_few < LEAST_CHANCE) | ((too_many < LEAST_CHANCE) & (births > expected))
    table, doubts = table.astype({"births": float, "exposure": float}), {}
    for whole, place in places.index[is_bad]:
        own, seen, due = last[last["place"] == place], births[whole, place], expected[whole, place]
        share = KEPT_BIRTHS / due
        table.loc[own.index, "births"] = share * usual[whole, place] * own["expected"].fillna(0)
        table.loc[own.index, "exposure"] = share * own["exposure"]
        doubts[place] = (
            f"It has {seen:,.0f} births in {own['year'].iloc[0]}, where its past and the other "
            f"places lead one to expect {due:,.0f}, so that year was not used. Check that its "
            "births are complete. If the change is real, forecast this place alone."
        )
    return table, doubts
