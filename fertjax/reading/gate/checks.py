"""The checks of each kind of rows."""

from collections.abc import Callable, Mapping, Sequence

from fertjax.reading.gate import changes, meanings, rows, values
from fertjax.reading.populations import Holds, Populations

CHECKS: Mapping[Holds, Sequence[Callable[[Populations], Populations]]] = {
    Holds.SCHEDULES: (
        meanings.refuse_other_events,
        values.check_schedules,
        changes.check_women,
        changes.check_rates,
        changes.check_levels,
    ),
    Holds.SURVEY_RATES: (),  # Ages are missing or thin by design, and have their own doubts.
    Holds.WOMEN: (changes.check_women,),
    Holds.SERIES: (values.check_series, changes.check_series),
    Holds.FIGURES: (rows.without_repeated_figures, values.check_figures, changes.check_figures),
    Holds.RECORDS: (),  # `rows.records_of` has checked them, where all their columns were at hand.
}


def checked(found: Populations) -> Populations:
    for check in CHECKS[found.holds]:
        found = check(found)
    return found
