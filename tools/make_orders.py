"""Learn the priors of birth orders: `python -m tools.make_orders FILE`.

FILE has the Human Fertility Database's births by order and women by parity, with the keys country
and year.
"""

import json
import sys
from dataclasses import replace

import jax
import numpy as np

from fertjax.compute.chunks import in_parallel
from fertjax.latent.prior import Parameters
from fertjax.orders import grid
from fertjax.orders.prior import HIGHEST_LEARNT, SHIPPED, OrderPrior, name_of, terms_of
from fertjax.rates import learning
from fertjax.rates.together.series import SeriesLayout
from fertjax.reading.options import Reading
from tools.make_course import NOISE_SD, YEARS, learn_course
from tools.make_prior import vague

DIRECTIONS, SPREAD_DIRECTIONS = 6, 5
ROUNDS, SCHEDULE_ROUNDS, FEWEST_YEARS = 16, 3, 8
CREDIT = (
    "Human Fertility Database. Max Planck Institute for Demographic Research (Germany) and "
    "Vienna Institute of Demography (Austria). Period rates by order and parity, 2014."
)


def windows(keys):
    """Stretches of one country's years, counted back from its last. Short ones end in -1."""
    for _, years in keys.groupby("country"):
        for end in range(len(years), FEWEST_YEARS - 1, -YEARS):
            members = years.index[max(end - YEARS, 0) : end]
            yield np.pad(members, (0, YEARS - len(members)), constant_values=-1)


def learn_order(name, cases, members, rounds):
    schedule = vague()
    for _ in range(SCHEDULE_ROUNDS):
        schedule = learning.learn(cases, schedule, 1, women=np.inf)
    variances, directions = (
        x[..., -SPREAD_DIRECTIONS:] for x in np.linalg.eigh(schedule.covariance[0])
    )
    spread = (directions * np.sqrt(variances) * np.sign(directions.sum(axis=0))).T
    terms = tuple(
        replace(term, usual_sd=term.usual_sd[:DIRECTIONS]) if hasattr(term, "usual_sd") else term
        for term in terms_of(name)
    )
    prior, layout = (
        OrderPrior(schedule.mean[0], spread, Parameters.usual(terms, NOISE_SD), terms_of(name)),
        SeriesLayout.of(cases),
    )
    surface = prior.surface(layout, cases, np.arange(YEARS) - YEARS // 2.0)[0]
    return prior._replace(
        course=learn_course(surface, prior.course, layout.data(cases, members), rounds)
    )


def make_orders(table, lasts=range(2, HIGHEST_LEARNT + 1), rounds=ROUNDS):
    """The priors that tables with these last orders need."""
    series = {}
    for last in lasts:
        found, orders, _ = grid.read(table, Reading(last_order=last), None, None, None)
        for is_conditional, of_orders in enumerate(
            (orders.of_all_women(), orders.of_women_at_risk())
        ):
            series |= {name_of(n, n == last, is_conditional): x for n, x in enumerate(of_orders, 1)}
    members, names = np.array(list(windows(found.keys))), sorted(series)
    return dict(
        zip(
            names,
            in_parallel(lambda name: learn_order(name, series[name], members, rounds), names),
            strict=True,
        )
    )


def as_json(priors):
    orders = {
        name: {"mean": mean, "spread": spread, **course._asdict()}
        for name, (mean, spread, course, *_) in priors.items()
    }
    about = "For each birth order, the log rates at completed ages 10 to 54, and how they change."
    document = {"about": about, "learnt_from": [CREDIT]}
    document["orders"] = jax.tree.map(lambda values: values.round(4).tolist(), orders)
    return json.dumps(document, separators=(",", ":")).replace("]]},", "]]},\n") + "\n"


if __name__ == "__main__":
    SHIPPED.write_text(as_json(make_orders(sys.argv[1])), "utf-8")
