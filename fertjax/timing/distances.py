"""How far a sampler's draws are from those of a long run, and how far chance alone puts them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from fertjax.results.sampled import SampledResult
from fertjax.timing.problems import Fitter

REFERENCE_POPULATIONS, REFERENCE_DRAWS, REFERENCE_CHAINS = 4, 2500, 4
QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
CHANCE, SIMULATIONS = 0.99, 2000
COLUMNS = ("distance", "quantile_distance", "chance_distance")


class Marginal(NamedTuple):
    draws: Float[np.ndarray, " draws"]
    """Sorted."""
    ess: float


Marginals = dict[tuple[int, str], Marginal]
"""By population and parameter."""


def marginals_of(fit: SampledResult, populations: np.ndarray) -> Marginals:
    """Of the parameters that vary."""
    if not len(populations):
        return {}
    names, summary = pd.Index(fit._quantities().names), fit._record.tables["summary"]
    draws, found = dict(zip(populations.tolist(), fit._draws(populations), strict=True)), {}
    for row in summary[summary["population"].isin(populations)].itertuples():
        values = np.sort(draws[row.population][names.get_loc(row.parameter)], axis=None)
        found[row.population, row.parameter] = Marginal(values, np.fmin(row.ess, row.ess_tail))
    return found


class Reference(NamedTuple):
    marginals: Marginals
    samplers: str


def reference_of(fit: Fitter, size: int, seed: int) -> Reference:
    """NUTS, which owes nothing to our Hessians; or `auto`, where only that passes its checks."""
    long = {"chains": REFERENCE_CHAINS, "draws": REFERENCE_DRAWS, "warmup": None, "thin": None}
    size, long["seed"] = min(size, REFERENCE_POPULATIONS), seed + 1
    fits = {"nuts": fit(size, sampler="nuts", **long)}
    status = fits["nuts"].status()
    # A doubt about the data is no fault of the draws.
    chosen = {"nuts": np.array(status["r_hat"] <= 1.01)}
    if (status["status"] != "ok").any():
        fits["auto"] = fit(size, sampler="auto", **long)
        chosen["auto"] = np.array(
            (fits["auto"].status()["status"] == "ok") & (status["status"] != "ok")
        )
        chosen["nuts"] &= ~chosen["auto"]
    found: Marginals = {}
    for name, is_chosen in chosen.items():
        found |= marginals_of(fits[name], np.flatnonzero(is_chosen))
    varying = {
        key: marginal
        for key, marginal in found.items()
        if marginal.draws[0] < marginal.draws[-1] and marginal.ess > 0
    }
    return Reference(
        varying, ", ".join(name for name, is_chosen in chosen.items() if is_chosen.any())
    )


def _scores(
    values: Float[np.ndarray, " quantiles"], reference: Marginal
) -> Float[np.ndarray, " quantiles"]:
    """The normal scores of their ranks among the reference's draws."""
    below, up_to = (np.searchsorted(reference.draws, values, side) for side in ("left", "right"))
    return ndtri((below + up_to + 1) / 2 / (len(reference.draws) + 1))


def quantile_gap(found: Marginal, reference: Marginal) -> float:
    """For a normal posterior it is in sds, and no transformation of the parameter changes it."""
    scores = (
        _scores(np.quantile(marginal.draws, QUANTILES), reference)
        for marginal in (found, reference)
    )
    return float(np.abs(np.subtract(*scores)).max())


def chance_gap(pairs: list[tuple[Marginal, Marginal]]) -> float:
    """The largest `quantile_gap` that two exact samplers with these ESS stay under."""
    low, high = np.minimum.outer(QUANTILES, QUANTILES), np.maximum.outer(QUANTILES, QUANTILES)
    density = np.exp(-(ndtri(QUANTILES) ** 2) / 2) / np.sqrt(2 * np.pi)
    covariance = low * (1 - high) / np.outer(density, density)
    rng, largest = np.random.default_rng(0), np.zeros(SIMULATIONS)
    root = np.linalg.cholesky(covariance)
    for found, reference in pairs:
        gaps = np.abs(root @ rng.standard_normal((len(QUANTILES), SIMULATIONS))).max(axis=0)
        largest = np.maximum(largest, gaps * np.sqrt(1 / found.ess + 1 / reference.ess))
    return float(np.quantile(largest, CHANCE))


def distances(fit: SampledResult, reference: Reference) -> dict[str, float]:
    populations = np.intersect1d(
        [population for population, _ in reference.marginals], fit._valid()
    )
    found = marginals_of(fit, populations.astype(int))
    pairs = [
        (marginal, reference.marginals[key])
        for key, marginal in found.items()
        if key in reference.marginals
    ]
    if not pairs:
        return dict.fromkeys(COLUMNS, np.nan)
    with np.errstate(all="ignore"):
        moments = [
            abs(moment(short.draws) - moment(long.draws)) / long.draws.std()
            for short, long in pairs
            for moment in (np.mean, np.std)
        ]
        figures = (
            np.max(moments),
            np.max([quantile_gap(*pair) for pair in pairs]),
            chance_gap(pairs),
        )
    return dict(zip(COLUMNS, map(float, figures), strict=True))
