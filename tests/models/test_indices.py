"""An index from the data must pick an element that is there. Nothing here samples."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist

from fertjax.models.checking import OUT_OF_BOUNDS
from tests.models.support import problems_of
from tests.support import sweep

CODES = {"from 0": [0, 1, 2, 2], "from 1": [1, 2, 3, 3], "negative": [0, 1, -1, -1]}


def in_scan(effect, group):
    return jax.lax.scan(lambda carry, code: (carry, effect[code]), 0, group)[1]


PICKS = {
    "integers": lambda effect, group: effect[group],
    "astype": lambda effect, group: effect[group.astype(int)],
    "unique": lambda effect, group: effect[: len(np.unique(group))][group],
    "take": lambda effect, group: jnp.take(effect, group),
    "scan": in_scan,
    "pairs": lambda effect, group: jnp.outer(effect, effect)[group, 0],
    "rows": lambda effect, group: jnp.outer(effect, effect)[group].sum(axis=1),
    "scatter": lambda effect, group: effect.at[group].add(1.0).sum(),
}


def problems(pick, codes):
    def model(group, y):
        effect = numpyro.sample("effect", dist.Normal(0, 1).expand([3]))
        numpyro.sample("y", dist.Normal(pick(effect, group), 1), obs=y)

    table = pd.DataFrame({"id": np.arange(len(codes)).repeat(4), "group": np.ravel(codes)})
    return problems_of(model, table.assign(y=np.arange(len(table)) / 7), by="id")


@pytest.mark.parametrize("name", [*list(PICKS)[:5], *sweep(*list(PICKS)[5:])])
def test_codes_from_one_and_negative_codes_are_invalid(name):
    assert problems(PICKS[name], list(CODES.values())) == ["", OUT_OF_BOUNDS, OUT_OF_BOUNDS]


def test_a_blank_is_no_index():
    assert problems(PICKS["astype"], [[0, 1, 2, 2], [0, 1, 2, np.nan]]) == ["", OUT_OF_BOUNDS]


@pytest.mark.parametrize(
    "pick",
    [
        lambda effect, group: jnp.where(group < 0, 0.0, effect[group]),
        lambda effect, group: effect[jnp.arange(3) - 1][group.clip(0)],
        *sweep(
            lambda effect, group: (group >= 0) * effect[group],
            lambda effect, group: effect[group % 3] + effect[-1],
            lambda effect, group: jnp.interp(group, jnp.arange(3.0), effect),
        ),
    ],
)
def test_a_model_that_means_its_negative_index_is_valid(pick):
    assert problems(pick, [CODES["negative"]]) == [""]
