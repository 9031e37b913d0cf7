"""A table is read right, refused or doubted, and never wrong in silence."""

import warnings

import numpy as np
import pytest

import fertjax as fj
from tests.reading.random_tables import STARTS, RandomTable
from tests.support import sweep


def is_read_quietly(made, path):
    """False after an error or a doubt. Otherwise the reading must be right."""
    try:
        with warnings.catch_warnings(action="error"):
            table, series = fj.read_schedules(path), fj.read_series(path)
    except (fj.InputError, fj.DataWarning):
        return False
    rates = table["rate"] if "rate" in table else table["births"] / table["exposure"]
    assert len(table) == made.rates.size and (table["age_width"] == 5).all(), made.text
    assert list(table["age"]) == list(STARTS) * (len(table) // 7), made.text
    found, truth = (sorted(np.reshape(x, (-1, 7)).round(6).tolist()) for x in (rates, made.rates))
    assert found == truth, made.text
    assert list(series["year"]) == made.years * len(made.places), made.text
    np.testing.assert_allclose(series["tfr"], 5 * made.rates.sum(2).ravel(), err_msg=made.text)
    if len(made.places) > 1:
        assert made.places in [list(column.unique()) for _, column in series.items()], made.text
    return True


@pytest.mark.parametrize(("seed", "count"), [(0, 30), *sweep((0, 80), (1, 600))])
def test_no_table_is_wrong_in_silence(file, seed, count):
    rng = np.random.default_rng(seed)
    tables = (RandomTable(rng) for _ in range(count))
    assert np.mean([is_read_quietly(made, file(made.text)) for made in tables]) > 0.8
