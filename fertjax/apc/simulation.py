"""Repeated surveys like those of the paper's simulation studies.

The paper prints neither its effects nor its age distribution; these resemble contraceptive use
among married women in a country in transition.
"""

import numpy as np
import pandas as pd

from fertjax.apc.formula import parse
from fertjax.errors import InputError, check_whole

MOST_WOMEN = 30_000_000
AGE_SHARES = (0.14, 0.20, 0.20, 0.16, 0.13, 0.10, 0.07)
YEARS = np.arange(1975, 2000, 5)
EFFECTS = {
    ("G", ""): [-0.7],
    ("G", "x"): [0.5],
    ("A", ""): [-0.9, -0.1, 0.4, 0.6, 0.5, 0.1, -0.6],
    ("P", ""): [-0.6, -0.45, 0.05, 0.4, 0.6],
    ("C", ""): [-0.5, -0.45, -0.35, -0.05, 0.25, 0.4, 0.35, 0.1, -0.05, 0.1, 0.2],
    ("A", "x"): [0.5, 0.2, -0.2, -0.5, -0.3, 0.0, 0.3],
    ("P", "x"): [0.3, -0.1, -0.4, -0.1, 0.3],
    ("C", "x"): [0.3, 0.4, 0.3, -0.1, -0.5, -0.5, -0.1, 0.3, 0.3, 0.0, -0.4],
}


def simulate_apc(*, model: str = "GAPC", women: int = 15_000, seed: int = 0) -> pd.DataFrame:
    """Simulate five surveys of women aged 15 to 49.

    Parameters
    ----------
    model : str
        Which effects are present. The one covariate is x, which a fifth of the women have.
    women : int
        In all the surveys together.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    DataFrame
        ``year``, ``age``, ``x``, ``using`` and its true ``probability``. ``attrs["effects"]`` holds
        the true effects, under names such as A and A:x.

    Examples
    --------
    >>> fj.simulate_apc(women=100).shape
    (100, 5)
    """
    formula, covariates = parse(model)
    check_whole("women", women, 1, MOST_WOMEN)
    check_whole("seed", seed, 0)
    if set(covariates) - {"x"}:
        raise InputError("The simulated surveys have one covariate, x.")
    rng = np.random.default_rng(seed)
    period, group = np.arange(women) % len(YEARS), rng.choice(len(AGE_SHARES), women, p=AGE_SHARES)
    x = (rng.random(women) < 0.2).astype(int)
    index = {"G": 0 * group, "A": group, "P": period, "C": len(AGE_SHARES) - 1 - group + period}
    present = {term: values for term, values in EFFECTS.items() if term in formula}
    logit = sum(
        np.array(values)[index[letter]] * (x if name else 1)
        for (letter, name), values in present.items()
    )
    probability = 1 / (1 + np.exp(-logit))
    columns = {"year": YEARS[period], "age": 15 + 5 * group + rng.integers(0, 5, women), "x": x}
    table = pd.DataFrame(
        columns | {"using": (rng.random(women) < probability) * 1, "probability": probability}
    )
    table.attrs["effects"] = {
        ":".join(filter(None, term)): list(values) for term, values in present.items()
    }
    return table
