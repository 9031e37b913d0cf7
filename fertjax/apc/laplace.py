"""The mode and Laplace marginal likelihood of one model, and the variances that maximise it.

A smooth term's first differences are sigma u with u standard normal, so a variance of zero is
an ordinary point. With theta = (fixed effects, u) and S the diagonal matrix of 1s and sigmas,

    log L(sigma) = l(X S theta) - |u|^2 / 2 - log |I + S X' W X S|_uu / 2  at the mode of theta,

which is equation 3.1 of the paper. Models come padded, so that they share compiled code.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Bool, Float

from fertjax.engine.model import Scalar
from fertjax.engine.newton import CONVERGED_GAIN, retreating_newton

Coefficients = Float[Array, " columns"]
Square = Float[Array, "columns columns"]
Logits = Float[Array, " cells"]
Sigmas = Float[Array, " variances"]

RIDGE = 1e-8
"""On the fixed effects: no effect on a sound fit, and it keeps a separated one finite."""
DELTA = 0.15
"""Of the modified logits. At this value their slope matches the logit's at one half."""
SMALL_SIGMA = 0.01
MOST_STEPS = 80


class LogitProblem(NamedTuple):
    matrix: Float[Any, "*batch cells columns"]
    yes: Float[Any, "*batch cells"]
    trials: Float[Any, "*batch cells"]
    fixed: Float[Any, "*batch columns"]
    """1 for a column without a penalty."""
    member: Float[Any, "*batch columns variances"]
    """1 where a column's prior has that variance."""
    factor: Float[Any, "*batch 3 variances"]
    """1 where a variance belongs to age, to period or to cohort."""


class LaplaceFit(NamedTuple):
    log_marginal: Any
    sigmas: Any
    coefficients: Any
    root: Any
    """root root' is the coefficients' covariance."""
    converged: Any


def scales(problem: LogitProblem, sigmas: Sigmas) -> Coefficients:
    return problem.fixed + problem.member @ sigmas


def prior_precision(problem: LogitProblem) -> Coefficients:
    return jnp.where(problem.fixed > 0, RIDGE, 1.0)


def log_likelihood(problem: LogitProblem, logits: Logits) -> Scalar:
    return (problem.yes * logits - problem.trials * jax.nn.softplus(logits)).sum()


def information(problem: LogitProblem, weights: Logits) -> Square:
    return problem.matrix.T @ (weights[:, None] * problem.matrix)


def working(problem: LogitProblem, logits: Logits) -> tuple[Logits, Logits]:
    """The likelihood's curvature and slope in each logit."""
    chance = jax.nn.sigmoid(logits)
    return problem.trials * chance * (1 - chance), problem.yes - problem.trials * chance


def factorise(problem: LogitProblem, scale: Coefficients, curvature: Square) -> Square:
    return jnp.linalg.cholesky(
        scale[:, None] * curvature * scale + jnp.diag(prior_precision(problem))
    )


class ConditionalMode(NamedTuple):
    logits: Logits
    theta: Coefficients
    curvature: Square
    lower: Square
    change: Scalar


def find_mode(problem: LogitProblem, sigmas: Sigmas, logits: Logits) -> ConditionalMode:
    """Newton steps, as reweighted least squares, so that any nearby logits can start them."""
    scale, size = scales(problem, sigmas), len(problem.fixed)

    def step(carry: tuple[ConditionalMode, Array]) -> tuple[ConditionalMode, Array]:
        logits = carry[0].logits
        weights, residuals = working(problem, logits)
        curvature = information(problem, weights)
        lower = factorise(problem, scale, curvature)
        theta = cho_solve((lower, True), scale * ((weights * logits + residuals) @ problem.matrix))
        move = problem.matrix @ (scale * theta) - logits
        damping = jnp.minimum(1.0, 3 / jnp.abs(move).max())
        return ConditionalMode(
            logits + damping * move, theta, curvature, lower, weights @ move**2
        ), carry[1] + 1

    blank = ConditionalMode(
        logits, jnp.zeros(size), jnp.eye(size), jnp.eye(size), jnp.array(jnp.inf)
    )
    return lax.while_loop(
        lambda c: (c[0].change > 1e-9) & (c[1] < MOST_STEPS), step, (blank, jnp.array(0))
    )[0]


def minus_log_marginal(sigmas: Sigmas, problem: LogitProblem, mode: ConditionalMode) -> Scalar:
    """One more Newton step from a fixed mode leaves the value, and gives the exact gradient."""
    scale, precision = scales(problem, sigmas), prior_precision(problem)
    residuals = working(problem, problem.matrix @ (scale * mode.theta))[1]
    slope = scale * (residuals @ problem.matrix) - precision * mode.theta
    theta = mode.theta + cho_solve((mode.lower, True), slope)
    logits, smooth = problem.matrix @ (scale * theta), problem.member @ sigmas
    curvature = smooth[:, None] * information(problem, working(problem, logits)[0]) * smooth
    half_log_det = jnp.log(jnp.diag(jnp.linalg.cholesky(curvature + jnp.eye(len(scale))))).sum()
    return half_log_det + 0.5 * (1 - problem.fixed) @ theta**2 - log_likelihood(problem, logits)


def _working_hessian(
    problem: LogitProblem, sigmas: Sigmas, mode: ConditionalMode
) -> Float[Array, "variances variances"]:
    """Of the normal model with the mode's weights. It steers; the gradient sets the optimum."""

    def unexplained(scale: Coefficients, lower: Square) -> Square:
        explained = solve_triangular(lower, scale[:, None] * mode.curvature, lower=True)
        return mode.curvature - explained.T @ explained

    # The fixed effects are maximised over, so they shape the fit but not the determinant.
    smooth = problem.member @ sigmas
    in_fit = unexplained(scales(problem, sigmas), mode.lower)
    in_determinant = unexplained(smooth, factorise(problem, smooth, mode.curvature))
    score = working(problem, mode.logits)[1] @ problem.matrix
    by_column = jnp.outer(score, score) * in_fit - 0.5 * in_determinant**2
    by_variance = problem.member.T @ by_column @ problem.member
    slopes = problem.member.T @ (jnp.diag(in_determinant) - score**2)
    return 4 * jnp.outer(sigmas, sigmas) * by_variance + jnp.diag(
        slopes + (problem.member.sum(axis=0) == 0)
    )


def starting_values(problem: LogitProblem) -> tuple[Sigmas, Logits]:
    """Section 3.1: penalised least squares on each respondent's modified logit, with the variances
    that maximise that normal model's marginal likelihood, here by MacKay's fixed point.
    """
    height, total = math.log((1 + DELTA) / DELTA), problem.trials.sum()
    gram = information(problem, problem.trials)
    right_side = height * (2 * problem.yes - problem.trials) @ problem.matrix

    def refit(
        _: Array, carry: tuple[Sigmas, Scalar, Coefficients]
    ) -> tuple[Sigmas, Scalar, Coefficients]:
        sigmas, noise, _ = carry
        scale = scales(problem, sigmas)
        inverse = cho_solve((factorise(problem, scale, gram / noise), True), jnp.eye(len(scale)))
        coefficients = scale * (inverse @ (scale * right_side)) / noise
        effective = problem.member.T @ (1 - jnp.diag(inverse))
        sigmas = jnp.sqrt(problem.member.T @ coefficients**2 / (effective + 1e-9))
        noise = jnp.maximum(height**2 - coefficients @ right_side / total, 0.1)
        return jnp.clip(sigmas, 2 * SMALL_SIGMA, 3), noise, coefficients

    first = (
        jnp.full(problem.member.shape[1], 0.3),
        jnp.array(height**2),
        jnp.zeros(len(right_side)),
    )
    sigmas, _, coefficients = lax.fori_loop(0, 4, refit, first)
    return sigmas, problem.matrix @ coefficients


class _Search(NamedTuple):
    sigmas: Sigmas
    state: Any
    logits: Logits
    steps: Array


def _descend(
    problem: LogitProblem, sigmas: Sigmas, logits: Logits
) -> tuple[Scalar, Sigmas, Bool[Array, ""]]:
    optimiser = retreating_newton(first_reach=0.05)

    def step(search: _Search) -> _Search:
        mode = find_mode(problem, search.sigmas, search.logits)
        value, gradient = jax.value_and_grad(minus_log_marginal)(search.sigmas, problem, mode)
        hessian = _working_hessian(problem, search.sigmas, mode)
        move, state = optimiser.update(
            gradient, search.state, search.sigmas, value=value, hessian=hessian
        )
        return _Search(search.sigmas + move, state, mode.logits, search.steps + 1)

    def going(search: _Search) -> Bool[Array, ""]:
        return (search.state.promise > 10 * CONVERGED_GAIN) & (search.steps < MOST_STEPS)

    end = lax.while_loop(going, step, _Search(sigmas, optimiser.init(sigmas), logits, jnp.array(0)))
    return end.state.lowest, jnp.abs(end.sigmas), end.steps < MOST_STEPS


def fit_laplace(problem: LogitProblem) -> LaplaceFit:
    """With all three factors, any two can carry the linear trend, and each choice can be a local
    optimum. So the search is repeated with each factor's variances starting near zero.
    """
    start, logits = starting_values(problem)
    used = problem.member.sum(axis=0) > 0
    starts = used * jnp.vstack(
        [start, jnp.where(problem.factor > 0, SMALL_SIGMA, jnp.maximum(start, 0.1))]
    )

    def attempt(index: Array, best: Any) -> Any:
        found = _descend(problem, starts[index], logits)
        return jax.tree.map(
            lambda new, old: jnp.where(found[0] < best[0] - 1e-5, new, old), found, best
        )

    attempts = jnp.where(problem.factor.any(axis=1).all(), len(starts), 1)
    lowest, sigmas, converged = lax.fori_loop(
        0, attempts, attempt, (jnp.array(jnp.inf), start, jnp.array(False))
    )
    sigmas = jnp.where(sigmas < 1e-4, 0.0, sigmas)
    mode, scale = find_mode(problem, sigmas, logits), scales(problem, sigmas)
    root = solve_triangular(mode.lower, jnp.diag(scale), lower=True).T
    return LaplaceFit(-lowest, sigmas, scale * mode.theta, root, converged)
