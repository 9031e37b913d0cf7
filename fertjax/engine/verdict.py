"""The rules that turn diagnostics into a status and advice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from fertjax.engine.settings import Sampling
from fertjax.wording import cause_of, option_value, with_cause

MOST_R_HAT, LEAST_ESS = 1.01, 400.0
USABLE_R_HAT, USABLE_ESS = 1.05, 100.0
LEAST_ACCEPTANCE = 0.01
NEVER_MOVED = "The chains never moved: check the data and the bounds."
MOST_PARETO_K = 0.7
MOST_DIVERGENT, MOST_DRIFT = 0.001, 1.0
LEAST_LAPLACE_EFFICIENCY = 0.8


class Checks(NamedTuple):
    """For each population; NaN where a check does not apply to its sampler."""

    sampler: Shaped[Any, " populations"]
    acceptance: Float[np.ndarray, " populations"]
    ess: Float[np.ndarray, " populations"]
    r_hat: Float[np.ndarray, " populations"]
    ess_tail: Float[np.ndarray, " populations"]
    pareto_k: Float[np.ndarray, " populations"]
    efficiency: Float[np.ndarray, " populations"]
    divergent: Float[np.ndarray, " populations"]
    drift: Float[np.ndarray, " populations"]
    falls_short: Bool[np.ndarray, " populations"]
    mode_not_found: Bool[np.ndarray, " populations"]
    """Whether the search for the highest mode ran out of steps."""
    gradients: Float[np.ndarray, " populations"]
    """Those that the chains of all its attempts evaluated."""


def worst_of(parts: Sequence[Checks]) -> Checks:
    """For populations whose quantities come from several runs. The first names the sampler."""
    each = Checks(*(np.stack(values) for values in zip(*parts, strict=True)))
    return Checks(
        sampler=parts[0].sampler,
        acceptance=each.acceptance.min(axis=0),
        ess=each.ess.min(axis=0),
        r_hat=each.r_hat.max(axis=0),
        ess_tail=each.ess_tail.min(axis=0),
        pareto_k=np.fmax.reduce(each.pareto_k),
        efficiency=np.fmin.reduce(each.efficiency),
        divergent=np.fmax.reduce(each.divergent),
        drift=np.fmax.reduce(each.drift),
        falls_short=each.falls_short.max(axis=0),
        mode_not_found=each.mode_not_found.max(axis=0),
        gradients=each.gradients.sum(axis=0),
    )


class Verdicts(NamedTuple):
    status: Shaped[np.ndarray, " populations"]
    message: Shaped[np.ndarray, " populations"]

    def doubt(self, index: int | np.integer, message: str, cause: str = "") -> None:
        """Add a doubt to a fit, which makes an `ok` one a `warning`.

        A message with details of its own fit needs a `cause`.
        """
        if self.status[index] == "ok":
            self.status[index] = "warning"
        causes = f"{cause_of(self.message[index])} {cause or cause_of(message)}".strip()
        self.message[index] = with_cause(causes, f"{self.message[index]} {message}".strip())


def is_short(sampling: Sampling) -> bool:
    """Whether so few draws were asked for that no sampler could reliably pass."""
    return sampling.chains * sampling.draws < 2 * LEAST_ESS


def _mixed(checks: Checks, r_hat: float, ess: float) -> Bool[np.ndarray, " populations"]:
    return (checks.r_hat <= r_hat) & (np.minimum(checks.ess, checks.ess_tail) >= ess)


def _sound(checks: Checks) -> Bool[np.ndarray, " populations"]:
    faults = checks.pareto_k > MOST_PARETO_K, checks.divergent > MOST_DIVERGENT
    return ~np.any([*faults, checks.drift > MOST_DRIFT, checks.falls_short > 0], axis=0)


def proposal_fits(pareto_k: Any, efficiency: Any, least: float) -> Bool[Any, " populations"]:
    """Whether an independence proposal's importance weights are even enough to trust its chains."""
    return (pareto_k <= MOST_PARETO_K) & (efficiency >= least)


def settled(checks: Checks, sampling: Sampling) -> Bool[np.ndarray, " populations"]:
    """Populations whose run passes, so that another attempt has nothing to add."""
    if is_short(sampling):
        return _sound(checks) & (checks.ess >= sampling.chains * sampling.draws / 3)
    return _sound(checks) & _mixed(checks, MOST_R_HAT, LEAST_ESS)


def judge(checks: Checks, sampling: Sampling, cure: str = "", undefined: str = "") -> Verdicts:
    """A status and a message for each population.

    `cure` replaces the usual advice. `undefined` explains chains that move, but whose draws of some
    quantity are not all numbers.
    """
    count = len(checks.ess)
    verdicts = Verdicts(np.full(count, "ok", object), np.full(count, "", object))
    usable = _mixed(checks, USABLE_R_HAT, USABLE_ESS)
    all_were_tried = sampling.sampler == "auto" and not is_short(sampling)
    other = "" if sampling.sampler == "auto" else f", or {option_value(sampler='auto')}"
    for_mixing = cure or f"more draws or a simpler model{other}"
    for_tails = cure or f"{option_value(sampler='nuts')}{other}"
    for index in np.flatnonzero(~_mixed(checks, MOST_R_HAT, LEAST_ESS)):
        if not usable[index] or all_were_tried:
            verdicts.status[index] = "failed"
        if np.isnan(checks.r_hat[index]):
            has_moved = checks.acceptance[index] > LEAST_ACCEPTANCE
            verdicts.doubt(index, undefined if has_moved and undefined else NEVER_MOVED)
            continue
        verdicts.doubt(
            index,
            f"R-hat is {checks.r_hat[index]:.3f} and ESS {checks.ess[index]:.0f} "
            f"({checks.ess_tail[index]:.0f} in the tails), against {MOST_R_HAT} "
            f"and {LEAST_ESS:.0f}: try {for_mixing}.",
            cause="poor mixing",
        )
    for index in np.flatnonzero(checks.pareto_k > MOST_PARETO_K):
        verdicts.doubt(
            index,
            f"The proposal misses part of the posterior (Pareto k {checks.pareto_k[index]:.2f}), "
            f"so intervals may be too narrow: try {for_tails}.",
            cause="missed tails",
        )
    for index in np.flatnonzero(checks.divergent > MOST_DIVERGENT):
        verdicts.doubt(
            index,
            f"{checks.divergent[index]:.1%} of transitions diverged, so the tails may be "
            f"off: try {cure or 'a simpler model or narrower bounds'}.",
            cause="divergences",
        )
    for index in np.flatnonzero(checks.drift > MOST_DRIFT):
        verdicts.doubt(
            index,
            "The early draws differ from the late ones, so the chains had not settled: try a "
            "longer warmup.",
        )
    for index in np.flatnonzero(checks.falls_short > 0):
        verdicts.doubt(
            index,
            "The draws never reach a tail of the posterior, such as a scale near zero, so "
            f"intervals may be too narrow: try {for_tails}.",
        )
    for index in np.flatnonzero((checks.mode_not_found > 0) & ~np.isnan(checks.r_hat)):
        verdicts.doubt(
            index,
            "The search for the posterior's mode did not finish, so the chains may have missed "
            "it: check the data and the bounds.",
        )
    rough = (checks.sampler == "laplace") & ~(checks.efficiency >= LEAST_LAPLACE_EFFICIENCY)
    for index in np.flatnonzero(rough):
        verdicts.doubt(
            index,
            "The posterior is not close to normal (importance efficiency "
            f"{checks.efficiency[index]:.2f}): use {option_value(sampler='auto')}.",
            cause="not normal",
        )
    return verdicts
