"""The Kalman filter of one ARIMA series, in units of the error variance.

With w = (1 - B)^d y, the state is the part b of the coming w that is already determined, and
the last d levels:

    w_t = b_t[0] + e_t,    b_{t+1}[i] = b_t[i + 1] + phi_i w_t + psi_i e_t + [i = 0] theta_0.

States are lists of scalars: they are tiny and sparse, and so vectorise across draws.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from fertjax.engine.model import Scalar

DIFFUSE = 1e8
"""The prior variance of the levels, which the first d observations then fix."""

Vector = list[Any]


class Process(NamedTuple):
    """`ar` and `ma` are padded with zeros to one length, at least 1."""

    ar: Vector
    ma: Vector

    @property
    def response(self) -> Vector:
        return [phi + psi for phi, psi in zip(self.ar, self.ma, strict=True)]


class Belief(NamedTuple):
    mean: Vector
    """Of the state, if the intercept is 0."""
    drift: Vector
    """What a unit intercept adds to the mean: the filter is linear in it."""
    covariance: list[Vector]


class Sums(NamedTuple):
    """Over standardised innovations v + theta_0 x: sum v^2, sum v x, sum x^2."""

    vv: Scalar
    vx: Scalar
    xx: Scalar
    determinant: Scalar
    """The product of the innovations' variances."""

    def squares(self, intercept: Scalar) -> Scalar:
        return self.vv + intercept * (2 * self.vx + intercept * self.xx)


class Steps(NamedTuple):
    value: Float[Any, "*batch time"]
    seen: Float[Any, "*batch time"]
    """1 where there is an observation."""
    counted: Float[Any, "*batch time"]
    """1 where it also enters the likelihood, rather than being conditioned on."""


def _predict(process: Process, state: Sequence[Any]) -> Any:
    levels = state[len(process.ar) :]
    signs = ((-1) ** lag * math.comb(len(levels), lag + 1) for lag in range(len(levels)))
    return sum((sign * level for sign, level in zip(signs, levels, strict=True)), state[0])


def _advance(process: Process, state: Sequence[Any]) -> Vector:
    """The next state when the error and the intercept are 0."""
    size = len(process.ar)
    ahead = [
        phi * state[0] + later for phi, later in zip(process.ar, [*state[1:size], 0.0], strict=True)
    ]
    return ahead + [_predict(process, state), *state[size:]][: len(state) - size]


def _stationary_covariance(process: Process) -> list[Vector]:
    """Solve P = T P T' + g g'."""
    size, response = len(process.ar), jnp.array(process.response)
    if size == 1:
        return [[response[0] ** 2 / (1 - process.ar[0] ** 2)]]
    transition = jnp.eye(size, k=1).at[:, 0].set(jnp.array(process.ar))
    system = jnp.eye(size * size) - jnp.kron(transition, transition)
    solved = jnp.linalg.solve(system, jnp.outer(response, response).ravel())
    return [list(row) for row in solved.reshape(size, size)]


def first_belief(process: Process, d: int, exact: bool) -> Belief:
    """The stationary distribution; or, for the conditional likelihood, errors that start at 0."""
    size, zero = len(process.ar), jnp.zeros(())
    if not exact:
        return Belief([zero] * size, [zero + 1, *[zero] * (size - 1)], [])
    mean_of_w = 1 / (1 - sum(process.ar))
    drift = [mean_of_w, *(mean_of_w * sum(process.ar[i:]) for i in range(1, size))]
    covariance = [row + [zero] * d for row in _stationary_covariance(process)]
    covariance += [[zero + DIFFUSE * (j == size + i) for j in range(size + d)] for i in range(d)]
    return Belief([zero] * (size + d), drift + [zero] * d, covariance)


def predictive(process: Process, belief: Belief) -> tuple[Scalar, Scalar, Scalar]:
    """The next observation's mean, its change per unit intercept, and its variance."""
    with_state = [_predict(process, row) for row in belief.covariance]
    variance = 1 + (_predict(process, with_state) if with_state else jnp.zeros(()))
    return _predict(process, belief.mean), _predict(process, belief.drift), variance


def update(process: Process, belief: Belief, step: Steps) -> Belief:
    """Take in one observation, if there is one, and move on."""
    mean, drift, variance = predictive(process, belief)
    d = len(belief.mean) - len(process.ar)
    noise = process.response + [1.0, *[0.0] * d][:d]
    if belief.covariance:
        carried = _advance(process, [_predict(process, row) for row in belief.covariance])
        link = [a + b for a, b in zip(carried, noise, strict=True)]
        gain = [value * (step.seen / variance) for value in link]
        half = [_advance(process, row) for row in belief.covariance]
        moved = [_advance(process, column) for column in zip(*half, strict=True)]
        size = range(len(link))
        lower = [
            [moved[i][j] + noise[i] * noise[j] - gain[i] * link[j] for j in size[: i + 1]]
            for i in size
        ]
        covariance = [[lower[max(i, j)][min(i, j)] for j in size] for i in size]
    else:
        gain = [phi + psi * step.counted for phi, psi in zip(process.ar, process.ma, strict=True)]
        covariance = []
    means = [
        a + g * (step.value - mean)
        for a, g in zip(_advance(process, belief.mean), gain, strict=True)
    ]
    drifts = [a - g * drift for a, g in zip(_advance(process, belief.drift), gain, strict=True)]
    return Belief(means, [drifts[0] + 1, *drifts[1:]], covariance)


def innovation_sums(process: Process, steps: Steps, d: int, exact: bool) -> Sums:
    def one(carry: tuple[Belief, Sums], step: Steps) -> tuple[tuple[Belief, Sums], None]:
        belief, sums = carry
        mean, drift, variance = predictive(process, belief)
        v, weight = step.value - mean, step.counted / variance
        sums = Sums(
            sums.vv + weight * v * v,
            sums.vx - weight * v * drift,
            sums.xx + weight * drift * drift,
            sums.determinant * (1 + step.counted * (variance - 1)),
        )
        return (update(process, belief, step), sums), None

    zero = jnp.zeros(())
    return lax.scan(
        one, (first_belief(process, d, exact), Sums(zero, zero, zero, zero + 1)), steps
    )[0][1]


def simulate(
    process: Process,
    steps: Steps,
    d: int,
    exact: bool,
    intercept: Scalar,
    shocks: Float[Array, " horizon"],
) -> Float[Array, " horizon"]:
    """One path: each value is drawn from its predictive distribution, then taken in."""
    first = first_belief(process, d, exact)
    length = len(steps.seen) - jnp.argmax(steps.seen[::-1])

    def observe(time: Array, belief: Belief) -> Belief:
        return update(process, belief, Steps(*(column[time] for column in steps)))

    def draw(belief: Belief, shock: Scalar) -> tuple[Belief, Scalar]:
        mean, drift, variance = predictive(process, belief)
        value = mean + intercept * drift + jnp.sqrt(variance) * shock
        return update(process, belief, Steps(value, 1.0, 1.0)), value

    return lax.scan(draw, lax.fori_loop(0, length, observe, first), shocks)[1]
