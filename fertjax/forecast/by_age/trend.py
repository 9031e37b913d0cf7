"""Where a schedule is heading: one regression for each of a few horizons h, over all populations.

With s the square root of the rates in the year T,

    s(T + h, age) - s(T, age) = sum_k b_k(h, age) x_k(T, age) + a Laplace error.

The terms x are the schedule, its recent changes, its shift to later ages, its distance from all
populations' mean, and their products with the volatility and the level. Each b_k is a quadratic
spline in age with a normal prior. `interpolation` joins the horizons into one smooth course.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.compute.chunks import in_parallel
from fertjax.engine.arrays import namespace
from fertjax.forecast.by_age.surfaces import AGE_COUNT, AGES, Surfaces

HORIZONS = np.array([1, 3, 6, 10, 15, 22, 30])
NEAR_HORIZONS, SETTLING_YEARS = 4, 20.0
"""After so many horizons the change slows down, and ends as if it had gone on for these years."""
LARGEST_SHIFT = 0.4
"""Of the mean age at birth, in a year."""
LAGS = (0, 1, 2, 3, 5, 10)
KNOTS = (10, 17, 22, 27, 32, 37, 43, 55)
HALF_LIFE = 15.0
"""An example counts half as much for each such span between its outcome and the present."""
RIDGE, PRODUCTS_RIDGE = 0.01, 0.03
"""The prior precision of a term, and of its product with the level, as shares of the data's."""
BASIC_TERMS, FIRST_PRODUCT = 16, 19
WIDE_LEVELS = 0.35
"""Examples whose log TFRs have a smaller sd get only the basic terms. They come from one stage
of the transition, and the others would be fitted to its accidents."""
REWEIGHTINGS = 6
FEWEST_EXAMPLES, LEAST_PAST_YEARS = 150, 5
INDEPENDENT_AGES = 7
"""The errors of one schedule are worth about this many independent ones."""

Terms = Float[np.ndarray, "ages origins terms"]


class Origins(NamedTuple):
    """Years of a population from which its future is forecast, or learnt."""

    roots: Float[np.ndarray, "origins ages"]
    terms: Float[np.ndarray, "origins ages terms"]
    level: Float[np.ndarray, " origins"]
    """The centred log TFR."""
    volatility: Float[np.ndarray, " origins"]
    roughness: Float[np.ndarray, " origins"]


class Examples(NamedTuple):
    origins: Origins
    change: Float[np.ndarray, "origins horizons ages"]
    """NaN where it was not observed."""
    weight: Float[np.ndarray, "origins horizons"]


@cache
def _smoother() -> Float[np.ndarray, "ages ages"]:
    weights = np.exp(-0.5 * (AGES[:, None] - AGES) ** 2)
    return weights / weights.sum(axis=0)


@cache
def spline_basis() -> Float[np.ndarray, "ages splines"]:
    from scipy.interpolate import BSpline

    return BSpline.design_matrix(
        AGES + 0.5, [KNOTS[0]] * 2 + list(KNOTS) + [KNOTS[-1]] * 2, 2
    ).toarray()


class MeanSchedule(NamedTuple):
    """The root of all populations' mean schedule, by year."""

    first_year: int
    roots: Float[np.ndarray, "years ages"]

    @classmethod
    def of(cls, surfaces: Surfaces) -> "MeanSchedule":
        first = surfaces.first_year
        time = np.arange(first.min(), surfaces.last_year.max() + 1)[:, None] - first
        rate = surfaces.rate[np.arange(len(first)), time.clip(0, surfaces.length - 1)]
        return cls(int(first.min()), np.sqrt(rate.mean(axis=1, where=(time >= 0)[:, :, None])))

    def at(self, year: Int[np.ndarray, " origins"]) -> Float[np.ndarray, "origins ages"]:
        return self.roots[(year - self.first_year).clip(0, len(self.roots) - 1)]


def log_volatility(volatility: Float[np.ndarray, " origins"]) -> Float[np.ndarray, " origins"]:
    """Finite for a perfectly smooth past, and near 0 for a typical country."""
    return namespace(volatility).log(volatility + 0.002) + 4.7


def origins_of(
    surfaces: Surfaces,
    mean_schedule: MeanSchedule,
    series: Int[np.ndarray, " origins"],
    time: Int[np.ndarray, " origins"],
) -> Origins:
    """The terms x of the module's regression, for these series at these years.

    Levels and paces are clipped to what countries have shown, so that no term is extrapolated.
    """
    past = dict(
        zip(
            LAGS,
            np.sqrt(surfaces.rate[series, (time - np.array(LAGS)[:, None]).clip(0)]),
            strict=True,
        )
    )
    smooth, now = _smoother(), past[0]
    log_tfr = {
        lag: np.log((roots**2).sum(axis=1, keepdims=True) + 0.01) for lag, roots in past.items()
    }
    level = log_tfr[0].clip(-0.3, 2.1) - 0.8

    def moved(a: int, b: int) -> np.ndarray:
        return (past[a] - past[b]) @ smooth

    paces = [(log_tfr[0] - log_tfr[lag]).clip(-0.08 * lag**0.7, 0.08 * lag**0.7) for lag in (1, 5)]
    bends = np.abs(np.diff([past[lag] @ smooth for lag in range(4)], 2, axis=0)).mean(axis=0)
    bends += np.abs(moved(0, 5) - moved(5, 10)) / 10
    volatility, roughness = (
        (np.abs(x) * now).sum(axis=1) / (now**2).sum(axis=1).clip(0.01)
        for x in (bends, (now - past[1]) - moved(0, 1))
    )
    mean_age = {
        lag: (roots**2 @ AGES / (roots**2).sum(axis=1).clip(1e-9))[:, None]
        for lag, roots in past.items()
    }
    # What each root would gain if the schedule went on moving along the ages.
    postponement = [
        -np.gradient(now @ smooth, axis=1)
        * (mean_age[a] - mean_age[b]).clip(-LARGEST_SHIFT * (b - a), LARGEST_SHIFT * (b - a))
        for a, b in ((0, 2), (2, 10))
    ]
    recent = [moved(0, 1), moved(1, 3), *(now * pace for pace in paces)]
    older = [moved(3, 5), moved(5, 10), now - (now + past[1] + past[2]) @ smooth / 3]
    gap = mean_schedule.at(surfaces.first_year[series] + time) - now @ smooth
    volatility_score = np.tanh(log_volatility(volatility))[:, None]
    varying = [*recent, *older, gap, *(term * volatility_score for term in recent + older)]
    terms = [now, now * level, *postponement, *varying, *(term * level for term in varying)]
    return Origins(now, np.stack(terms, axis=2), level[:, 0], volatility, roughness)


def examples_of(
    surfaces: Surfaces,
    mean_schedule: MeanSchedule,
    weights: Float[np.ndarray, " series"],
    present: int,
    latest: int,
    step: int,
) -> Examples:
    """From every `step`-th year with some past, and with outcomes up to the year `latest`."""
    is_seen = np.asarray(surfaces.seen.any(axis=2))
    year = surfaces.first_year[:, None] + np.arange(is_seen.shape[1])
    is_due = (present - year + np.arange(len(year))[:, None]) % step == 0
    has_past = np.arange(is_seen.shape[1]) >= LEAST_PAST_YEARS
    series, time = np.nonzero(
        is_seen
        & has_past
        & is_due
        & (weights > 0)[:, None]
        & (year < np.minimum(surfaces.last_year, latest)[:, None])
    )
    origins, ahead = origins_of(surfaces, mean_schedule, series, time), time[:, None] + HORIZONS
    cell = (series[:, None], ahead.clip(0, is_seen.shape[1] - 1))
    outcome_year = year[series, time, None] + HORIZONS
    is_known = (ahead < surfaces.length[series, None]) & is_seen[cell] & (outcome_year <= latest)
    change = np.where(
        surfaces.seen[cell] & is_known[:, :, None],
        np.sqrt(surfaces.rate[cell]) - origins.roots[:, None],
        np.nan,
    )
    weight = (
        step
        * weights[series, None]
        * is_known
        * 0.5 ** (np.maximum(present - outcome_year, 0) / HALF_LIFE)
    )
    return Examples(origins, change, weight)


class Trend(NamedTuple):
    """For the horizons that had enough examples."""

    coefficients: Float[np.ndarray, "horizons splines terms"]
    root: Float[np.ndarray, "horizons size size"]
    """R with R R' their posterior covariance, in the normal approximation at the mode."""

    def changes(
        self, terms: Float[np.ndarray, "origins ages terms"]
    ) -> Float[np.ndarray, "origins horizons ages"]:
        used = terms[:, :, : self.coefficients.shape[2]]
        return np.einsum("nak,hak->nha", used, spline_basis() @ self.coefficients, optimize=True)


class RegressionSums(NamedTuple):
    """What some examples contribute to one horizon's regression. Those of two sets add up."""

    examples: Any = 0
    weight: Any = 0.0
    """Of the examples."""
    cell_weight: Any = 0.0
    """Of their single ages."""
    error: Any = 0.0
    """The weighted sum of the absolute residuals."""
    sizes: Any = 0.0
    """Each term's weighted sum of squares, which scales its prior."""
    gram: Any = 0.0
    """With `right_side`, the normal equations of the loss's quadratic approximation at its mode."""
    right_side: Any = 0.0
    surplus: Any = 0.0
    """What the reweighted squares add to that curvature. They overstate it about twice."""


class Evidence(NamedTuple):
    """Examples reduced to their sums, so that a later fit can add its own to them."""

    terms: int
    """How many of the terms are used."""
    horizons: list[RegressionSums]


def _normal_equations(
    terms: Terms, change: np.ndarray, weight: np.ndarray
) -> tuple[Float[np.ndarray, "size size"], Float[np.ndarray, "splines terms"]]:
    basis, count = spline_basis(), terms.shape[2]
    splines, products, pulls = basis.shape[1], [], []
    for of_age, outcome, root in zip(terms, change, np.sqrt(weight), strict=True):
        scaled = of_age * root[:, None]  # An age at a time, which stays in the cache.
        products.append(scaled.T @ scaled)
        pulls.append((outcome * root) @ scaled)
    pairs = (basis[:, :, None] * basis[:, None]).reshape(AGE_COUNT, -1)
    gram = pairs.T @ np.reshape(products, (AGE_COUNT, -1))
    gram = gram.reshape(splines, splines, count, count).transpose(0, 2, 1, 3)
    return gram.reshape(splines * count, -1), basis.T @ np.array(pulls)


def _regress(
    terms: Terms, change: np.ndarray, weight: np.ndarray, others: RegressionSums
) -> tuple[Float[np.ndarray, "splines terms"], Float[np.ndarray, "size size"], RegressionSums]:
    """The mode, by iteratively reweighted least squares; its precision for one independent error;
    and the sums, which are those of these examples alone if there are no `others`.
    """
    basis, cell_weight = spline_basis(), weight.sum() + others.cell_weight
    # The prior's scale follows each term's own size.
    sizes = (basis**2).mean(axis=1) @ np.einsum(
        "an,ank,ank->ak", weight, terms, terms
    ) + others.sizes
    shares = np.where(np.arange(len(sizes)) < FIRST_PRODUCT, RIDGE, PRODUCTS_RIDGE)
    ridge = np.diag(np.tile(shares * sizes + 1e-12, basis.shape[1]))
    # The first step is plain least squares.
    typical = others.error / others.cell_weight if others.examples else 1.0
    residual = np.full_like(change, typical)
    for _ in range(REWEIGHTINGS):
        error = (weight * np.abs(residual)).sum() + others.error
        typical = error / cell_weight + 1e-6
        reweighted = weight / np.maximum(np.abs(residual), 0.2 * typical)
        gram, right_side = _normal_equations(terms, change, reweighted)
        gram, right_side = gram + others.gram, right_side + others.right_side
        penalised = typical * gram + ridge
        coefficients = np.linalg.solve(penalised, typical * right_side.ravel()).reshape(
            right_side.shape
        )
        residual = change - (terms @ (basis @ coefficients)[:, :, None])[:, :, 0]
    # Only residuals in the loss's quadratic middle give it curvature.
    share = reweighted.sum(where=np.abs(residual) < 0.2 * typical) / (reweighted.sum() + 1e-300)
    surplus = (1 - share) * gram
    right_side = right_side - (surplus @ coefficients.ravel()).reshape(right_side.shape)
    sums = RegressionSums(0, 0.0, cell_weight, error, sizes, gram - surplus, right_side, surplus)
    precision = penalised + typical * others.surplus
    return coefficients, precision / (cell_weight * 2 * typical**2 + 1e-300), sums


def fit_trend(examples: Examples, others: Evidence | None = None) -> tuple[Trend | None, Evidence]:
    """The trend of these examples and the `others`, or None if there is too little to learn from;
    and, for a fit without `others`, its evidence.
    """
    origins = examples.origins
    # An error in a root, times this, is one in the rate as a share of the TFR.
    importance = (origins.roots + 0.02) / (origins.roots**2).sum(axis=1, keepdims=True).clip(0.5)
    is_wide = len(origins.level) and origins.level.std() > WIDE_LEVELS
    size, known = others or (origins.terms.shape[2] if is_wide else BASIC_TERMS, [])
    known = known + [RegressionSums()] * (len(HORIZONS) - len(known))
    counts = (examples.weight > 0).sum(axis=0) + [other.examples for other in known]
    by_age = np.ascontiguousarray(origins.terms[:, :, :size].swapaxes(0, 1))

    def at_horizon(place: int) -> tuple[np.ndarray, np.ndarray, RegressionSums]:
        used = np.flatnonzero(examples.weight[:, place] > 0)
        change, weights = examples.change[used, place].T, examples.weight[used, place]
        count, total = int(counts[place]), weights.sum() + known[place].weight
        weight = np.ascontiguousarray(importance[used].T * weights * ~np.isnan(change))
        terms = by_age.take(used, axis=1)
        change = np.ascontiguousarray(np.nan_to_num(change))
        coefficients, precision, sums = _regress(terms, change, weight, known[place])
        # Overlapping spans, and neighbouring ages, tell of the same error.
        independent = INDEPENDENT_AGES * max(total / (HORIZONS[place] + 2), count / 10)
        root = np.linalg.cholesky(np.linalg.inv(independent * precision))
        return coefficients, root, sums._replace(examples=count, weight=total)

    learnt = np.logical_and.accumulate(counts >= FEWEST_EXAMPLES).sum()
    if not learnt:
        return None, Evidence(size, [])
    coefficients, roots, sums = zip(*in_parallel(at_horizon, range(learnt)), strict=True)
    return Trend(np.array(coefficients), np.array(roots)), Evidence(size, list(sums))


def interpolation(years: int, learnt: int) -> Float[np.ndarray, "years horizons"]:
    """The weights that give each year ahead from the learnt horizons.

    A spline passes through the near horizons. The far ones have few independent examples, and a
    spline through them would wave. So they only set the size of one last, slowing change.
    """
    from scipy.interpolate import CubicSpline

    near, ahead = min(learnt, NEAR_HORIZONS), np.arange(1, years + 1)
    known, weights = np.append(0, HORIZONS[:near]), np.eye(learnt + 1)[:, 1:]

    def settled(horizon: np.ndarray) -> np.ndarray:
        return SETTLING_YEARS * np.tanh((horizon - known[-1]).clip(0) / SETTLING_YEARS)

    far = HORIZONS[near:learnt]
    trust = settled(far) / far**2
    pace = trust @ (weights[near + 1 :] - weights[near]) / max(trust @ settled(far), 1e-12)
    spline = CubicSpline(known, weights[: near + 1], bc_type=("natural", (1, pace)))
    return spline(np.minimum(ahead, known[-1])) + settled(ahead)[:, None] * pace
