"""The screen must call suspect every quantity that the full diagnostics would fail."""

import numpy as np
import pytest
from scipy import signal

from fertjax.engine.summaries import summarise, summarise_briefly
from fertjax.engine.verdict import LEAST_ESS, MOST_R_HAT

pytestmark = pytest.mark.slow

ROWS, SHAPE = 400, (400, 4, 500)
STRENGTH = np.linspace(0, 1, ROWS)[:, None, None]
"""Each fault grows from nothing to plain, so that many rows lie near the thresholds."""
LAST_CHAIN = np.arange(4)[:, None] == 3


def autoregressive(rng):
    noise = rng.normal(size=SHAPE)
    return np.array(
        [
            signal.lfilter([1], [1, -0.85 * s], e)
            for s, e in zip(STRENGTH.ravel(), noise, strict=True)
        ]
    )


def stuck(rng, value):
    draws = rng.normal(size=SHAPE)
    first = rng.integers(0, 400, (ROWS, 1, 1))
    is_stuck = LAST_CHAIN & (np.arange(500) >= first) & (np.arange(500) < first + 100 * STRENGTH)
    return np.where(is_stuck, value, draws)


def too_narrow_a_proposal(rng):
    proposed = rng.normal(size=SHAPE) * (1 - 0.4 * STRENGTH)
    log_weights = proposed**2 / 2 * ((1 - 0.4 * STRENGTH) ** -2 - 1)
    for step in range(1, 500):
        stays = np.log(rng.random(SHAPE[:2])) > log_weights[..., step] - log_weights[..., step - 1]
        for values in (proposed, log_weights):
            values[..., step] = np.where(stays, values[..., step - 1], values[..., step])
    return proposed


FAULTS = {
    "slow mixing": autoregressive,
    "shifted chain": lambda rng: rng.normal(size=SHAPE) + 0.5 * STRENGTH * LAST_CHAIN,
    "wider chain": lambda rng: rng.normal(size=SHAPE) * (1 + 0.8 * STRENGTH * LAST_CHAIN),
    "drift": lambda rng: rng.normal(size=SHAPE) + STRENGTH * np.linspace(0, 1, 500),
    "stuck in a tail": lambda rng: stuck(rng, 3.0),
    "stuck in the middle": lambda rng: stuck(rng, 0.0),
    "too narrow a proposal": too_narrow_a_proposal,
}


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_screen_passes_nothing_that_the_full_diagnostics_fail(fault, seed):
    draws = np.exp(FAULTS[fault](np.random.default_rng(seed)))
    full = summarise(draws, 0.95)
    fails = ~((full.r_hat <= MOST_R_HAT) & (np.minimum(full.ess, full.ess_tail) >= LEAST_ESS))
    *brief, suspicion = summarise_briefly(draws[None], 0.95, np.ones((1, ROWS), bool))[:, 0]
    assert fails.any() and (suspicion[fails] >= 1).all()
    assert (suspicion[:40] < 1).mean() > 0.8
    np.testing.assert_allclose(brief[0], full.mean)
    np.testing.assert_allclose(brief[1:], [full.lower, full.upper], atol=0.05 * full.sd.max())


@pytest.mark.parametrize("value", [1.0, np.nan, np.inf])
def test_chains_that_never_move_or_are_no_numbers_are_suspect(value):
    draws = np.full((1, 1, 4, 500), value)
    assert summarise_briefly(draws, 0.95, np.ones((1, 1), bool))[3].item() >= 1
