"""The prior of one series: the sum of its terms, and the parameters that give their covariances.

    smooth log rates = mean + the terms
    a row's log rate = the log of its ages' mean smooth rate + a noise

A term j adds kernel_j(t, s) C_j to the covariance of the effects of the years t and s.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.latent.effects import Basis
from fertjax.latent.events import Event
from fertjax.latent.terms import Scale, Term, Variances, Years

Terms = tuple[Term | Event, ...]
ByTerm = dict[str, Any]

NOISE_SCALE = Scale("noise", 4.0)
NOISE_DIRECTIONS = 3
SPREADS = (0.8, 0.6, 1.6)
"""The prior sd of each field of `Parameters`."""


class Parameters(NamedTuple):
    """Of the terms whose covariances are learnt, and of the noise."""

    log_sd: ByTerm
    mixing: ByTerm
    """Below the diagonal of the correlations' Cholesky factor, before its rows get length 1."""
    log_noise: Float[Any, " noise_directions"]
    """The log variance of the noise, in the first directions over age."""

    @classmethod
    def usual(cls, terms: Terms, noise_sd: float) -> "Parameters":
        """The means of their independent normal priors."""
        sds = {t.name: t.usual_sd for t in terms if isinstance(t, Term) and t.usual_sd}
        return cls(
            {name: np.log(sd) for name, sd in sds.items()},
            {name: np.zeros(len(sd) * (len(sd) - 1) // 2) for name, sd in sds.items()},
            np.eye(NOISE_DIRECTIONS)[0] * 2 * np.log(noise_sd),
        )

    def filled(self, *values: Any) -> "Parameters":
        """In this shape, with a value for each field."""
        fillers = (partial(jnp.full_like, fill_value=value) for value in values)
        return Parameters(*map(jax.tree.map, fillers, self))

    def covariance(self, name: str) -> Float[Array, "directions directions"]:
        sd = jnp.exp(self.log_sd[name])
        rows = jnp.eye(len(sd)).at[np.tril_indices(len(sd), -1)].set(self.mixing[name])
        root = rows * (sd / jnp.linalg.norm(rows, axis=1))[:, None]
        return root @ root.T


def lasts(term: Term | Event) -> bool:
    return isinstance(term, Term) and term.kernel is None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SeriesPrior:
    terms: Terms = field(metadata={"static": True})
    years: Years
    mean: Float[Any, "years ages"]
    basis: Basis
    """Its first direction is all ones."""
    covariances: ByTerm = field(default_factory=dict)
    """Over the ages for a lasting term, and over the directions for a moving one."""
    noise: Any = None
    """The variance of each single age in a single year."""

    def with_parameters(self, parameters: Parameters) -> "SeriesPrior":
        noise = jnp.exp(self.basis[:, :NOISE_DIRECTIONS] @ parameters.log_noise)
        covariances, (ages, directions) = dict(self.covariances), self.basis.shape
        for term in self.terms:
            if isinstance(term, Event):
                covariances[term.name] = jnp.zeros((directions, directions)).at[0, 0].set(1)
            elif term.age_kernel:
                correlation = term.age_kernel(jnp.arange(ages, dtype=float))
                covariances[term.name] = correlation * jnp.sqrt(jnp.outer(noise, noise))
            elif term.name in parameters.log_sd:
                matrix, basis = parameters.covariance(term.name), self.basis
                covariances[term.name] = basis @ matrix @ basis.T if lasts(term) else matrix
        return replace(self, covariances=covariances, noise=noise)

    def shifted(self, shift: Float[Array, "years ages"]) -> "SeriesPrior":
        return replace(self, mean=self.mean + shift)

    @property
    def size(self) -> int:
        """The number of its effects."""
        return len(self.basis) + len(self.years) * self.basis.shape[1]

    @property
    def scales(self) -> list[Scale]:
        return list(dict.fromkeys(term.scale for term in self.terms if isinstance(term, Term)))

    @property
    def events(self) -> list[Event]:
        return [term for term in self.terms if isinstance(term, Event)]

    def usual_variances(self) -> Variances:
        factors = {scale.name: jnp.ones(()) for scale in (*self.scales, NOISE_SCALE)}
        return factors | {event.name: event.usual(len(self.years)) for event in self.events}

    def _parts(self, variances: Variances, lasting: bool) -> list[tuple[Array, Array]]:
        terms = (term for term in self.terms if lasts(term) == lasting)
        return [(t.over_years(self.years, variances), self.covariances[t.name]) for t in terms]

    def of_effects(self, variances: Variances) -> tuple[Any, Array]:
        """The covariances of the lasting effects, and of the moving ones."""
        lasting = sum(factor * matrix for factor, matrix in self._parts(variances, True))
        kernels, matrices = map(jnp.stack, zip(*self._parts(variances, False), strict=True))
        size = self.size - len(self.basis)
        return lasting, jnp.einsum("jts,jkl->tksl", kernels, matrices).reshape(size, size)

    def times(self, variances: Variances, vector: Float[Array, " effects"]) -> Array:
        """The covariance of the effects times a vector, without forming it."""
        ages, directions = self.basis.shape
        first, rest = vector[:ages], vector[ages:].reshape(-1, directions)
        lasting = sum(matrix @ (factor * first) for factor, matrix in self._parts(variances, True))
        moving = sum(kernel @ rest @ matrix for kernel, matrix in self._parts(variances, False))
        return jnp.append(lasting, moving)

    def trace(self, variances: Variances, matrix: Float[Array, "effects effects"]) -> Array:
        """Of the covariance of the effects times a symmetric matrix."""
        (lasting, moving), ages = self.of_effects(variances), len(self.basis)
        return (lasting * matrix[:ages, :ages]).sum() + (moving * matrix[ages:, ages:]).sum()
