"""Find places whose last year is not to be believed, as when its births are not all registered.

Every forecast starts from the whole's last year. Nothing after it can show that such a year was
passing, so it would move the forecasts of all the places.
"""

import numpy as np
from jaxtyping import Int
from scipy.special import pdtr, pdtrc

from fertjax.rates.observations import ScheduleGrid

EARLIER_YEARS = 3
ALLOWED_CHANGE, LEAST_CHANCE = 1.2, 1e-3
"""A place may change by this factor more than the others do. Beyond it, chance must be unlikely."""


def bad_last_years(
    cases: ScheduleGrid, members: Int[np.ndarray, "places years"], year: int
) -> dict[int, str]:
    """The doubts, by place. `members` has a column for each year, up to this last one."""
    recent = members[:, -1 - EARLIER_YEARS :]
    is_used = cases.opens_row[recent] & (recent >= 0)[:, :, None]
    women = np.where(is_used, cases.exposure[recent], 0.0)
    counts = np.where(is_used, cases.rate[recent], 0.0) * women
    earlier, earlier_women = counts[:, :-1].sum(axis=1), women[:, :-1].sum(axis=1)
    expected = (women[:, -1] * earlier / earlier_women.clip(1e-300)).sum(axis=1)
    places = np.flatnonzero(expected > 0)
    if len(places) < 2:
        return {}
    births = counts[:, -1].sum(axis=1, where=earlier_women > 0)[places]
    # No change at all has a vote too, which settles a whole of two places.
    expected = expected[places] * np.median([*births / expected[places], 1.0])
    # The earlier births are a count too, so both are scaled down to the precision of their ratio.
    kept = 1 / (1 + expected / earlier[places].sum(axis=1))
    too_few = pdtr(np.floor(kept * births), kept * expected / ALLOWED_CHANGE)
    too_many = pdtrc(np.ceil(kept * births).clip(1) - 1, kept * expected * ALLOWED_CHANGE)
    is_bad = (too_few < LEAST_CHANCE) | ((too_many < LEAST_CHANCE) & (births > expected))
    return {
        int(places[row]): (
            f"It has {births[row]:,.0f} births in {year}, where its past and the other places lead "
            f"one to expect {expected[row]:,.0f}, so that year was not used. Check that its "
            "births are complete. If the change is real, forecast this place alone."
        )
        for row in np.flatnonzero(is_bad)
    }
