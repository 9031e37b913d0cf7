"""The maps of a batch's populations, and what fitting them finds out about each posterior."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from fertjax.compute import blocks
from fertjax.compute.batching import put, stage, take
from fertjax.engine.attempts import Subset
from fertjax.engine.discovery import LEAST_MODE_SHARE, Findings, findings_of
from fertjax.engine.model import Data, Model
from fertjax.engine.samplers import Tails
from fertjax.engine.transport.fitting import Landmarks, fit_transport
from fertjax.engine.transport.hyperparameters import (
    HyperRoles,
    Role,
    RoleCounts,
    candidates,
    find_hyperparameters,
)
from fertjax.engine.transport.mapping import Transport

COORDINATES_IN_A_BLOCK = 320
SAME_MODE = 2.0
"""Fits whose centres differ by fewer sds in every coordinate have found one mode."""


class Transports(NamedTuple):
    """Of the populations whose hyperparameters have the same roles."""

    counts: RoleCounts
    rows: Subset
    transport: Transport
    findings: Findings
    tails: Tails
    is_cut_off: Bool[np.ndarray, " populations"]


def block_for(model: Model) -> int | None:
    """On a CPU: enough populations to pay for a call, and few enough for the cache."""
    return blocks.cpu_block(
        min(max(COORDINATES_IN_A_BLOCK // model.dimensions, 1), blocks.CPU_BLOCK)
    )


def _fitted(
    model: Model, counts: RoleCounts, data: Data, hyper: HyperRoles, starts: np.ndarray
) -> tuple[Transport, Landmarks]:
    mapping = {"block": block_for(model), "optimisation": "medium"}
    transport, landmarks = stage(fit_transport, (model, counts), data, hyper, starts, **mapping)
    return transport, jax.tree.map(np.array, landmarks)


def _at_heaviest_modes(
    model: Model, counts: RoleCounts, data: Data, hyper: HyperRoles
) -> tuple[Transport, Landmarks, Bool[np.ndarray, " populations"]]:
    """Also whether each posterior has a second mode that matters."""
    starts = np.full((len(hyper.role), model.dimensions), np.nan)
    transport, first = _fitted(model, counts, data, hyper, starts)
    has_second, rows = np.zeros(len(starts), bool), np.flatnonzero(first.has_rival)
    if not len(rows):
        return transport, first, has_second
    other, second = _fitted(model, counts, *take((data, hyper, first.rival), rows))
    is_apart = (np.abs(second.mode - first.mode[rows]) > SAME_MODE * first.sd[rows]).any(axis=1)
    lead, decisive = second.log_mass - first.log_mass[rows], -np.log(LEAST_MODE_SHARE)
    is_heavier = second.is_found & (is_apart & (lead > 0) | ~first.is_found[rows])
    # A search that went elsewhere and did not finish counts too, unless it found little mass.
    is_settled = ~(lead > -decisive) | is_heavier & (lead > decisive)
    has_second[rows] = is_apart & first.is_found[rows] & ~is_settled
    if is_heavier.any():
        put((transport, first), rows[is_heavier], take((other, second), is_heavier))
    return transport, first, has_second


def find_transports(model: Model, data: Data, rows: Subset) -> Iterator[Transports]:
    """For these rows of a batch. They nearly always have the same roles, and so come as one."""
    data = take(data, rows)
    hyper = HyperRoles.none(len(rows), model.dimensions)
    if len(candidates(model)):
        hyper = stage(find_hyperparameters, (model,), data, optimisation="medium")
    # One coordinate at least is left to depend on the hyperparameters.
    roles = np.asarray(hyper.role)[:, : model.dimensions - 1]
    tallies = (roles[:, :, None] == np.arange(Role.NONE)).sum(axis=1)
    for tally in np.unique(tallies, axis=0):
        counts, alike = RoleCounts(*tally.tolist()), (tallies == tally).all(axis=1)
        transport, landmarks, has_second = _at_heaviest_modes(
            model, counts, *take((data, hyper), alike)
        )
        findings = findings_of(landmarks.is_found * (1 + has_second), landmarks.tail_powers)
        findings = findings._replace(is_partial=has_second)
        tails = np.where(landmarks.is_found[:, None, None], landmarks.tails, np.nan)
        yield Transports(counts, rows[alike], transport, findings, tails, landmarks.is_cut_off)
