"""Forecast from an estimated trend. Each path starts from a past of its own."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.compute.batching import take
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine.randomness import child, normals, random_keys
from fertjax.engine.reduction import Derived
from fertjax.engine.tables import shared_columns
from fertjax.errors import InputError
from fertjax.forecast.forecaster import Forecaster
from fertjax.forecast.panel import Panel
from fertjax.forecast.paths import Horizon, Paths, plausible_range
from fertjax.forecast.pooled import model
from fertjax.forecast.pooled.fitting import Pool, PooledTask, problems_of, world_until
from fertjax.forecast.status import unfitted
from fertjax.reading.populations import Holds, Populations
from fertjax.results.execution import Execution
from fertjax.results.record import Record
from fertjax.trend.fitting import RECENT_YEARS

PAST_STREAM = 7


class Recent(NamedTuple):
    """A normal approximation to the posterior of the last years' log TFRs."""

    mean: Float[Any, "*series years"]
    root: Float[Any, "*series years years"]


def series_of(record: Record) -> tuple[Populations, Recent]:
    """The trend's medians, with its doubts; and its uncertainty."""
    status, count = record.tables["status"], len(record.keys)
    if "tfr" not in record.tables:
        raise InputError(
            "No trend was estimated, so there is nothing to forecast: their statuses say why."
        )
    rows = record.tables["tfr"][["population", "year", "median"]].rename(columns={"median": "tfr"})
    found = Populations(
        record.keys, rows, "The trend", [f"{count:,} series, with their uncertainty"], Holds.SERIES
    )
    messages = ("In the trend: " + status["message"]).set_axis(status["population"])
    found = found.with_doubts(messages[status["status"].eq("warning").to_numpy()].to_dict())
    is_unusable = ~status["status"].isin(["ok", "warning"]).to_numpy()
    found = found.with_problems(messages[is_unusable].to_dict())
    saved = record.tables["_recent"].to_numpy().reshape(-1, RECENT_YEARS, RECENT_YEARS + 2)
    sizes, axes = np.linalg.eigh(np.nan_to_num(saved[:, :, 2:]))
    row = np.searchsorted(saved[:, 0, 0], np.arange(count)).clip(max=len(saved) - 1)
    return found, take(Recent(saved[:, :, 1], axes * np.sqrt(sizes.clip(0))[:, None]), row)


def paths_from_pasts(
    horizon: int, shared: model.PooledDraws, recent: Recent, key: Array, ends: Array
) -> Paths:
    white = normals(child(key, PAST_STREAM), RECENT_YEARS, shared.values.shape[1])
    pasts = recent.mean[:, None] + recent.root @ white
    states = jax.vmap(model.last_state, (1, None))(pasts, jnp.array(RECENT_YEARS))
    return model.simulate_paths(horizon, shared, model.SeriesStart(states, key, ends))


@dataclass(frozen=True)
class TrendForecastTask(PooledTask):
    def __call__(self, chunk: Any) -> Tables:
        panel, recent = chunk
        inputs = recent, random_keys(self.sampling.seed, panel.label), plausible_range(panel)
        return self.tabulate(panel, Derived(paths_from_pasts, (self.horizon.years,), inputs))


def forecast(
    forecaster: Forecaster, panel: Panel, recent: Recent, horizon: Horizon, execution: Execution
) -> Tables:
    """Trends are smoother than what happens, so the model learns from the world's series alone."""
    problems, sampling = problems_of(panel), forecaster.sampling
    parts, usable = [unfitted(panel.population, problems)], panel.population[problems == ""]
    if len(usable):
        with execution.on_one_device():
            pool = Pool.fit(world_until(int(panel.last_year[usable].max())), sampling, False)
        task = TrendForecastTask(pool, sampling, horizon, "world, from a trend")
        parts.append(execution.run(task, lambda rows: take((panel, recent), rows), usable))
        parts.append(
            {"shared": shared_columns(model.PooledModel.quantities, pool.posterior.summary)}
        )
    return stack_tables(parts)
