"""Rates with design-based errors, from births and woman-years summed by cluster."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.reading.layouts.keys import codes_of, combine
from fertjax.reading.table import Table
from fertjax.surveys.variables import find_filled

ByAge = Float[np.ndarray, "rows ages"]


def sum_by(codes: Int[np.ndarray, " rows"], values: ByAge, count: int = 0) -> ByAge:
    return np.column_stack([np.bincount(codes, column, count) for column in values.T])


class Sample(NamedTuple):
    cluster: Int[np.ndarray, " women"]
    stratum: Int[np.ndarray, " clusters"]

    @classmethod
    def of(cls, table: Table, rounds: Int[np.ndarray, " women"]) -> "Sample":
        size = len(table.frame)
        clusters, strata = find_filled(table, "v021", "v001"), find_filled(table, "v022", "v023")
        table.notes.append(
            f"clusters {clusters or 'unknown, so errors are too small'}, strata {strata or 'none'}"
        )
        stratum = combine(size, [rounds, codes_of(table.frame[strata])] if strata else [rounds])
        cluster = combine(
            size, (stratum, codes_of(table.frame[clusters]) if clusters else np.arange(size))
        )
        return cls(cluster, stratum[np.unique(cluster, return_index=True)[1]])

    def variance(self, scores: Float[np.ndarray, "clusters count"]) -> Float[np.ndarray, " count"]:
        """Of a total, by linearisation. A cluster alone in its stratum is set against the mean."""
        sizes = np.bincount(self.stratum)[self.stratum, None]
        deviations = scores - (sizes > 1) * sum_by(self.stratum, scores)[self.stratum] / sizes
        return (sizes / np.maximum(sizes - 1, 1) * deviations**2).sum(axis=0)


class ClusterCounts(NamedTuple):
    """Of one population. Clusters without any of its women count too, as its variance needs."""

    born: Float[np.ndarray, "clusters ages"]
    lived: Float[np.ndarray, "clusters ages"]
    born_early: Float[np.ndarray, " clusters"]
    """Before the first age."""
    size: Float[np.ndarray, " ages"]
    """Unweighted woman-years."""

    @property
    def exposure(self) -> Float[np.ndarray, " ages"]:
        """Infinite where there is none, so that the rate is 0."""
        return np.where(self.lived.any(axis=0), self.lived.sum(axis=0), np.inf)

    @property
    def rate(self) -> Float[np.ndarray, " ages"]:
        return self.born.sum(axis=0) / self.exposure

    @property
    def scores(self) -> Float[np.ndarray, "clusters ages"]:
        """Each cluster's part in the error of each rate."""
        return (self.born - self.rate * self.lived) / self.exposure

    def jackknife(self, widths: Float[np.ndarray, " ages"]) -> float:
        """The variance of the TFR, leaving out one cluster at a time, as DHS reports do.

        It ignores the strata, so it errs on the large side.
        """
        born, lived = (values[self.lived.any(axis=1)] for values in (self.born, self.lived))
        rest = lived.sum(axis=0) - lived
        sums = ((born.sum(axis=0) - born) / np.where(rest > 1e-9, rest, np.inf)) @ widths
        return (len(sums) - 1) * float(sums.var()) if len(sums) else 0.0

    def design_effect(self, widths: Float[np.ndarray, " ages"]) -> float:
        """The TFR's: those of single ages are noisy, and miss their covariance."""
        simple = widths**2 @ (self.rate * np.abs(1 - self.rate) / np.maximum(self.size, 1e-9))
        return max(1.0, self.jackknife(widths) / simple) if simple else 1.0


def rates_and_totals(
    sample: Sample,
    counts: ClusterCounts,
    ages: Int[np.ndarray, " ages"],
    widths: Float[np.ndarray, " ages"],
    design_effect: float,
    gfr_end_age: int,
) -> tuple[pd.DataFrame, dict[str, float]]:
    young = counts.lived[:, ages < gfr_end_age].sum(axis=1)
    # As in DHS reports, all births count, those before age 15 and after 44 too.
    born = counts.born.sum(axis=1) + counts.born_early
    gfr = born.sum() / (young.sum() or np.inf)
    gfr_scores = (born - gfr * young) / (young.sum() or np.inf)
    *variances, gfr_variance = sample.variance(np.column_stack([counts.scores, gfr_scores]))
    rows = pd.DataFrame(
        {
            "age": ages * 1.0,
            "age_width": widths,
            "births": counts.born.sum(axis=0),
            "exposure": counts.lived.sum(axis=0),
            "rate": counts.rate,
            "se": np.sqrt(variances),
            "effective_exposure": counts.size / design_effect,
        }
    )
    totals = {"tfr": widths @ counts.rate, "tfr_se": counts.jackknife(widths) ** 0.5}
    totals |= {"gfr": gfr, "gfr_se": gfr_variance**0.5, "design_effect": design_effect}
    return rows[rows["exposure"] > 0], totals
