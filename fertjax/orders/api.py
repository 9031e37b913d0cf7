"""Estimate fertility by birth order."""

from typing import Unpack

import numpy as np
import pandas as pd

from fertjax.compute.batching import take
from fertjax.compute.columns import Columns, Indices, Tables, stack_tables
from fertjax.declarations import only, takes
from fertjax.engine.settings import Sampling
from fertjax.errors import check_whole, warn_of_data
from fertjax.options import DrawOptions, HiddenCountOptions, SamplingOptions
from fertjax.orders import grid
from fertjax.orders.estimating import OrdersTask
from fertjax.orders.labels import HIGHEST_ORDER
from fertjax.orders.measures import Measures
from fertjax.orders.options import OrdersOptions
from fertjax.orders.prior import priors_of_series, shipped
from fertjax.orders.result import OrderEstimate
from fertjax.orders.tables import BORN, OrderCases, unestimated, with_cohorts
from fertjax.orders.years import Timing, find_series, keys_together
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together.joint import JointEstimate
from fertjax.reading.options import Reading, Source, as_list
from fertjax.reading.populations import Holds, Populations
from fertjax.results.driver import Frames, run_job
from fertjax.results.execution import Execution
from fertjax.results.keys import arrange, caution_about_split
from fertjax.results.record import Record, hash_input
from fertjax.results.sampled import SampledJob
from fertjax.wording import option_name

LEAST_MATCHED = 0.5
"""Of a year's TFR. With women by parity for less, it gets no life table."""
LONE_YEAR = "It has no adjusted TFR, which needs the change of the mean ages over the years"
AT_AN_END = "Its adjusted TFR rests on the model's mean ages for the year beyond the data."


def _with_remarks_on_years(found: Populations, timing: Timing) -> Populations:
    is_survey = found.holds is Holds.SURVEY_RATES
    cure = f"give {option_name('years')}" if is_survey else "add other years"
    remarks = {f"{LONE_YEAR}: {cure}.": ~timing.has_other_years, AT_AN_END: timing.is_end}
    for remark, is_meant in remarks.items():
        found = found.with_remarks(dict.fromkeys(np.flatnonzero(is_meant).tolist(), remark))
    return found


class OrdersJob(SampledJob[OrderEstimate]):
    result = OrderEstimate

    def __init__(self, data: Source, options: OrdersOptions) -> None:
        if options["last_order"] is not None:
            check_whole("last_order", options["last_order"], 2, HIGHEST_ORDER)
        self.sampling, reading = Sampling.of(options), Reading.of(options).changed(together=True)
        found, orders, identity = grid.read(
            data, reading, options["ages"], options["exposure"], options["at_risk"]
        )
        together = keys_together(found, options["together"])
        where = arrange(found.keys, together)
        if caution := caution_about_split(
            found.keys, where.of_place, where.splitting, as_list(reading.by)
        ):
            warn_of_data(f"{found.source}: {caution}.")
        problems, timing = find_series(found, orders.totals, together, options["year_width"])
        found = _with_remarks_on_years(found, timing)
        if any((problem.members >= 0).sum() > 1 for problem in problems):
            found = found.with_notes(f"estimated together by {' and '.join(together)}")
        has_women = orders.women is not None
        self.cases = OrderCases(orders, timing, orders.matched > LEAST_MATCHED)
        self.joint = JointEstimate(self.cases, problems)
        self.measures = Measures(orders.last_order, has_women, bool(timing.starts_cohort.any()))
        self.priors = priors_of_series(shipped(), orders.last_order, has_women)
        women = pd.DataFrame({"women": orders.women.ravel()} if orders.women is not None else {})
        identity |= {
            "together": together,
            "women_by_parity": hash_input(women),
            **self.measures._asdict(),
        }
        for group in (HiddenCountOptions, DrawOptions, SamplingOptions):
            identity |= only(group, options)
        super().__init__(options, found, Record.of("orders", identity, found))

    def _run(self, execution: Execution, populations: Indices, with_draws: bool) -> Tables:
        task = OrdersTask(self.priors, self.sampling, self.measures, with_draws)
        return self.joint.run(execution.with_units_of(len(self.priors)), task, populations)

    def compute(self, execution: Execution) -> Tables:
        is_valid = self.cases.grid.is_valid
        parts = [unestimated(take(self.cases, ~is_valid), self.measures)]
        if is_valid.any():
            with_draws = self.wants_draws(self.measures.last_order * AGE_COUNT)
            parts.insert(0, self._run(execution, np.flatnonzero(is_valid), with_draws))
        return stack_tables(parts)

    def finish(self, tables: Tables) -> Frames:
        frames = super().finish(tables)
        if BORN in frames:
            frames["cohorts"] = with_cohorts(self.record, frames["cohorts"], frames[BORN])
        return frames

    def drawn_with(self, populations: Indices) -> Indices:
        return self.joint.series_of[populations]

    def draw_again(self, populations: Indices) -> Columns:
        return self._run(self.execution, populations, with_draws=True)["draws"]


@takes
def estimate_orders(data: Source, **options: Unpack[OrdersOptions]) -> OrderEstimate:
    """Estimate the rates of each birth order, and tell postponement from fewer children.

    It takes births or rates by order and age, with the order in a column or across the columns; or
    a survey's birth histories. With women by parity it also gives the life table's TFR, parity
    progression and childlessness.

    Returns
    -------
    OrderEstimate
        With ``rates()``, ``summary()``, ``cohorts()`` and ``status()``.

    Examples
    --------
    >>> orders = fj.estimate_orders("two_regions", where={"region": "North"})
    >>> year = orders.summary().query("year == 2020 and order == 'all'").set_index("parameter")
    >>> bool(year["lower"]["tempo_adjusted_tfr"] > year["upper"]["tfr"])
    True
    """
    return run_job(OrdersJob(data, options))
