"""Compare curves, and compare priors."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from fertjax.compute.columns import Columns, Tables
from fertjax.declarations import documented, takes
from fertjax.errors import InputError
from fertjax.inputs.api import Data
from fertjax.options import Folder
from fertjax.reading.populations import with_keys
from fertjax.results.driver import Frames, Job, run_job
from fertjax.results.execution import Execution
from fertjax.results.record import Record
from fertjax.results.result import Result, Where
from fertjax.schedules.api import fit_schedules
from fertjax.schedules.batches import ScheduleSource
from fertjax.schedules.comparison.scoring import CompareTask, count_wins, ranked
from fertjax.schedules.curves import CURVES
from fertjax.schedules.curves.custom import Curve
from fertjax.schedules.inputs import fittable_schedules
from fertjax.schedules.options import CompareOptions, FitOptions
from fertjax.schedules.specification import Specification
from fertjax.schedules.views import compare_contents
from fertjax.wording import option_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEW_SCHEDULES, SCHEDULES_IN_ONE_CHUNK = 500, 128


class Comparison(Result):
    """A saved comparison of curves, from ``load``.

    Examples
    --------
    >>> table = fj.compare_curves("ethiopia2011", curves=["hadwiger", "gompertz"], out="run")
    >>> fj.load("run")
    <Comparison: 11 ok>
    """

    _MAIN = "wins"
    _contents = staticmethod(compare_contents)
    _PLOTS = ("comparison",)

    @documented
    def plot(self, *, where: Where = None, path: Folder | None = None) -> "Figure":
        """Draw the best curve of up to 12 populations.

        Examples
        --------
        >>> table = fj.compare_curves("ethiopia2011", curves=["hadwiger", "gompertz"], out="run")
        >>> figure = fj.load("run").plot(where={"region": "afar"})
        """
        from fertjax.schedules import plots

        return self._plot(plots.fits, where, path)

    def table(self) -> pd.DataFrame:
        """The scores of every curve.

        Returns
        -------
        DataFrame
            What ``compare_curves`` returned.

        Examples
        --------
        >>> table = fj.compare_curves("ethiopia2011", curves=["hadwiger", "gompertz"], out="run")
        >>> len(fj.load("run").table())
        22
        """
        return self._record.labelled("comparison")

    def wins(self) -> pd.DataFrame:
        """In how many populations each curve has the lowest AIC.

        Returns
        -------
        DataFrame
            ``curve``, ``wins``, ``estimable``, ``mean_rank``, ``relative_error``.

        Examples
        --------
        >>> table = fj.compare_curves("ethiopia2011", curves=["hadwiger", "gompertz"], out="run")
        >>> int(fj.load("run").wins()["wins"].sum())
        11
        """
        return self._record.labelled("wins")


def _status(comparison: pd.DataFrame, messages: np.ndarray) -> Columns:
    """`messages` are those of its rows, with their causes."""
    best = comparison.drop_duplicates("population")
    columns = {
        "population": best["population"],
        "status": best["status"].replace("not estimable", "invalid"),
        "message": messages[best.index],
        "best_curve": best["curve"].where(best["rank"] == 1, ""),
    }
    return {name: np.asarray(values) for name, values in columns.items()}


def _specifications(options: CompareOptions) -> list[Specification]:
    curves, likelihood, age_point = options["curves"], options["likelihood"], options["age_point"]
    chosen = (
        [curves] if isinstance(curves, str | Curve) else list(CURVES if curves is None else curves)
    )
    spline: dict[str, Any] = {"knots": options["knots"], "smoothness": options["smoothness"]}
    # Spline options go to the spline; without one in the list, they are refused.
    is_for = [curve == "cubic_spline" or "cubic_spline" not in chosen for curve in chosen]
    specs = [
        Specification.checked(curve, likelihood, age_point, **(spline if is_spline else {}))
        for curve, is_spline in zip(chosen, is_for, strict=True)
    ]
    names = [spec.curve.name for spec in specs]
    if not names or len(set(names)) < len(names):
        raise InputError(f"{option_name('curves')} must name at least one curve, and none twice.")
    return specs


class CompareJob(Job[Comparison]):
    result = Comparison

    def __init__(self, data: Data, options: CompareOptions) -> None:
        self.specs = specs = _specifications(options)
        found, identity = fittable_schedules(data, options)
        identity |= {"curves": [spec.curve.name for spec in specs]}
        identity |= {"likelihood": options["likelihood"], "age_point": options["age_point"]}
        identity |= {f"options of {s.curve.name}": s.as_options() for s in specs if s.curve_options}
        super().__init__(options, found, Record.of("compare", identity, found))

    def compute(self, execution: Execution) -> Tables:
        source, in_groups = ScheduleSource(self.found), (self.found.rows["age_width"] > 1).any()
        with_lines = self.options["out"] is not None and in_groups
        task = CompareTask(tuple(self.specs), source.count <= FEW_SCHEDULES, with_lines)
        if source.count <= SCHEDULES_IN_ONE_CHUNK:  # Its curves fill the cores.
            execution = execution.changed(chunk_size=execution.chunk_size or source.count)
        return execution.run(task, source.cases, np.arange(source.count))

    def finish(self, tables: Tables) -> Frames:
        scores = tables.pop("comparison")
        comparison = ranked(scores | {"row": np.arange(len(scores["message"]))})
        status = _status(comparison, scores["message"][comparison.pop("row")])
        frames = super().finish(tables | {"status": status})
        return frames | {"comparison": comparison, "wins": count_wins(comparison)}


@takes
def run_comparison(data: Data, **options: Unpack[CompareOptions]) -> Comparison:
    return run_job(CompareJob(data, options))


@takes
def compare_curves(data: Data, **options: Unpack[CompareOptions]) -> pd.DataFrame:
    """Rank age curves by AIC, for every schedule.

    Returns
    -------
    DataFrame
        Keys, ``curve``, ``n_parameters``, ``log_likelihood``, ``aic``, ``bic``, ``relative_error``,
        ``rank``, ``status``, ``message``. ``attrs["wins"]`` counts each curve's wins.

    Examples
    --------
    >>> table = fj.compare_curves("ethiopia2011", curves=["hadwiger", "gompertz"])
    >>> sum(table.attrs["wins"].values())
    11
    """
    result = run_comparison(data, **options)
    table, wins = result.table(), result.wins()
    table.attrs["wins"] = dict(zip(wins["curve"], wins["wins"].tolist(), strict=True))
    return table


@takes
def compare_priors(
    data: Data,
    *,
    priors: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("independent", "copula"),
    **options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Fit the same data under several priors, and set the posteriors side by side.

    Parameters
    ----------
    priors : sequence or mapping
        Names of priors; or labels, each with options such as ``prior``, ``bounds`` and
        ``hyperparameters``.

    Returns
    -------
    DataFrame
        Keys, ``parameter``; for each prior ``mean_``, ``lower_``, ``upper_`` and ``status_`` with
        its label; and ``shift``, the spread of the means in the first prior's posterior sd.

    Examples
    --------
    >>> priors = {"wide": {}, "narrow": {"bounds": {"b": (0, 6)}}}
    >>> denmark = {"country": "Denmark", "year": 2012}
    >>> table = fj.compare_priors("wpp2022", priors=priors, where=denmark)
    >>> "mean_narrow" in table
    True
    """
    if not isinstance(priors, Mapping):
        priors = {
            name: {"prior": name} for name in ([priors] if isinstance(priors, str) else priors)
        }
    if len(priors) < 2:
        raise InputError("priors must hold at least two priors to compare.")
    common: dict[str, Any] = dict(options)
    records = {}
    for number, (label, changes) in enumerate(priors.items(), start=1):
        # A folder holds one fit, so each prior gets its own.
        prior_options: dict[str, Any] = (
            {"out": Path(common["out"]) / f"prior-{number}"} if common["out"] else {}
        )
        records[label] = fit_schedules(data, **common | prior_options | dict(changes))._record
    columns, first = [], next(iter(records.values()))
    for label, record in records.items():
        rows = record.tables["summary"].merge(record.tables["status"][["population", "status"]])
        rows = rows.set_index(["population", "parameter"])
        columns.append(rows[["mean", "lower", "upper", "status"]].add_suffix(f"_{label}"))
    table = pd.concat(columns, axis=1, join="inner")
    means = table[[f"mean_{label}" for label in records]]
    sd = first.tables["summary"].set_index(["population", "parameter"])["sd"]
    table["shift"] = (means.max(axis=1) - means.min(axis=1)) / sd
    return with_keys(first.keys, table.reset_index())
