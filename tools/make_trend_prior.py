"""Learn the prior of trends and sources: `python -m tools.make_trend_prior RAW_TFR_FILE`.

RAW_TFR_FILE has the figures that the UN gathered, as `rawTFR` of the R package bayesTFR has them.
Their biases and noise are measured against the UN's own series.
"""

import json
import sys

import numpy as np
import pandas as pd
from scipy import optimize, stats

import fertjax as fj
from fertjax.reading.options import Reading
from fertjax.reading.sources import read_table
from fertjax.trend import prior
from fertjax.trend.model import BIAS_DEGREES, NOISE_DEGREES

CREDIT = [
    "United Nations, DESA, Population Division: World Population Prospects 2022, and the figures "
    "behind World Population Prospects 2019, as the R package bayesTFR has them"
]
BORROWED, LEAST_SIZE = 10, 0.01
"""A kind's own sources are joined by so many that are like those of all kinds."""
UNKNOWN_WIDENING = 2.0
"""A source that does not say what it is may be worse than those that the UN chose to use."""


def raw_figures(path):
    return read_table(path, Reading()).frame.rename(columns={"country_code": "m49"})


def _t_scale(values, degrees):
    return np.median(np.abs(values)) / stats.t.ppf(0.75, degrees) if len(values) else 0.0


def _of_source(rows):
    """Its mean gap, and as far as its figures show them, its slope, wandering and noise."""
    time, gap = (rows["year"] - rows["year"].mean()) / prior.SLOPE_YEARS, rows["gap"].to_numpy()
    found = {"bias": np.median(gap), "slope": np.nan, "wander": np.nan, "noise": np.nan}
    if len(gap) >= 3:
        found["noise"] = np.sqrt(np.mean(np.diff(gap) ** 2) / 2)
    if len(gap) >= 6 and np.ptp(time) >= 0.75:
        found["slope"], level = np.polyfit(time, gap, 1)
        rest = gap - level - found["slope"] * time.to_numpy()
        found["wander"] = np.sqrt(max(np.mean(rest[1:] * rest[:-1]), 0))
    return pd.Series(found)


def _kind(sources, usual=None):
    known = {name: sources[name].dropna() for name in ("bias", "slope", "wander", "noise")}
    own = prior.SourceKind(
        known["bias"].median(),
        _t_scale(known["bias"] - known["bias"].median(), BIAS_DEGREES),
        _t_scale(known["slope"], BIAS_DEGREES),
        np.nan_to_num(np.sqrt((known["wander"] ** 2).mean())),
        np.nan_to_num(known["noise"].median()) * np.sqrt(1 - 2 / NOISE_DEGREES),
    )
    if usual is None:
        return own
    counts = np.array([len(known[name]) for name in ("bias", "bias", "slope", "wander", "noise")])
    blend = (counts * np.array(own) + BORROWED * np.array(usual)) / (counts + BORROWED)
    return prior.SourceKind(blend[0], *blend[1:].clip(LEAST_SIZE))


def _trend(world):
    """By maximum likelihood, from the yearly changes of the countries that have had no shock."""
    tfr = world.pivot_table("tfr", "m49", "year").to_numpy()
    changes, is_high = np.diff(np.log(tfr)), np.median(tfr, axis=1) > prior.HIGH_TFR
    is_calm, difference = np.abs(changes).max(axis=1) < 0.15, np.diff(np.eye(tfr.shape[1]), axis=0)

    def loss(log_sds, own):
        covariance = (
            difference @ prior.trend_covariance(np.exp(log_sds), tfr.shape[1]) @ difference.T
        )
        return -stats.multivariate_normal.logpdf(own - changes.mean(), cov=covariance).mean()

    kinds = (changes[is_calm & (is_high == high)] for high in (False, True))
    fits = (optimize.minimize(loss, np.log([0.4, 0.1, 0.02]), (own,)) for own in kinds)
    return [np.exp(fit.x).tolist() for fit in fits], changes.mean()


def learn(figures, world):
    series = dict(list(world.groupby("m49")))
    figures = figures[figures["m49"].isin(series)].sort_values(["m49", "year"])
    truth = [
        np.interp(own["year"], series[code]["year"] + 0.5, np.log(series[code]["tfr"]))
        for code, own in figures.groupby("m49")
    ]
    figures = figures.assign(gap=np.log(figures["tfr"]) - np.concatenate(truth))
    sources = figures.groupby(["m49", "source", "method"]).apply(_of_source).reset_index()
    sources["kind"] = (sources["source"] + " " + sources["method"]).map(prior.kind_of)
    usual = _kind(sources)
    kinds = {name: _kind(own, usual) for name, own in sources.groupby("kind")}
    kinds[prior.UNKNOWN] = prior.SourceKind(
        0.0, *(UNKNOWN_WIDENING * np.array(usual[1:3])), *usual[3:]
    )
    # What two sources of one country have in common.
    rest = (sources["bias"] - [kinds[name].bias for name in sources["kind"]]).clip(-0.2, 0.2)
    sums = rest.groupby(sources["m49"]).agg(["sum", "size", lambda own: (own**2).sum()])
    total, count, squares = sums.to_numpy().T
    shared = np.sqrt(max((total**2 - squares).sum(), 0) / (count * (count - 1)).sum())
    return prior.TrendPrior(kinds, *_trend(world), shared)


def main():
    learnt = learn(raw_figures(sys.argv[1]), fj.read_series("wpp2022"))
    document = {"learnt_from": CREDIT} | learnt._asdict()
    document["kinds"] = {name: own._asdict() for name, own in learnt.kinds.items()}
    rounded = json.loads(json.dumps(document), parse_float=lambda text: round(float(text), 4))
    prior.SHIPPED.write_text(json.dumps(rounded, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main()
