"""One reduced, seeded run of each job, on data whose truth is known.

Each returns the job's statuses, and for each quantity its estimates and intervals beside the truth.
"""

from unittest import mock

import numpy as np
import pandas as pd
from scipy import signal

import fertjax as fj
from benchmarks import census as censuses
from examples.own_model import districts, makeham
from tests.models import hierarchies
from tests.orders import tables as orders
from tests.rates import places, test_posterior
from tests.support import AGES, counts, hadwiger
from tests.surveys import simulation
from tests.trend import written_out
from tools import make_histories


def beside(rows, truth, estimate="mean"):
    scored = rows[[estimate, "lower", "upper"]].rename(columns={estimate: "estimate"})
    return scored.assign(truth=np.ravel(truth))


def of_parameter(result, name):
    summary = result.summary()
    return summary[summary["parameter"].str.split("[").str[0] == name]


def scored_parameters(fit, truth):
    return fit.status(), {name: beside(of_parameter(fit, name), truth[name]) for name in truth}


def joined(runs):
    statuses, quantities = zip(*runs, strict=True)
    return pd.concat(statuses), {
        name: pd.concat(own[name] for own in quantities) for name in quantities[0]
    }


def main_ages():
    world = fj.read_schedules("wpp2022").query("15 <= age < 50")
    return world[["m49", "year", "age", "age_width", "rate"]]


def curves():
    rng, within_the_year = np.random.default_rng(0), np.arange(0.05, 1, 0.1)
    a, b, c = (rng.uniform(*span, (1000, 1, 1)) for span in ((0.8, 3), (3, 4.5), (26, 32)))
    rates = hadwiger(AGES[:, None] + within_the_year, a, b, c).mean(axis=2)
    fit = fj.fit_schedules(counts(rates, 300))
    truth = {"tfr": rates.sum(axis=1), "b": b, "c": c}
    return scored_parameters(fit, truth)


def schedules():
    """Drawn from the prior, and seen in five-year groups."""
    rng = np.random.default_rng(0)
    truth = test_posterior.from_prior(700, rng)
    table = test_posterior.observed(truth, 5, 2000, rng)
    ids = test_posterior.plausible(table, 5)
    found = fj.estimate_rates(table[table["id"].isin(ids)])
    return found.status(), {
        "tfr": beside(of_parameter(found, "tfr"), truth[ids].sum(axis=1)),
        "rates": beside(found.rates(), truth[ids], "estimate"),
    }


def years_and_places():
    def one_table(seed):
        truth = places.varied_rates(6, seed)
        found = fj.estimate_rates(places.observed(truth, seed=seed), together=["year", "place"])
        return scored_parameters(found, {"tfr": truth.sum(axis=2)})

    return joined(map(one_table, range(10)))


def birth_orders():
    """The orders' level and timing wander together, as those of real countries do."""
    rng, usual = np.random.default_rng(0), orders.wide(300, None, range(2005, 2013))
    tables, truth = [], []
    for place in range(80):
        trends = signal.lfilter([1], [1, -0.8], rng.normal(0, 0.016, (2, 18)))[:, 10:]
        level, tilt = (trends + rng.normal(0, 0.012, trends.shape)).cumsum(axis=1).repeat(35, 1)
        births = usual[orders.BIRTHS].mul(np.exp(level + tilt * (usual["age"] - 28) / 7), axis=0)
        truth.append(orders.true_periods(usual.assign(**births)).assign(place=place))
        tables.append(usual.assign(**births.apply(rng.poisson), place=place))
    found = fj.estimate_orders(pd.concat(tables))
    scored = found.summary().merge(pd.concat(truth)).query("order == 'all'").groupby("parameter")
    names = "tfr", "tempo_adjusted_tfr", "childlessness"
    return found.status(), {
        name: beside(rows, rows["truth"]) for name, rows in scored if name in names
    }


def years_of_one_place():
    """The UN's rates are the truth, and each country stands alone, with many women."""
    world = main_ages().query("year > 2005")
    world = world[world["m49"].isin(world["m49"].unique()[::5])].sort_values(["m49", "year", "age"])
    births = np.random.default_rng(0).poisson(15_000 * world["rate"])
    table = world.drop(columns="rate").assign(births=births, exposure=15_000)
    found = fj.estimate_rates(table, together="year")
    truth = world["rate"].to_numpy().reshape(-1, 7)
    return scored_parameters(found, {"tfr": 5 * truth.sum(axis=1)})


def census():
    """Half of the countries are scored, with histories that are learnt from the others."""
    keys, *past = make_histories.censuses()
    is_scored = (keys.groupby("m49").ngroup() % 2 == 0).to_numpy()
    scored, others = ([own[rows] for own in (keys, *past)] for rows in (is_scored, ~is_scored))
    table, truth = censuses.simulated(*scored, range(1987, 2022, 3))
    histories = make_histories.learn(*others)
    with mock.patch("fertjax.rates.census.completeness.shipped", return_value=histories):
        found = censuses.estimated(table)
    return scored_parameters(found, {"tfr": truth["tfr"]})


def birth_histories():
    """Surveys whose clusters differ in fertility, each one a group of the same table."""
    surveys = (simulation.survey(1000, 1405, seed, cluster_sd=0.4) for seed in range(400))
    women = pd.concat(own.assign(round=number) for number, own in enumerate(surveys))
    women["v001"] += 1000 * women["round"]
    totals = pd.DataFrame(fj.tabulate_births(women, by="round").attrs["totals"])
    rows = totals.eval("lower = tfr - 1.96 * tfr_se").eval("upper = tfr + 1.96 * tfr_se")
    truth = simulation.true_tfr([2014, 2015, 2016]).mean()
    return None, {"tfr": beside(rows, np.full(len(rows), truth), "tfr")}


def own_model():
    table, truth = districts(800)
    fit = fj.fit_model(makeham, table, by="place")
    return scored_parameters(fit, truth)


def hierarchy():
    """Written centred, and drawn from its prior."""
    rng, count = np.random.default_rng(0), 600
    mean, sd = rng.normal(0, 5, (count, 1)), abs(2 * rng.standard_cauchy((count, 1)))
    effect = rng.normal(mean, sd, (count, hierarchies.GROUPS))
    place = np.arange(count).repeat(hierarchies.GROUPS)
    table = pd.DataFrame({"place": place, "y": rng.normal(effect).ravel()})
    fit = fj.fit_model(hierarchies.centred, table, by="place")
    return scored_parameters(fit, {"mean": mean, "sd": sd, "effect": effect})


def trend():
    """Half have a high TFR and half a low one. The survey is trusted, and stops early."""
    rng, years = np.random.default_rng(0), np.arange(1990, 2016)
    dates = {"DHS": years[:16:3], "Census": years[::8], "Register": years[1::2]}
    design = pd.concat(pd.DataFrame({"year": own, "source": name}) for name, own in dates.items())
    tables, truth = zip(
        *(
            written_out.simulated(design.assign(place=place), "DHS", rng, (2, 6)[place % 2])
            for place in range(120)
        ),
        strict=True,
    )
    found = fj.estimate_tfr(pd.concat(tables), trusted="DHS")
    return found.status(), {"tfr": beside(found.tfr(), truth, "median")}


def scored_forecast(rows, later, name):
    rows = rows.merge(later, validate="one_to_one")
    return beside(rows, rows[name], "median")


def arima():
    """Log TFRs whose changes are an ARMA(1, 1)."""
    rng, years = np.random.default_rng(0), np.arange(1960, 2016)
    changes = signal.lfilter([1, 0.3], [1, -0.5], rng.normal(-0.002, 0.015, (600, len(years))))
    index = pd.MultiIndex.from_product([range(600), years], names=["place", "year"])
    table = pd.DataFrame({"tfr": 3 * np.exp(changes.cumsum(axis=1)).ravel()}, index).reset_index()
    found = fj.forecast_tfr(table.query("year <= 2010"), order=(1, 1, 1), log=True, horizon=5)
    return found.status(), {"tfr": scored_forecast(found.forecast(), table, "tfr")}


def pooled_forecast():
    world = fj.read_series("wpp2022")[["m49", "year", "tfr"]]

    def from_origin(origin):
        found = fj.forecast_tfr(world[world["year"] <= origin])
        return found.status(), {"tfr": scored_forecast(found.forecast(), world, "tfr")}

    return joined(map(from_origin, (2001, 2011)))


def forecast_by_age():
    """The UN's rates of every country, with made-up women whose future is known."""
    world = main_ages()
    later = world.query("2001 < year <= 2011").assign(women=20_000)
    women = later[["m49", "year", "age", "women"]]
    found = fj.forecast_schedules(world.query("year <= 2001"), future_women=women)
    later["births"] = np.random.default_rng(0).poisson(later["rate"] * later["women"])
    sums = later.eval("tfr = 5 * rate").groupby(["m49", "year"])[["tfr", "births"]].sum()
    return found.status(), {
        "tfr": scored_forecast(found.forecast(), sums.reset_index(), "tfr"),
        "rates": scored_forecast(found.rates(), later, "rate"),
        "births": scored_forecast(found.births(), sums.reset_index(), "births"),
    }


def forecast_of_places():
    """Each country's rates, shared among six small places whose levels drift apart.

    Its 95% bands are cautious and hold nearly all, so the bands of 50% are scored.
    """
    world = main_ages().query("1985 < year <= 2011")

    def one_country(m49):
        rng, whole = np.random.default_rng(m49), world[world["m49"] == m49]
        levels = rng.normal(0, 0.12, (6, 1)) + rng.normal(0, 0.015, (6, 26)).cumsum(axis=1)
        table = pd.DataFrame({"place": range(6)}).merge(whole[["year", "age", "rate"]], "cross")
        table["tfr"] = 5 * table.pop("rate") * np.exp(levels - levels.mean(axis=0)).repeat(7)
        table = table.assign(births=rng.poisson(400 * table["tfr"]), exposure=2000)
        past = table.query("year <= 2001").drop(columns="tfr")
        found = fj.forecast_schedules(past, together="place", level=0.5)
        sums = table.groupby(["place", "year"], as_index=False)["tfr"].sum()
        return found.status(), {"tfr": scored_forecast(found.forecast(), sums, "tfr")}

    return joined(map(one_country, world["m49"].unique()[::48].tolist()))


def age_period_cohort():
    def one_survey(seed):
        women = fj.simulate_apc(seed=seed)
        fit = fj.fit_apc(women, outcome="using", model="GAPC")
        cells = women.assign(age=women["age"] // 5 * 5).drop_duplicates(["year", "age"])
        rows = fit.predict(cells)
        return fit.status(), {"prevalence": beside(rows, cells["probability"], "prevalence")}

    return joined(map(one_survey, range(40)))
