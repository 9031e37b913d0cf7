"""Why the births change. They are a product of three things,

    births = the number of women times the sum over ages of (their share times the rate),

and each one's part is its effect averaged over the six orders in which they could change
(Das Gupta, 1993). So the parts add up, and no order is favoured.
"""

from itertools import permutations

import numpy as np
from jaxtyping import Float

from fertjax.compute.columns import Columns
from fertjax.forecast.by_age.births.counts import Mothers

ByYear = Float[np.ndarray, " years"]
PARTS = ("from_women", "from_ages", "from_rates")


def decomposed(
    mothers: Mothers, last_rates: Float[np.ndarray, " ages"], births: ByYear, of_last_women: ByYear
) -> Columns:
    """Of one population. `births` are the forecast's means, and `of_last_women` those that its
    rates would give with the last observed women.
    """
    women, last_women = mothers.women.astype(float), mothers.last_women.astype(float)
    if (last := last_women @ last_rates) > 0 and np.isfinite(mothers.last_births):
        # Rates of groups, on women of single ages, give not quite the observed births.
        last_rates = last_rates * mothers.last_births / last
    number = last_women.sum(), women.sum(axis=1).clip(1e-9)
    per_woman = [  # By whether the ages have changed, and then the rates.
        [last_women @ last_rates / number[0], of_last_women / number[0]],
        [women @ last_rates / number[1], births / number[1]],
    ]

    def births_after(changed: tuple[str, ...]) -> ByYear:
        in_number, in_ages, in_rates = (int(part in changed) for part in PARTS)
        return number[in_number] * per_woman[in_ages][in_rates]

    orders, parts = list(permutations(PARTS)), dict.fromkeys(PARTS, 0 * births)
    for order in orders:
        for step, part in enumerate(order):
            effect = births_after(order[: step + 1]) - births_after(order[:step])
            parts[part] = parts[part] + effect / len(orders)
    return {"change": births - births_after(())} | parts
