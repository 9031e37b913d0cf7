"""The pooled model: populations' normal scores share a mean, spreads and correlations.

    z_i ~ N(mu, S R S),  mu ~ N(0, I),  S_jj ~ half-normal(0.5),  R ~ LKJ(1) or I.

That is a Gaussian copula with learnt margins. Each z_i is sampled as a standard normal step
from its approximate conditional mean, in units of its approximate conditional covariance. So
the posterior is close to a round normal whether the data or the prior dominates.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.distributions import LKJCholesky
from numpyro.distributions.transforms import CorrCholeskyTransform

from fertjax.engine import small_matrices
from fertjax.engine.model import Position, Scalar
from fertjax.engine.nuts import nuts_positions
from fertjax.engine.randomness import child
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.short_chains import Effort, short_chains
from fertjax.schedules.model import ScheduleData, ScheduleModel

SPREAD_SCALE = 0.5
SHORT_CHAINS = 16


class NormalApproximation(NamedTuple):
    """Normal approximations. They shape the coordinates, and have no effect on the posterior."""

    precision: Float[Any, "size size populations"]
    slope: Float[Any, "size populations"]
    """Each likelihood is about exp(slope . z - z' precision z / 2)."""
    dispersion_score: Float[Any, "populations dispersed"]
    mean: Float[Any, " size"]
    mean_scale: Float[Any, "size size"]
    spread: Float[Any, " size"]
    resolution: Float[Any, " size"]
    """Spreads below this cannot be told from zero."""


class Shared(NamedTuple):
    mean: Float[Any, "*draws size"]
    spread: Float[Any, "*draws size"]
    correlation: Float[Any, "*draws size size"]


def normal_approximation(
    modes: Float[np.ndarray, "populations dim"], scale: np.ndarray, size: int
) -> NormalApproximation:
    """From each population's own mode under a standard normal prior, by a few EM steps."""
    identity = np.eye(size)
    curvatures, axes = np.linalg.eigh(np.linalg.inv(scale[:, :size] @ scale[:, :size].mT))
    precision = axes * np.maximum(curvatures - 1, 1e-6)[:, None, :] @ axes.mT
    slope = ((precision + identity) @ modes[:, :size, None])[..., 0]
    mean, variance = np.median(modes[:, :size], axis=0), np.full(size, SPREAD_SCALE**2)
    for _ in range(40):
        covariance = np.linalg.inv(precision + np.diag(1 / variance))
        scores = (covariance @ (slope + mean / variance)[..., None])[..., 0]
        mean = scores.mean(axis=0)
        scatter = ((scores - mean) ** 2 + np.diagonal(covariance, axis1=1, axis2=2)).sum(axis=0)
        variance = (scatter + 1e-3) / len(scores)
    information = (covariance @ precision / variance[:, None]).sum(axis=0) + identity
    mean_scale = np.linalg.cholesky(np.linalg.inv((information + information.T) / 2))
    arranged = (precision.transpose(1, 2, 0), slope.T, modes[:, size:])
    population_sd = np.median(np.linalg.norm(scale[:, :size], axis=2), axis=0)
    return NormalApproximation(
        *arranged, mean, mean_scale, np.sqrt(variance), 2 * population_sd / len(modes) ** 0.25
    )


@dataclass(frozen=True)
class Hierarchy:
    member: ScheduleModel
    """One population's model, with independent margins."""
    correlated: bool

    @property
    def shared_count(self) -> int:
        size = self.member.size
        return 2 * size + self.correlated * size * (size - 1) // 2

    def _shared(
        self, coordinates: Position, approximation: NormalApproximation
    ) -> tuple[Shared, Array, Scalar]:
        """The shared parameters, the Cholesky factor of their covariance, and their log prior."""
        size, step = self.member.size, min(0.5, 2 / approximation.slope.shape[1] ** 0.5)
        mean = approximation.mean + approximation.mean_scale @ coordinates[:size]
        # Linear near zero, where a logarithm would have a long tail; logarithmic far from it.
        angle = (
            jnp.arcsinh(approximation.spread / approximation.resolution)
            + step * coordinates[size : 2 * size]
        )
        spread = approximation.resolution * jnp.abs(jnp.sinh(angle))
        log_jacobian = jnp.log(jnp.cosh(angle))
        log_prior = (log_jacobian - 0.5 * (spread / SPREAD_SCALE) ** 2 - 0.5 * mean**2).sum()
        factor = jnp.eye(size)
        if self.correlated and size > 1:
            free, transform = step * coordinates[2 * size :], CorrCholeskyTransform()
            factor = transform(free)
            log_prior += LKJCholesky(size, validate_args=False).log_prob(factor)
            log_prior += transform.log_abs_det_jacobian(free, factor)
        return Shared(mean, spread, factor @ factor.T), spread[:, None] * factor, log_prior

    def unpack(
        self, position: Position, approximation: NormalApproximation
    ) -> tuple[Shared, Float[Array, "dim populations"], Scalar]:
        """The shared parameters, each population's position, and the log prior of it all."""
        size, count = approximation.slope.shape
        shared, root, log_prior = self._shared(position[: self.shared_count], approximation)
        steps = position[self.shared_count :].reshape(-1, count)
        whitener = small_matrices.solve_lower(root[:, :, None], jnp.eye(size))
        lower = small_matrices.cholesky(
            approximation.precision + (whitener.T @ whitener)[:, :, None]
        )
        slope = approximation.slope - (approximation.precision * shared.mean[:, None]).sum(axis=1)
        standard = small_matrices.solve_lower(lower, slope) + steps[:size]
        deviation = small_matrices.solve_transposed(lower, standard)
        log_prior -= (
            0.5 * ((whitener @ deviation) ** 2).sum() + count * jnp.log(jnp.diag(root)).sum()
        )
        log_prior -= jnp.log(jnp.diagonal(lower)).sum()
        members = [
            shared.mean[:, None] + deviation,
            approximation.dispersion_score.T + steps[size:],
        ]
        return shared, jnp.vstack(members), log_prior

    def log_density(
        self, position: Position, data: ScheduleData, approximation: NormalApproximation
    ) -> Scalar:
        _, members, log_prior = self.unpack(position, approximation)
        without_prior = data._replace(prior_weight=jnp.zeros_like(data.prior_weight))
        fits, _ = jax.vmap(self.member.evaluate, in_axes=(1, 0))(members, without_prior)
        return log_prior + fits.sum()


class JointRun(NamedTuple):
    shared: Shared
    members: Float[Any, "chains draws dim populations"]
    checks: Run
    """Without its draws."""


def _unpacked(hierarchy: Hierarchy, approximation: NormalApproximation, run: Run) -> JointRun:
    """From a run's draws of the position."""
    unpack = jax.vmap(lambda position: hierarchy.unpack(position, approximation), 1)
    shared, members, _ = jax.lax.map(unpack, run.draws.swapaxes(0, 1))
    return JointRun(shared, members, run._replace(draws=None, log_weights=None, extra=None))


def _dimensions(hierarchy: Hierarchy, approximation: NormalApproximation) -> int:
    return hierarchy.shared_count + approximation.slope.size + approximation.dispersion_score.size


def hamiltonian(
    hierarchy: Hierarchy,
    sampling: Sampling,
    data: ScheduleData,
    approximation: NormalApproximation,
    key: PRNGKeyArray,
    effort: Effort,
) -> JointRun:
    """One chain over all populations, made of short ones."""

    def potential(position: Position) -> tuple[Scalar, Position]:
        return -hierarchy.log_density(position, data, approximation), position

    centres = jnp.zeros((1, _dimensions(hierarchy, approximation)))
    return _unpacked(
        hierarchy,
        approximation,
        short_chains(potential, sampling, key, centres, effort, SHORT_CHAINS),
    )


def nuts(
    hierarchy: Hierarchy,
    sampling: Sampling,
    data: ScheduleData,
    approximation: NormalApproximation,
    key: PRNGKeyArray,
    thin: Array,
) -> JointRun:
    """One chain over all populations."""
    shape = 1, _dimensions(hierarchy, approximation)
    positions, acceptance, divergent, _ = nuts_positions(
        lambda position: hierarchy.log_density(position, data, approximation),
        sampling,
        child(key, 1),
        jax.random.uniform(child(key, 0), shape, minval=-0.5, maxval=0.5),
        thin,
        dense_mass=False,
    )
    return _unpacked(hierarchy, approximation, Run(positions.T, acceptance, divergent=divergent))
