"""What is usual for a trend, and for each kind of source. All sizes are on the log scale."""

import json
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.engine.arrays import namespace

SHIPPED = Path(__file__).with_name("prior.json")
FAMILIES = {
    "DHS": r"\b[a-z]{0,3}dhs|demographic and health|\bnfhs|\beds[a-z]{0,2}\b|\bendesa?\b",
    "MICS": r"\b[a-z]?mics|multiple indicator",
    "WFS": r"\bwfs|world fertility",
    "malaria or AIDS survey": r"\b(?:[a-z]?m|a)is\b|malaria",
    "sample registration": r"\bsv?rs\b|sample (?:vital )?regist",
    "census": r"census|\bcenso|recensement|zensus",
    "register": r"\b(?:c?vr|crvs)\b|regist|vital|civil",
    "estimate": r"estimat",
    "survey": r"\bsurv|encuesta|enqu[eê]te|\b(?:rhs|cps|lsms|pma|gfhs|papfam|papchild|whs)\b",
}
"""The first that matches a source's name is its family."""
INDIRECT = r"indirect|own.?child|reverse surviv|\bp/f\b|brass"
UNKNOWN = "unknown"
TREND_YEARS, DRIFT_YEARS = (45.0, 10.0, 2.5), 12.0
"""The lengths of the trend's three parts, and of a bias's wandering."""
SLOPE_YEARS, HIGH_TFR = 20.0, 4.0


class SourceKind(NamedTuple):
    bias: Any
    """Its usual value."""
    bias_scale: Any
    slope_scale: Any
    """Of the change in the bias over `SLOPE_YEARS`."""
    wander_sd: Any
    noise_scale: Any


class TrendPrior(NamedTuple):
    kinds: dict[str, SourceKind]
    trend_sds: list[list[float]]
    """For a TFR that is mostly under `HIGH_TFR`, and for one over it, which moves more smoothly."""
    yearly_change: float
    shared_sd: float
    """Of a bias that all of a population's untrusted sources have in common, and which wanders."""


def kind_of(name: str) -> str:
    text = re.sub(r"[_\d]+", " ", name.casefold())
    family = next((name for name, words in FAMILIES.items() if re.search(words, text)), None)
    return (
        f"{family}, {'indirect' if re.search(INDIRECT, text) else 'direct'}" if family else UNKNOWN
    )


def matern(times: Float[Any, " n"], length: float) -> Float[Any, "n n"]:
    """The correlation of order 3/2."""
    distance = 3**0.5 * abs(times[:, None] - times) / length
    return (1 + distance) * namespace(times).exp(-distance)


def trend_covariance(sds: Any, years: int) -> Float[np.ndarray, "years years"]:
    parts = zip(sds, TREND_YEARS, strict=True)
    return np.sum([sd**2 * matern(np.arange(1.0 * years), length) for sd, length in parts], axis=0)


@cache
def shipped() -> TrendPrior:
    saved = json.loads(SHIPPED.read_text("utf-8"))
    kinds = {name: SourceKind(**fields) for name, fields in saved["kinds"].items()}
    return TrendPrior(kinds, saved["trend_sds"], saved["yearly_change"], saved["shared_sd"])
