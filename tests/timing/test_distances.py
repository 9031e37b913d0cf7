"""The distance between quantiles, on draws whose distribution is known."""

import numpy as np
import pytest

from fertjax.timing.distances import Marginal, chance_gap, quantile_gap


def marginal(draws):
    return Marginal(np.sort(draws), len(draws))


@pytest.mark.parametrize(
    "shape", [lambda z: z, lambda z: np.exp(3 * z)], ids=["normal", "long tail"]
)
def test_a_shift_shows_in_sds_whatever_the_tail(shape):
    first, second = np.random.default_rng(0).normal(size=(2, 100_000))
    gap = quantile_gap(marginal(shape(first + 0.3)), marginal(shape(second)))
    assert gap == pytest.approx(0.3, abs=0.03)


def test_chance_holds_exact_samplers_and_not_one_that_is_too_narrow():
    rng = np.random.default_rng(1)

    def largest_gap(sd):
        pairs = [
            (marginal(rng.normal(0, sd, 2000)), marginal(rng.normal(size=10_000))) for _ in range(3)
        ]
        return max(quantile_gap(*pair) for pair in pairs), pairs

    limit = chance_gap(largest_gap(1)[1])
    gaps = np.array([largest_gap(1)[0] for _ in range(500)])
    assert (gaps > limit).mean() < 0.025 and (gaps > 0.7 * limit).mean() > 0.05
    assert all(largest_gap(0.85)[0] > limit for _ in range(20))
