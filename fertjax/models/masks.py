"""Rows that count for nothing: those of the padding, and those that `obs_mask` calls missing."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from numpyro import distributions as dist
from numpyro.primitives import Messenger

SUMMED_OUT = "summed out"
"""The type of a site of missing values that is no parameter."""


def unmasked(distribution: Any) -> Any:
    """With the same shape."""
    base, wrappers = distribution, (dist.MaskedDistribution, dist.ExpandedDistribution)
    while isinstance(base, wrappers):
        base = base.base_dist
    return base.expand(distribution.batch_shape)


class MaskSites(Messenger):
    def __init__(self, model: Callable[[], Any], masks: dict[str, Any]) -> None:
        self.masks = masks
        super().__init__(model)

    def process_message(self, msg: Any) -> None:
        if msg["type"] == "sample" and msg["name"] in self.masks:
            msg["fn"] = msg["fn"].mask(self.masks[msg["name"]])


class MissingValues(Messenger):
    """Missing values that the model does not use are summed out, and a `placeholder` stands in.

    Without one they are parameters. NumPyro leaves those of the observed rows without a prior, so
    they get the distribution of the data, which changes no other parameter's posterior.
    """

    def __init__(self, model: Callable[[], Any], placeholder: Any) -> None:
        self.placeholder, self.previous = placeholder, list[str]()
        super().__init__(model)

    def process_message(self, msg: Any) -> None:
        if msg["type"] not in ("sample", "deterministic"):
            return
        name, previous = msg["name"], self.previous
        self.previous = [*previous[-1:], name]
        observed = f"{name.removesuffix('_unobserved')}_observed"
        if name.endswith("_unobserved") and previous[-1:] == [observed] and not msg["is_observed"]:
            if self.placeholder is None:
                msg["fn"] = unmasked(msg["fn"])
            else:
                value = jnp.broadcast_to(self.placeholder, msg["fn"].shape())
                dtype = int if msg["fn"].support.is_discrete else float
                msg.update(type=SUMMED_OUT, value=value.astype(dtype))
        elif previous == [observed, f"{name}_unobserved"] and self.placeholder is not None:
            msg["type"] = SUMMED_OUT
