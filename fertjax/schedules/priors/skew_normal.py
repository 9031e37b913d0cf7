"""The priors of Gebrehiwot and Mazzuco (2014) for the skew-normal curve.

xi is normal, omega^2 inverse-gamma, and alpha normal (their case 1) or skew-normal (case 2).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

from fertjax.engine.model import Position, Scalar
from fertjax.engine.numerics import log
from fertjax.errors import InputError, check_between, check_choice
from fertjax.schedules.curves.skew_normal import centred, direct
from fertjax.schedules.priors.uniform import IndependentPrior, PriorSettings
from fertjax.wording import option_name, option_value

PAPER_PRIORS = ("normal", "skew_normal")


class Hyperparameters(NamedTuple):
    """The paper states no values. These are weak for any human schedule."""

    xi_mean: Any = 25.0
    xi_sd: Any = 10.0
    omega_shape: Any = 2.0
    omega_scale: Any = 60.0
    alpha_location: Any = 0.0
    alpha_scale: Any = 3.0
    alpha_shape: Any = 2.0


def checked_hyperparameters(prior: str, given: Mapping[str, float] | None) -> Hyperparameters:
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"{option_name('hyperparameters')} must be a mapping, such as {{'alpha_scale': 5}}."
        )
    if given and prior not in PAPER_PRIORS:
        raise InputError(
            f"hyperparameters need {option_value(prior='normal')} or "
            f"{option_value(prior='skew_normal')}."
        )
    names = Hyperparameters._fields[: -1 if prior == "normal" else None]
    for name, value in (given or {}).items():
        check_choice(f"hyperparameter of the {prior} prior", name, names)
        is_signed = name in ("xi_mean", "alpha_location", "alpha_shape")
        check_between(name, value, -np.inf if is_signed else 0)
    chosen = Hyperparameters(**{name: float(value) for name, value in (given or {}).items()})
    return chosen._replace(alpha_shape=0.0) if prior == "normal" else chosen


@dataclass(frozen=True)
class PaperPrior(IndependentPrior):
    """The last coordinate is asinh(alpha): as a density of the skewness, this prior has a pole."""

    def values(self, scores: Sequence[Scalar], settings: PriorSettings) -> list[Scalar]:
        skewness = centred(jnp.zeros(()), jnp.ones(()), jnp.sinh(scores[3]))[2]
        return [*super().values(scores[:3], settings), skewness]

    def scores(self, values: Position, settings: PriorSettings) -> Position:
        return super().scores(values, settings).at[3].set(jnp.arcsinh(direct(*values[1:])[2]))

    def log_density(
        self, scores: Sequence[Scalar], latent: Sequence[Scalar], settings: PriorSettings
    ) -> tuple[Scalar, list[Scalar]]:
        hyper = Hyperparameters(*settings.hyperparameters)
        _, mean, sd, skewness = self.values(scores, settings)
        alpha = jnp.sinh(scores[3])
        unit_mean, unit_sd, _ = centred(jnp.zeros(()), jnp.ones(()), alpha)
        omega = sd / unit_sd
        z = (alpha - hyper.alpha_location) / hyper.alpha_scale
        log_prior = (
            -0.5 * ((mean - omega * unit_mean - hyper.xi_mean) / hyper.xi_sd) ** 2
            - (2 * hyper.omega_shape + 1) * log(omega)
            - hyper.omega_scale / omega**2
            - 0.5 * z * z
            + log_ndtr(hyper.alpha_shape * z)
        )
        log_jacobian = super().log_density(scores[:3], latent, settings)[0]
        log_jacobian += log(jnp.cosh(scores[3]) / unit_sd)
        inside = (settings.lower[3] < skewness) & (skewness < settings.upper[3])
        return jnp.where(inside, log_prior + log_jacobian, -jnp.inf), []
