"""The posterior of one schedule: a curve, a likelihood and a prior."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.dispersion import with_dispersion
from fertjax.engine.model import Model, Position, Scalar
from fertjax.engine.numerics import materialised, sum_rows
from fertjax.schedules.curves.form import CurveForm, Moments, Rate
from fertjax.schedules.likelihoods import Likelihood
from fertjax.schedules.priors.uniform import IndependentPrior, PriorSettings

# Any: NumPy arrays for a batch on the host, JAX arrays for one schedule in compiled code.
PerAge = Float[Any, "*batch ages"]
PerSchedule = Float[Any, " *batch"]

NARROWEST_START_SD = 3.0
NEARLY_ONE = 0.998


class Rows(NamedTuple):
    centre: PerAge
    reach: PerAge
    """The curve is averaged over centre +- reach."""
    width: PerAge
    """Years that the row counts for in the TFR; 0 for padding."""
    births: PerAge
    exposure: PerAge
    """0 for padding, and for gaps between observed ages."""
    background_rate: PerAge
    """The rate that the likelihood allows outside a curve's support."""


class ScheduleData(NamedTuple):
    rows: Rows
    age_count: PerSchedule
    """The number of observed ages."""
    saturated: PerSchedule
    dispersion_floor: PerSchedule
    prior_weight: PerSchedule
    """1 for the posterior and 0 for maximum likelihood, which so share compiled code."""
    prior: PriorSettings


class Totals(NamedTuple):
    deviance: Scalar
    tfr: Scalar
    mean_age: Scalar


def moments(rows: Rows) -> Moments:
    """The TFR, and the mean, sd and skewness of the age at birth, from the observed rates."""
    rates = rows.births / jnp.where(rows.exposure > 0, rows.exposure, 1.0)
    rates += 1e-9 * (rows.exposure > 0)  # A pooled population may have no births.
    total = rates @ rows.width
    shares = rates * rows.width / total
    mean = shares @ rows.centre
    sd = jnp.maximum(jnp.sqrt(shares @ (rows.centre - mean) ** 2), NARROWEST_START_SD)
    skewness = shares @ ((rows.centre - mean) / sd) ** 3
    return Moments(total, mean, sd, skewness)


@dataclass(frozen=True)
class ScheduleModel(Model):
    """A position holds the curve's scores, the prior's latents, then the dispersion's score.

    By-products are the curve's parameters, the dispersion, `Totals`, then the prior's own.
    """

    curve: CurveForm
    likelihood: Likelihood
    prior: IndependentPrior
    nodes: int
    """Gauss-Legendre nodes in each age interval."""
    floored: bool
    """Whether to heed the dispersion's floor, which costs time where it is zero."""
    sheared: bool = True
    """Whether a position measures the first three scores from those that its shape implies."""
    unrolled: bool = True
    """Whether the nodes are spelt out, which is quicker to run and slower to compile."""

    @property
    def size(self) -> int:
        return len(self.curve.parameters)

    @property
    def noise_scores(self) -> int:
        return int(self.likelihood.dispersed)

    @property
    def search_width(self) -> int:
        return 32 if self.size <= 3 or self.curve.ridge else 8

    @property
    def surrogate(self) -> "ScheduleModel":
        is_smooth = not (self.curve.has_edges or self.curve.two_humps)
        return replace(self, nodes=-(-self.nodes * 3 // 5)) if is_smooth else self

    @property
    def quantities(self) -> tuple[str, ...]:
        noise = ("dispersion",) if self.likelihood.dispersed else ()
        extras = self.prior.extra_names(self.curve.names)
        return (*self.curve.names, *self.curve.derived, *extras, *noise, "tfr", "mean_age")

    def quadrature(self) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
        """Where a row's curve is evaluated, in units of its reach; and the weights."""
        points, weights = np.polynomial.legendre.leggauss(self.nodes)
        return points, weights / 2

    def average(self, rate: Rate, row: Rows, in_block: bool = True) -> tuple[Scalar, Scalar]:
        """The mean over a row's ages of the rate, and of the rate times the age."""
        points, weights = self.quadrature()
        if not in_block:
            ages = row.centre + row.reach * points
            terms = weights * jax.vmap(rate)(ages)
            return terms.sum(), (terms * ages).sum()
        mean = by_age = jnp.zeros(())
        for point, weight in zip(points, weights, strict=True):
            age = row.centre + row.reach * point
            term = weight * rate(age)
            mean, by_age = mean + term, by_age + term * age
        return mean, by_age

    def with_background(self, rate: Scalar, background_rate: Scalar) -> Scalar:
        """sqrt(rate^2 + background^2), so that a birth outside the support has a bounded cost."""
        return (
            jnp.sqrt(rate * rate + background_rate * background_rate)
            if self.curve.has_edges
            else rate
        )

    def roughness(self, values: Sequence[Scalar]) -> Scalar:
        rows = (
            sum(w * v for w, v in zip(row, values, strict=True) if w) for row in self.curve.penalty
        )
        return jnp.asarray(0.5 * sum(row * row for row in rows))

    def _row_term(
        self, values: Sequence[Scalar], in_block: bool
    ) -> Callable[[Rows], tuple[Scalar, ...]]:
        rate = self.curve.shape(*values)

        def term(row: Rows) -> tuple[Scalar, ...]:
            fitted, by_age = self.average(rate, row, in_block)
            harmless = jnp.where(
                row.exposure > 0, self.with_background(fitted, row.background_rate), 0.5
            )
            fit = self.likelihood.term(harmless, row.births, row.exposure)
            return fit, row.width * fitted, row.width * by_age

        return term

    def totals(self, values: Sequence[Scalar], data: ScheduleData) -> Totals:
        if self.unrolled:
            fit, tfr, by_age = sum_rows(self._row_term, values, data.rows)
        else:
            fit, tfr, by_age = map(jnp.sum, jax.vmap(self._row_term(values, False))(data.rows))
        return Totals(2 * (data.saturated - fit), tfr, by_age / tfr)

    def log_likelihood(
        self, deviance: Scalar, position: Position, data: ScheduleData
    ) -> tuple[Scalar, Scalar]:
        """With the dispersion's own prior, if there is one; and the dispersion."""
        if not self.likelihood.dispersed:
            return -deviance / 2, jnp.ones(())
        floor = data.dispersion_floor if self.floored else None
        return with_dispersion(deviance, data.age_count, position[-1], floor)

    def _shear(self, scores: Sequence[Scalar], data: ScheduleData) -> list[Scalar]:
        """What to add to a position's first three coordinates to get the parameters' scores.

        It keeps the curve's core on the observed one while the shape changes, which straightens the
        posterior. It depends on the later coordinates alone, so its Jacobian is 1.
        """
        if not (self.curve.from_core and self.sheared):
            return []
        core, shape = moments(data.rows)[:3], self.prior.values(scores, data.prior)[3:]
        whole = materialised(self.curve.from_core(*core, *shape))

        def score(value: Scalar, lower: Scalar, upper: Scalar) -> Scalar:
            share = jnp.nan_to_num(2 * (value - lower) / (upper - lower) - 1)
            return math.sqrt(2) * lax.erf_inv(jnp.clip(share, -NEARLY_ONE, NEARLY_ONE))

        triples = zip(whole, core, data.prior.lower, data.prior.upper, strict=False)
        return [score(value, *bounds) - score(seen, *bounds) for value, seen, *bounds in triples]

    def scores(self, position: Position, data: ScheduleData) -> list[Scalar]:
        """The normal scores of the curve's parameters."""
        scores = list(position[: self.size])
        for index, shift in enumerate(self._shear(scores, data)):
            scores[index] = materialised(scores[index] + shift)
        return scores

    def evaluate(
        self, position: Position, data: ScheduleData
    ) -> tuple[Scalar, Float[Array, " found"]]:
        scores = self.scores(position, data)
        latent = list(position[self.size : self.size + self.prior.latent_count])
        values = materialised(self.prior.values(scores, data.prior))
        totals = self.totals(values, data)
        fit, dispersion = self.log_likelihood(totals.deviance, position, data)
        prior, kept = self.prior.log_density(scores, latent, data.prior)
        if self.curve.log_prior:
            prior += self.curve.log_prior(*values)
        without_prior = -0.5 * sum(score * score for score in latent)
        log_density = (
            fit - self.roughness(values) + jnp.where(data.prior_weight > 0, prior, without_prior)
        )
        return log_density, jnp.stack(materialised([*values, dispersion, *totals, *kept]))

    def describe(self, position: Position, data: ScheduleData) -> Float[Array, " described"]:
        """The parameters, the dispersion, `Totals`, the derived parameters, and the rows' TFR."""
        values = self.prior.values(self.scores(position, data), data.prior)
        fit, by_row, by_age = jax.vmap(self._row_term(values, False))(data.rows)
        deviance, tfr = 2 * (data.saturated - fit.sum()), by_row.sum()
        dispersion = jnp.maximum(deviance / data.age_count, data.dispersion_floor)
        totals = (
            dispersion if self.likelihood.dispersed else 1.0,
            deviance,
            tfr,
            by_age.sum() / tfr,
        )
        return jnp.append(jnp.array([*values, *totals, *self.curve.derive(*values)]), by_row)

    def starts(self, data: ScheduleData) -> Float[Array, "starts dim"]:
        values = jnp.array(self.curve.starts(moments(data.rows)), float)
        lower, span = data.prior.lower, data.prior.upper - data.prior.lower
        values = jnp.clip(jnp.nan_to_num(values), lower + 1e-6 * span, lower + 0.99 * span)
        scores = jax.vmap(self.prior.scores, (0, None))(values, data.prior)
        for index, shift in enumerate(self._shear(list(scores.T), data)):
            scores = scores.at[:, index].add(-shift)
        return jnp.pad(scores, ((0, 0), (0, self.prior.latent_count + self.likelihood.dispersed)))

    def report(
        self, key: PRNGKeyArray, found: Float[Array, "found draws"], data: ScheduleData
    ) -> Float[Array, "quantity draws"]:
        size = self.size
        values = list(found[:size])
        dispersion, _, tfr, mean_age = found[size : size + 4]
        noise = [dispersion] if self.likelihood.dispersed else []
        extras = self.prior.draw_extras(key, found[size + 4 :])
        return jnp.stack(
            materialised([*values, *self.curve.derive(*values), *extras, *noise, tfr, mean_age])
        )

    def tail_degrees(self, data: ScheduleData) -> Scalar:
        return data.age_count - self.size if self.likelihood.dispersed else jnp.array(jnp.inf)
