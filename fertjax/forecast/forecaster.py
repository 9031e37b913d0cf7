"""Choose a model for each series of a panel, and forecast its TFR."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from fertjax.compute.batching import take
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine.automatic import SAMPLERS
from fertjax.engine.settings import Sampling
from fertjax.engine.tables import shared_columns
from fertjax.errors import InputError, check_choice, check_whole
from fertjax.forecast.arima.fitting import ArimaTask
from fertjax.forecast.arima.groups import ArimaSettings
from fertjax.forecast.arima.selection import Order, checked_order
from fertjax.forecast.options import ForecasterOptions
from fertjax.forecast.panel import Panel
from fertjax.forecast.paths import Horizon
from fertjax.forecast.pooled import fitting as pooled
from fertjax.forecast.pooled.model import PooledModel
from fertjax.forecast.status import unfitted
from fertjax.forecast.until import LONGEST_HORIZON
from fertjax.results.execution import Execution
from fertjax.wording import option_name, option_value

MOST_PATH_VALUES = 40_000_000
"""In the paths of one series."""


def arima_settings(likelihood: str, intercept: bool, log: bool, search: str) -> ArimaSettings:
    check_choice("likelihood", likelihood, ("exact", "conditional"))
    check_choice("search", search, ("usual", "wide"))
    return ArimaSettings(likelihood == "exact", bool(intercept), bool(log), search == "wide")


@dataclass(frozen=True)
class Forecaster:
    """The checked options of a forecast."""

    model: str
    order: Order | None
    settings: ArimaSettings
    plug_in: bool
    sampling: Sampling

    @classmethod
    def of(cls, options: ForecasterOptions) -> "Forecaster":
        model, order, sampler = options["model"], options["order"], options["sampler"]
        likelihood, intercept, log = options["likelihood"], options["intercept"], options["log"]
        search, plug_in = options["search"], options["plug_in"]
        check_choice("model", model, ("auto", "pooled", "world", "arima"))
        check_choice("sampler", sampler, (*SAMPLERS, "gibbs", "ml"))
        given = (order is not None, likelihood != "exact", intercept is not None, log is not None)
        asks_arima = any(given) or search != "usual" or plug_in or sampler in ("gibbs", "ml")
        if asks_arima and model in ("pooled", "world"):
            raise InputError(
                f"order, likelihood, intercept, log, search, {option_name('plug_in')} and the "
                f"samplers gibbs and ml belong to {option_value(model='arima')}."
            )
        return cls(
            "arima" if asks_arima else model,
            None if order is None else checked_order(order),
            arima_settings(likelihood, intercept is None or intercept, bool(log), search),
            bool(plug_in),
            Sampling.of(options),
        )

    def as_options(self) -> dict[str, Any]:
        arima = {"order": self.order, **asdict(self.settings), "plug_in": self.plug_in}
        return {
            "model": self.model,
            **(arima if self.model == "arima" else {}),
            **asdict(self.sampling),
        }

    def run(self, panel: Panel, horizon: Horizon, execution: Execution) -> Tables:
        draws = self.sampling.chains * self.sampling.draws * max(1, horizon.years // 30)
        execution, cases = execution.changed(_draws=draws), partial(take, panel)
        alone = ArimaTask(self.order, self.settings, self.sampling, horizon, self.plug_in)
        if self.model == "arima":
            return execution.run(alone, cases, panel.population)
        problems = pooled.problems_of(panel)
        in_pool = problems == ""
        if self.model == "auto" and not pooled.is_large_enough(cases(in_pool)):
            in_pool[:] = False
        parts = []
        if in_pool.any():
            with execution.on_one_device():
                pool = pooled.Pool.fit(cases(in_pool), self.sampling, self.model == "world")
            task = pooled.PooledTask(
                pool, self.sampling, horizon, "world" if self.model == "world" else "pooled"
            )
            parts.append(execution.run(task, cases, panel.population[in_pool]))
            parts.append({"shared": shared_columns(PooledModel.quantities, pool.posterior.summary)})
        if self.model != "auto":
            parts.append(unfitted(panel.population, problems))
        elif not in_pool.all():
            default = replace(
                alone, settings=ArimaSettings(intercept=False, log=True), is_default=True
            )
            parts.append(execution.run(default, cases, panel.population[~in_pool]))
        return stack_tables(parts)


def check_horizon(horizon: int, sampling: Sampling, ages: int = 1) -> None:
    check_whole("horizon", horizon, 1)
    if horizon > LONGEST_HORIZON:
        raise InputError(
            f"{option_name('horizon')} counts years ahead, at most {LONGEST_HORIZON}; not "
            f"{horizon}."
        )
    size = "horizon times chains and draws" + (f", at {ages} ages," if ages > 1 else "")
    check_whole(size, horizon * sampling.chains * sampling.draws * ages, 1, MOST_PATH_VALUES)
