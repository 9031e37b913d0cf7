"""The prior of the log rates at ages 10 to 54: a mixture of normal distributions."""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.engine.arrays import namespace

FIRST_AGE, AGE_COUNT = 10, 45
AGES = np.arange(FIRST_AGE, FIRST_AGE + AGE_COUNT)
SHIPPED = Path(__file__).with_name("prior.json")

LEVEL_VARIANCE = 0.25
"""Of the log TFR, beyond the learnt spread: a factor of 2.7 either way is within two sd."""
UNUSUAL_SHARE = 0.002
"""The weight of a last, broad component, which lets an unusual schedule be what it is."""
MOST_JUMP_VARIANCE = 0.06
"""Of a log rate, at the ages where births are rare."""
BROADENING = ((1.0, 10.0), (0.25, 4.0))
"""The sd and the length in years of smooth departures from the usual log rates."""


class Components(NamedTuple):
    """The prior as compiled code takes it. The last component is the broad one."""

    log_weight: Float[Any, " components"]
    """With each normal's own constant."""
    mean: Float[Any, "components ages"]
    covariance: Float[Any, "components ages ages"]
    whitener: Float[Any, "components ages ages"]
    """W with W' W the inverse of the covariance."""


def smooth_departures() -> Float[np.ndarray, "ages ages"]:
    """A sum of Matern 5/2 covariances over age, with the sds and lengths of `BROADENING`."""
    distance = np.abs(AGES[:, None] - AGES)
    scaled = ((sd, 5**0.5 * distance / length) for sd, length in BROADENING)
    return np.sum([sd**2 * (1 + r + r * r / 3) * np.exp(-r) for sd, r in scaled], axis=0)


class Prior(NamedTuple):
    weight: Float[np.ndarray, " components"]
    mean: Float[np.ndarray, "components ages"]
    covariance: Float[np.ndarray, "components ages ages"]
    level_variance: float = LEVEL_VARIANCE
    """Added to every covariance, so that all rates can rise or fall together."""
    reached: bool = False
    """Whether ages are those reached during the year, which start half a year earlier."""

    def for_ages(self, reached: bool) -> "Prior":
        """The same prior for the other definition of age, where that is asked for."""
        if reached == self.reached:
            return self
        from scipy.interpolate import CubicSpline

        step = -1 if reached else 1
        beside = (np.arange(AGE_COUNT) + step).clip(0, AGE_COUNT - 1)
        mean = CubicSpline(AGES, self.mean, axis=1, bc_type="natural")(AGES + step / 2)
        # Interpolating the rates themselves would smooth their roughness away.
        covariance = (self.covariance + self.covariance[:, beside][:, :, beside]) / 2
        return self._replace(mean=mean, covariance=covariance, reached=reached)

    def merged(self) -> "Prior":
        """One normal that spans all components."""
        mean = self.weight @ self.mean
        offsets = self.mean - mean
        spread = self.covariance + offsets[:, :, None] * offsets[:, None, :]
        covariance = np.tensordot(self.weight, spread, 1)
        return self._replace(weight=np.ones(1), mean=mean[None], covariance=covariance[None])

    def broad(self) -> "Prior":
        merged = self.merged()
        return merged._replace(covariance=merged.covariance + smooth_departures())

    def roughened(self, women: float) -> "Prior":
        """With the jumps from age to age that the births of so many women an age would show."""
        variance = np.minimum(1 / (women * np.exp(self.mean)), MOST_JUMP_VARIANCE)
        return self._replace(covariance=self.covariance + np.eye(AGE_COUNT) * variance[:, None])

    def joined(self, other: "Prior", share: float) -> "Prior":
        """A mixture in which `other` has this share of the weight."""
        return self._replace(
            weight=np.append(self.weight * (1 - share), other.weight * share),
            mean=np.concatenate([self.mean, other.mean]),
            covariance=np.concatenate([self.covariance, other.covariance]),
        )

    def components(self) -> Components:
        xp, covariance = namespace(self.covariance), self.covariance + self.level_variance
        whitener = xp.linalg.inv(xp.linalg.cholesky(covariance))
        constant = xp.log(xp.diagonal(whitener, axis1=1, axis2=2)).sum(axis=1)
        return Components(xp.log(self.weight) + constant, self.mean, covariance, whitener)

    def for_estimates(self, reached: bool) -> Components:
        return self.joined(self.broad(), UNUSUAL_SHARE).for_ages(reached).components()


def as_json(prior: Prior, credit: list[str]) -> str:
    """Covariances are kept as Cholesky factors, which stay valid when rounded."""
    roots = np.linalg.cholesky(prior.covariance).round(6)
    components = [
        {
            "weight": round(weight, 6),
            "mean": mean.round(5).tolist(),
            "cholesky": [row[: index + 1] for index, row in enumerate(root.tolist())],
        }
        for weight, mean, root in zip(prior.weight.tolist(), prior.mean, roots, strict=True)
    ]
    about = "A mixture of normals for the logarithms of fertility rates at completed ages 10 to 54."
    document = {"about": about, "learnt_from": credit, "components": components}
    return json.dumps(document, separators=(",", ":")).replace('{"weight', '\n{"weight') + "\n"


@cache
def shipped() -> Prior:
    components = json.loads(SHIPPED.read_text("utf-8"))["components"]
    weight, mean = (np.array([part[name] for part in components]) for name in ("weight", "mean"))
    roots = np.zeros((len(components), AGE_COUNT, AGE_COUNT))
    roots[:, *np.tril_indices(AGE_COUNT)] = [sum(part["cholesky"], []) for part in components]
    return Prior(weight / weight.sum(), mean, roots @ roots.mT)
