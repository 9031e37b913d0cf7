"""The correlation between a survey's subgroups and years, which share its sample of clusters.

Each population is estimated with its own sampling error. The variance of a sum or a difference is
then corrected by the ratio of two design-based variances: with the shared clusters, and without.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from fertjax.results.record import Record

TABLE = "_cluster_scores"


class SharedClusters:
    """From each cluster's part in the error of each rate. Other data have none to correct."""

    def __init__(self, record: Record) -> None:
        self._scores = record.tables.get(TABLE)
        if self._scores is not None:
            summary = record.tables["summary"]
            self._means = summary.set_index(["population", "parameter"])["mean"]
            self._rows = self._scores.groupby("population").indices

    def _slopes(self, population: int, name: str, age: np.ndarray) -> np.ndarray:
        """Of a parameter in the rates at these ages. A curve's own parameters get zeros."""
        tfr, centre = (self._means[population, parameter] for parameter in ("tfr", "mean_age"))
        if group := re.fullmatch(r"rate_(\d+)_(\d+)", name):
            return 1.0 * ((int(group[1]) <= age) & (age <= int(group[2]) + 1))
        if name == "sd_age":
            sd = self._means[population, name]
            return ((age - centre) ** 2 - sd**2) / (2 * sd * tfr)
        return {"tfr": np.ones_like(age), "mean_age": (age - centre) / tfr}.get(name, 0 * age)

    def rescaled(
        self,
        draws: Float[np.ndarray, "parameters draws"],
        names: Sequence[str],
        populations: Any,
        weights: Float[np.ndarray, "populations 1"],
    ) -> Float[np.ndarray, "parameters draws"]:
        """`draws` are those of a sum of the populations with these weights."""
        if self._scores is None:
            return draws
        parts = np.zeros((len(populations), len(names), self._scores["cluster"].max() + 1))
        for part, population in zip(parts, populations, strict=True):
            of_population = self._scores.iloc[self._rows.get(population, [])]
            for row, name in enumerate(names):
                scores = of_population["score"] * self._slopes(
                    population, name, of_population["age"].to_numpy()
                )
                part[row] = np.bincount(of_population["cluster"], scores, part.shape[1])
        parts *= weights[:, :, None]
        shared, apart = (parts.sum(axis=0) ** 2).sum(axis=1), (parts**2).sum(axis=(0, 2))
        ratio = np.divide(shared, apart, out=np.ones(len(names)), where=apart > 0)
        mean = draws.mean(axis=1, keepdims=True)
        return mean + (draws - mean) * np.sqrt(ratio)[:, None]
