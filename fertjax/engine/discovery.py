"""Find the geometry of a posterior that nobody has described: its modes, its ridge and its tails.

Searches from dispersed starts give the modes. Probes around the heaviest show which coordinate
bends the posterior most, and whether the density falls fast enough far away.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute import devices
from fertjax.compute.batching import stage, take, to_host
from fertjax.engine import ridge
from fertjax.engine.model import Data, Model, Position
from fertjax.engine.modes import FixedCoordinates, Modes, find_modes, log_masses
from fertjax.engine.newton import MOST_STEPS
from fertjax.engine.numerics import nan_to_minus_inf
from fertjax.engine.ridge import FoundRidge
from fertjax.engine.summaries import Summary
from fertjax.engine.verdict import Verdicts

MOST_RIDGE_DIMENSIONS = 8
"""In more, Hamiltonian steps are quicker than a proposal along a ridge."""
LEAST_MODE_SHARE = 1e-3
MOST_TRUSTED_MODES = 2
"""Where the few starts find more modes than this, they have probably missed others."""
AXIS_PROBES = 16
FAR, LEAST_FAR_DROP = 30.0, 12.0
"""Tails are probed so many sds out, and twice as far. A larger drop in log density is harmless."""
FLAT_POWER, HEAVY_POWER = 1.05, 3.2
"""A density that falls as x^-1 has no total, and one that falls as x^-3 has no variance."""
MOST_SD_ERROR = 0.2
"""The Monte Carlo error of an sd, as a share of it."""
MOST_NAMED = 4


class Findings(NamedTuple):
    modes: Int[Any, " *batch"]
    """How many of them matter: 0 if the search found none, and -1 without a search."""
    is_flat: Bool[Any, "*batch dim"]
    is_heavy: Bool[Any, "*batch dim"]
    is_partial: Bool[Any, " *batch"]
    """Whether the sampler was fitted to just one of the modes."""

    @classmethod
    def none(cls, count: int, dim: int) -> "Findings":
        is_flat, is_heavy = np.zeros((2, count, dim), bool)
        return cls(np.full(count, -1), is_flat, is_heavy, np.zeros(count, bool))


def findings_of(modes: Int[Any, " *batch"], powers: Float[Any, "*batch dim"]) -> Findings:
    """From the count of modes, and the `tail_powers` around the heaviest."""
    is_found = (modes > 0)[..., None]
    return Findings(
        modes,
        is_found & (powers < FLAT_POWER),
        is_found & (powers < HEAVY_POWER),
        np.zeros(modes.shape, bool),
    )


def _bending_axis(model: Model, data: Data, mode: Modes) -> Int[Array, ""]:
    """The coordinate which, when it is fixed, leaves the others closest to normal."""
    centre, scale = mode.position[0], mode.scale[0]
    normals = np.random.default_rng(0).standard_normal((len(centre), AXIS_PROBES))
    along = scale / jnp.linalg.norm(scale, axis=1, keepdims=True)
    white = normals - along[:, :, None] * (along @ normals)[:, None]
    white = white.swapaxes(0, 1).reshape(len(centre), -1)
    drop = mode.log_density[0] - model.evaluate_each(centre[:, None] + scale @ white, data)[0]
    misfit = jnp.nan_to_num(jnp.abs(drop - (white**2).sum(axis=0) / 2), nan=1e6, posinf=1e6)
    return jnp.argmin(jnp.log1p(misfit).reshape(len(centre), -1).sum(axis=1))


def tail_powers(
    energies: Callable[[Float[Array, "points dim"]], Float[Array, " points"]],
    centre: Position,
    root: Float[Array, "dim directions"],
) -> Float[Array, " dim"]:
    """For each coordinate, p such that the density falls as x^-p on its slower side.

    The other coordinates move with it as they do near the mode, where `root` gives the covariance.
    """
    directions = jnp.nan_to_num(root @ root.T / jnp.linalg.norm(root, axis=1, keepdims=True))
    steps = jnp.vstack([0 * centre, *(FAR * reach * directions for reach in (1, -1, 2, -2))])
    log_density = nan_to_minus_inf(-energies(centre + steps))
    near, far = (log_density[0] - log_density[1:]).reshape(2, 2, -1)
    return jnp.where(near < LEAST_FAR_DROP, (far - near) / np.log(2), jnp.inf).min(axis=0)


def explore(model: Model, data: Data) -> tuple[Modes, FoundRidge | None, Findings]:
    """One population. A posterior of one coordinate has no ridge."""
    modes = find_modes(model, data, take(FixedCoordinates.none(1), 0), jnp.array(MOST_STEPS))
    matters = jax.nn.softmax(log_masses(modes)) > LEAST_MODE_SHARE
    powers = tail_powers(
        lambda points: -model.evaluate_each(points.T, data)[0], modes.position[0], modes.scale[0]
    )
    findings = findings_of(matters.sum() * modes.converged[0], powers)
    if not 1 < len(powers) <= MOST_RIDGE_DIMENSIONS:
        return modes, None, findings
    return modes, ridge.follow(model, data, modes, _bending_axis(model, data, modes)), findings


def discover(model: Model, data: Data) -> tuple[Modes, FoundRidge | None, Findings]:
    """Each population of a batch."""
    block = None if devices.on_accelerator() else model.search_width
    modes, ridges, findings = stage(
        explore, (model,), data, block=block, vectorise=True, optimisation="medium"
    )
    return modes, ridges, to_host(findings)


def _listed(names: Sequence[str], chosen: Bool[np.ndarray, " names"]) -> str:
    picked = list(dict.fromkeys(np.array(names, object)[chosen]))
    more = f" and {len(picked) - MOST_NAMED} more" if len(picked) > MOST_NAMED else ""
    return ", ".join(picked[:MOST_NAMED]) + more


def note_findings(verdicts: Verdicts, findings: Findings, coordinates: Sequence[str]) -> None:
    """Add what the geometry gives reason to doubt. `coordinates` names each one's parameter."""
    for row in np.flatnonzero(findings.modes == 0):
        verdicts.doubt(
            row,
            "The posterior has no mode that a search can find. It may be a funnel, which needs a "
            "non-centred form; or be improper, which needs proper priors.",
        )
    for row in np.flatnonzero(findings.modes > 1):
        found = f"The posterior has at least {findings.modes[row]} separate modes"
        if (
            findings.modes[row] <= MOST_TRUSTED_MODES
            and verdicts.status[row] == "ok"
            and not findings.is_partial[row]
        ):
            verdicts.message[row] = f"{found}. The draws cover both, and a mean can lie between."
        else:
            verdicts.doubt(
                row,
                f"{found}, and the draws may miss some: order or bound the parameters.",
                cause="several modes",
            )
    for row in np.flatnonzero(findings.is_heavy.any(axis=1)):
        if findings.is_flat[row].any():
            names = _listed(coordinates, findings.is_flat[row])
            verdicts.status[row], verdicts.message[row] = (
                "failed",
                (
                    f"The data do not identify {names}: the posterior is flat far from its mode. "
                    "Give firmer priors, or remove a parameter."
                ),
            )
        else:
            verdicts.doubt(
                row, _heavy_tail(_listed(coordinates, findings.is_heavy[row])), cause="heavy tail"
            )


def _heavy_tail(names: str) -> str:
    return (
        f"The posterior of {names} has a heavy tail, so its mean and sd are unreliable: use the "
        "median and the interval, or a prior with lighter tails."
    )


def note_unreliable_summaries(
    verdicts: Verdicts,
    summary: Summary,
    names: Sequence[str],
    shown: Bool[np.ndarray, "rows names"],
) -> None:
    """For fits that passed: a quantity that is not a number, or whose sd rests on a few draws."""
    is_lost = shown & np.isnan(summary.mean)
    is_heavy = (summary.mcse_sd > MOST_SD_ERROR * summary.sd) & (summary.upper > summary.lower)
    passed = verdicts.status == "ok"
    for row in np.flatnonzero(passed & is_lost.any(axis=1)):
        verdicts.doubt(
            row,
            f"Some draws of {_listed(names, is_lost[row])} are not finite numbers.",
            cause="lost draws",
        )
    for row in np.flatnonzero(passed & (is_heavy & shown).any(axis=1)):
        verdicts.doubt(
            row, _heavy_tail(_listed(names, is_heavy[row] & shown[row])), cause="heavy tail"
        )
