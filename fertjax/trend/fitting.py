"""Estimate the trends of one chunk of populations."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.compute import devices
from fertjax.compute.batching import stacked, take, to_device
from fertjax.compute.blocks import cpu_block
from fertjax.compute.columns import Tables, of_population, stack_tables
from fertjax.engine import tables
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.randomness import child, random_keys
from fertjax.engine.reduction import Derived, Posteriors, Request, run_sampler
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import Verdicts, judge
from fertjax.trend.model import NOISE_DEGREES, OF_SOURCES, Figures, sample_thinned_by, sample_trend
from fertjax.trend.prior import HIGH_TFR, UNKNOWN, SourceKind, TrendPrior, trend_covariance
from fertjax.trend.reading import MOST_FIGURES, MOST_YEARS
from fertjax.wording import option_name

PADDED_FIGURES = (32, 64, 96, 128, 192, 256, 400, 640, MOST_FIGURES)
PADDED_YEARS, SOURCE_STEP = (72, 144, MOST_YEARS), 18
THINNING = (1, 3, 9, 27)
LEVEL_VARIANCE, LEAST_NOISE = 1.0, 0.01
"""The level of the trend is left to the figures. No figure is better than that, whatever its
standard error."""
RECENT_YEARS = 30
"""The joint uncertainty of so many is kept, for forecasts."""
USUAL_BIASES = "No source is trusted, so the level rests on the usual biases of their kinds."
MOST_TRUSTED_GAP = 0.1


def _no_anchor(why: str) -> str:
    return (
        f"Nothing here fixes the level: no source is trusted, and {why}. The interval allows "
        "for the "
        "biases that such sources usually have. Name an unbiased source with "
        f"{option_name('trusted')}, or add one."
    )


def _cure() -> str:
    return f"a larger {option_name('thin')}, or say which sources are trusted"


class TrendCase(NamedTuple):
    """One population."""

    population: int
    label: str
    problem: str
    figures: pd.DataFrame
    sources: pd.DataFrame

    @property
    def years(self) -> np.ndarray:
        return np.arange(int(self.figures["date"].min()), int(self.figures["date"].max()) + 1)

    @property
    def is_high(self) -> bool:
        return bool(self.figures["tfr"].median() > HIGH_TFR)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The padded numbers of years, sources and figures."""
        years = min(size for size in PADDED_YEARS if size >= len(self.years) + 2)
        figures = min(size for size in PADDED_FIGURES if size >= len(self.figures))
        return years, -(-len(self.sources) // SOURCE_STEP) * SOURCE_STEP, figures


def _padded(values: object, size: int) -> np.ndarray:
    array = np.asarray(values, float)
    return np.pad(array, (0, size - len(array)))


def figures_of(case: TrendCase, prior: TrendPrior) -> Figures:
    """The grid of years starts one before the first figure's."""
    (years, sources, size), rows = case.shape, case.figures
    source, is_free = rows["source"].to_numpy() - case.sources.index[0], ~case.sources["trusted"]
    usual = np.array([prior.kinds.get(name, prior.kinds[UNKNOWN]) for name in case.sources["kind"]])
    usual[~is_free, :-1] = 0
    kinds, time = SourceKind(*usual.T), rows["date"].to_numpy() - case.years[0] + 0.5
    value = np.log(rows["tfr"].to_numpy()) - kinds.bias[source]
    start = np.median(value - prior.yearly_change * time)
    stated = ((rows["standard_error"] / rows["tfr"]) ** 2 + LEAST_NOISE**2).to_numpy()
    noise = np.where(
        np.isnan(stated), kinds.noise_scale[source] ** 2, stated * (1 - 2 / NOISE_DEGREES)
    )
    return Figures(
        value=_padded(value - start - prior.yearly_change * time, size),
        time=_padded(time, size),
        noise=_padded(noise, size),
        member=1.0 * (_padded(source + 1, size) == 1 + np.arange(sources)[:, None]),
        kinds=SourceKind(*(_padded(values, sources) for values in kinds)),
        shared_sd=_padded(prior.shared_sd * is_free, sources),
        prior_mean=start + prior.yearly_change * np.arange(years),
    )


def _varies(case: TrendCase) -> np.ndarray:
    (years, sources, _), is_free = case.shape, ~case.sources["trusted"].to_numpy()
    dates = case.figures.groupby("source")["date"].nunique().reindex(case.sources.index).to_numpy()
    of_sources = is_free & (dates > 0), is_free & (dates > 1), dates > 0
    of_years = _padded([0, *np.ones(len(case.years))], years)
    return (
        np.concatenate([of_years, *(_padded(of_source, sources) for of_source in of_sources)]) > 0
    )


def recent_moments(draws: Float[jax.Array, "quantity chains draws"], rows: jax.Array) -> tuple:
    """The mean and the covariance of the log TFR in these rows."""
    logs = jax.numpy.log(draws[rows]).reshape(len(rows), -1)
    return logs.mean(axis=1), jax.numpy.cov(logs)


def _note_doubts(verdicts: Verdicts, row: int, case: TrendCase, tfr: np.ndarray) -> None:
    sources, figures = case.sources.loc[case.figures["source"].unique()], case.figures
    if not sources["trusted"].any():
        if len(sources) == 1:
            verdicts.doubt(row, _no_anchor("there is no other to check this one by"))
        elif (sources["kind"] == UNKNOWN).all():
            verdicts.doubt(row, _no_anchor("none is of a kind that fertjax knows"))
        elif not verdicts.message[row]:
            verdicts.message[row] = USUAL_BIASES
    if figures["date"].max() - figures["date"].min() < 1 < len(case.years) + len(figures) - 1:
        verdicts.doubt(row, "All its figures are of one year, so they show no trend.")
    gaps = np.log(figures["tfr"] / np.interp(figures["date"], case.years + 0.5, tfr))
    noise = (figures["standard_error"] / figures["tfr"]).fillna(0)
    trusted = gaps.groupby(figures["source"]).agg(["median", "size"])
    # One figure can lie further off by chance than the median of several.
    alone = np.maximum(2 * MOST_TRUSTED_GAP, 3 * noise.groupby(figures["source"]).max())
    limits = np.where(trusted["size"] > 1, MOST_TRUSTED_GAP, alone)
    if ((trusted["median"].abs() > limits) & sources["trusted"].sort_index()).any():
        verdicts.doubt(
            row,
            f"A trusted source lies over {MOST_TRUSTED_GAP:.0%} from the trend, so the trusted "
            "ones cannot all be unbiased: trust fewer.",
        )


@dataclass(frozen=True)
class TrendTask:
    prior: TrendPrior
    sampling: Sampling

    def __call__(self, cases: list[TrendCase]) -> Tables:
        valid, faulty = ([case for case in cases if bool(case.problem) == n] for n in (False, True))
        populations = np.array([case.population for case in faulty], int)
        parts = [
            {"status": tables.invalid_status(populations, [case.problem for case in faulty], [])}
        ]
        alike: dict[Any, list[TrendCase]] = {}
        for case in valid:
            alike.setdefault((case.shape, case.is_high), []).append(case)
        for group in alike.values():
            parts += self._estimate(group)
        return stack_tables(parts)

    def _sample(self, cases: list[TrendCase]) -> Posteriors:
        sampling, (years, sources, _) = self.sampling, cases[0].shape
        data = stacked(figures_of(case, self.prior) for case in cases)
        sds = self.prior.trend_sds[cases[0].is_high]
        root = np.linalg.cholesky(trend_covariance(sds, years) + LEVEL_VARIANCE)
        varies = np.array([_varies(case) for case in cases])
        recent = np.array(
            [(len(case.years) + np.arange(1 - RECENT_YEARS, 1)).clip(1) for case in cases]
        )
        # The level of a source's noise mixes slowly, and is given without an interval.
        judged = varies & (np.arange(varies.shape[1]) < years + 2 * sources)
        request = Request(
            sampling.level, False, None, (Derived(recent_moments, (), (recent,)),), varies, judged
        )
        keys, data = random_keys(sampling.seed, [case.label for case in cases]), to_device(data)
        mapping: dict[str, Any] = {"shared": (root,), "block": cpu_block(1)}

        def attempt(number: int, rows: Subset) -> Outcome:
            thin, wanted = THINNING[number] * (sampling.thin or 1), request.of(rows)
            inputs = take((data, child(keys, number)), rows)
            if devices.on_accelerator():
                sampler, static = sample_thinned_by, (thin, sampling.for_compiler)
                return rows, run_sampler(sampler, "gibbs", static, inputs, wanted, **mapping)
            inputs, compiled_in = (*inputs, np.full(len(rows), thin)), (sampling.for_compiler,)
            return rows, run_sampler(sample_trend, "gibbs", compiled_in, inputs, wanted, **mapping)

        attempts = (partial(attempt, number) for number in range(len(THINNING)))
        return until_settled(attempts, len(cases), sampling, request)

    def _estimate(self, cases: list[TrendCase]) -> list[Tables]:
        found = self._sample(cases)
        verdicts, parts = judge(found.checks, self.sampling, _cure()), []
        for row, case in enumerate(cases):
            (years, sources, _), summary = case.shape, take(found.summary, row)
            tfr = take(summary, slice(1, 1 + len(case.years)))
            of_sources = jax.tree.map(
                lambda values, n=years: values[n:].reshape(len(OF_SOURCES), -1), summary
            )
            bias, drift, noise = (take(of_sources, (n, slice(len(case.sources)))) for n in range(3))
            varies = _varies(case)[years:].reshape(3, sources)[:, : len(case.sources)]
            is_known = np.where(varies[2], 1.0, np.nan)
            _note_doubts(verdicts, row, case, tfr.median)
            mean, covariance = take((found.derived or [])[0], row)
            columns = {
                "tfr": {"year": case.years}
                | {n: getattr(tfr, n) for n in ("mean", "median", "lower", "upper")},
                "sources": {
                    "bias": bias.median * varies[0] * is_known + 0.0,
                    "lower": bias.lower * varies[0] * is_known + 0.0,
                    "upper": bias.upper * varies[0] * is_known + 0.0,
                    "drift": np.where(
                        varies[0] & ~varies[1], np.nan, drift.median * varies[1] * is_known + 0.0
                    ),
                    "noise": noise.median * is_known,
                },
                "_recent": {"mean": mean}
                | {f"with_{n}": column for n, column in enumerate(covariance)},
            }
            parts.append(of_population(case.population, columns))
        populations = np.array([case.population for case in cases])
        return [*parts, {"status": tables.status_columns(populations, verdicts, found.checks, {})}]
