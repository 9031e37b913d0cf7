"""How long and by what method to sample."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from fertjax.declarations import fields_of
from fertjax.errors import check_between, check_whole
from fertjax.options import SamplingOptions

MOST_CHAINS, MOST_DRAWS, MOST_THINNING = 10_000, 10_000_000, 100_000


@dataclass(frozen=True)
class Sampling(fields_of(SamplingOptions)):  # type: ignore[misc]
    """`warmup` and `thin` are None where each sampler should use its own default."""

    sampler: str = "auto"
    scale: float = 0.5

    def __post_init__(self) -> None:
        check_whole("chains", self.chains, 1, MOST_CHAINS)
        check_whole("draws", self.draws, 20)
        check_whole("seed", self.seed, 0)
        if self.warmup is not None:
            check_whole("warmup", self.warmup, 0)
        if self.thin is not None:
            check_whole("thin", self.thin, 1, MOST_THINNING)
        check_whole(
            "chains times draws, with the warmup,",
            self.chains * (self.draws + (self.warmup or 0)),
            1,
            MOST_DRAWS,
        )
        check_between("scale", self.scale, 0)
        check_between("level", self.level, 0, 1)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Sampling":
        """From all the options of a function. Each job declares its own samplers and scale."""
        return cls(**{f.name: options[f.name] for f in fields(cls) if f.name in options})

    def warmup_or(self, default: int) -> int:
        return default if self.warmup is None else self.warmup

    @property
    def for_compiler(self) -> "Sampling":
        """Without the fields that compiled code never sees, so that they cause no recompiling."""
        return self.changed(sampler="auto", level=0.95, seed=0)
