"""The first thing that a command prints: the answer, in a few lines."""

import warnings
from typing import TYPE_CHECKING, Any

from fertjax.cli.output import MOST_ROWS, say, show_messages, show_table
from fertjax.errors import DataWarning

if TYPE_CHECKING:
    import pandas as pd

MOST_POPULATIONS, MOST_SERIES, MOST_KEYS = 15, 8, 3
ANSWER_COLUMNS = ["parameter", "difference", "mean", "lower", "upper", "probability_higher"]


def _spread(count: int, most: int) -> list[int]:
    return (
        list(range(count))
        if count <= most
        else [round(n * (count - 1) / (most - 1)) for n in range(most)]
    )


def _names(keys: "pd.DataFrame") -> "pd.DataFrame":
    """The keys that tell populations apart, as people read them."""
    from fertjax.results.keys import shown_keys

    if len(keys) == 1:
        return shown_keys(keys).iloc[:, :MOST_KEYS]
    return shown_keys(keys.loc[:, keys.nunique(dropna=False) > 1])


def _headline(status: "pd.DataFrame", what: str) -> None:
    fine = (status["status"] == "ok").sum()
    others = status["status"].value_counts().drop("ok", errors="ignore")
    rest = "".join(f", {count:,} {name}" for name, count in others.items())
    say(f"{fine:,} of {len(status):,} {what} are ok{rest}.")
    say()


def _where_the_rest_is(shown: int, count: int, file: str, out: str | None) -> None:
    if shown < count:
        place = f"{file} has them all" if out else "Add --out DIR to keep them all"
        say(f"These are {shown} of {count:,}, spread over the table. {place}; --where picks some.")
    say()


def show_totals(result: Any, out: str | None) -> None:
    """For one population its whole summary; for many, the TFR and mean age of some."""
    record = result._record
    status, summary = record.tables["status"], record.tables["summary"]
    if len(status) == 1:
        show_table(summary.drop(columns="population").dropna(subset="mean"), most=60)
        return say()
    _headline(status, "populations")
    tfr, mean_age = (
        summary[summary["parameter"] == name].reset_index() for name in ("tfr", "mean_age")
    )
    columns = {
        "tfr": tfr["mean"],
        "lower": tfr["lower"],
        "upper": tfr["upper"],
        "mean_age": mean_age["mean"],
    }
    complete = summary[summary["parameter"] == "completeness"].reset_index()
    columns |= {"completeness": complete["mean"]} if len(complete) else {}
    columns |= {"misfit": status["relative_error"]} if "relative_error" in status else {}
    rows = _spread(len(status), MOST_POPULATIONS)
    table = _names(record.keys).rename(
        columns=lambda name: f"{name}_key" if name in (*columns, "status") else name
    )
    show_table(table.assign(**columns, status=status["status"]).iloc[rows], digits=2)
    return _where_the_rest_is(len(rows), len(status), "summary.csv", out)


def show_orders(result: Any, out: str | None) -> None:
    """For one population all its figures; for many, the main ones of some."""
    import pandas as pd

    record = result._record
    status, summary = record.tables["status"], record.tables["summary"]
    if len(status) == 1:
        return show_totals(result, out)
    _headline(status, "populations")
    whole = summary[summary["order"] == "all"].pivot(index="population", columns="parameter")
    adjusted = {end: whole[end]["tempo_adjusted_tfr"] for end in ("mean", "lower", "upper")}
    columns = {"tfr": whole["mean"]["tfr"], "adjusted": adjusted.pop("mean"), **adjusted}
    figures = pd.DataFrame(columns).join(whole["mean"].filter(["mean_age", "childlessness"]))
    figures = figures.dropna(axis=1, how="all")
    rows = _spread(len(status), MOST_POPULATIONS)
    show_table(
        pd.concat([_names(record.keys), figures, status["status"]], axis=1).iloc[rows], digits=2
    )
    return _where_the_rest_is(len(rows), len(status), "summary.csv", out)


def show_parameters(result: Any, out: str | None) -> None:
    """For one population its whole summary; for many, the first parameters' means in some."""
    import pandas as pd

    from fertjax.models.views import by_population, headlines

    record = result._record
    if len(status := record.tables["status"]) == 1:
        return show_totals(result, out)
    _headline(status, "populations")
    means = {name: by_population(record, name)["mean"] for name in headlines(record)}
    rows = _spread(len(status), MOST_POPULATIONS)
    table = pd.concat([_names(record.keys), pd.DataFrame(means), status["status"]], axis=1)
    show_table(table.iloc[rows])
    return _where_the_rest_is(len(rows), len(status), "summary.csv", out)


def _main_rows(answer: "pd.DataFrame", is_by_order: bool) -> "pd.DataFrame":
    """Of a long answer, the TFR and the groups' rates; and then those of its last years."""
    from fertjax.results.keys import time_keys

    if is_by_order and len(answer) > MOST_ROWS:
        answer = answer[answer["order"] == "all"].drop(columns="order")
    keys = answer.iloc[:, : list(answer).index("parameter")]
    figures = answer.iloc[:, keys.shape[1] :].filter(ANSWER_COLUMNS)
    rows = _names(keys).join(figures) if keys.shape[1] else figures
    if len(rows) > MOST_ROWS and (rows["parameter"] == "tfr").any():
        rows = rows[rows["parameter"].str.match("tfr|rate_|tempo_")]
    if len(rows) > MOST_ROWS and (of_time := time_keys(keys)):
        say("The latest years come first.")
        return rows.loc[
            keys.loc[rows.index, of_time[0]].sort_values(ascending=False, kind="stable").index
        ]
    return rows


def show_answers(result: Any, questions: list[tuple[str, tuple[Any, ...]]]) -> None:
    """Ask a result these questions, print the answers, and save them in its folder."""
    for method, arguments in questions:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # The doubts follow the table.
            table = getattr(result, method)(*arguments)
        result._save_again()
        summed = "Summed, with each age weighted by its women:"
        say(f"Against {' '.join(arguments)}:" if method == "contrast" else summed)
        show_table(_main_rows(table, result._record.kind == "orders"), digits=3)
        for doubt in table.attrs["doubts"]:
            say(f"  Doubt: {doubt}")
        say()


def _some_years(record: Any, table_name: str, name: str) -> tuple["pd.DataFrame", int]:
    """For one series every year; for many, three years of some. Also how many those are."""
    from fertjax.forecast.scenarios.views import beside
    from fertjax.reading.populations import with_keys

    table = record.tables[table_name]
    series = table["population"].unique()
    chosen = table[table["population"].isin(series[_spread(len(series), MOST_SERIES)])]
    most = 15 if len(series) == 1 else 3
    rows = [
        of_population.index[at]
        for _, of_population in chosen.groupby("population")
        for at in _spread(len(of_population), most)
    ]
    shown = chosen.loc[rows, ["population", "year", "median", "lower", "upper"]]
    shown = beside(record, table_name, shown)
    named = with_keys(_names(record.keys), shown.rename(columns={"median": name}))
    return named, shown["population"].nunique()


def _show_series(record: Any, out: str | None, headings: dict[str, str]) -> None:
    for name, heading in headings.items():
        if (table := record.tables.get(name)) is not None:
            rows, shown = _some_years(record, name, heading)
            show_table(rows, digits=2 if heading == "tfr" else None)
            _where_the_rest_is(shown, table["population"].nunique(), f"{name}.csv", out)


def show_by_year(result: Any, out: str | None, headings: dict[str, str]) -> None:
    """`headings` has the tables to show, and what to call the median of each."""
    if len(status := result._record.tables["status"]) > 1:
        _headline(status, "series")
    _show_series(result._record, out, headings)


def _show_whole(title: str, record: Any, table: str, heading: str) -> None:
    from fertjax.forecast.scenarios.views import beside

    say(f"{title}:")
    rows = beside(record, table).drop(columns=["mean", "mode"], errors="ignore")
    show_table(rows.rename(columns={"median": heading}), 30, digits=2 if heading == "tfr" else None)
    say()


def show_forecasts(result: Any, out: str | None, with_aggregate: bool) -> None:
    """Any warnings, then the whole, and then some of the series."""
    from fertjax.forecast.scenarios.views import notes

    record, status = result._record, result._record.tables["status"]
    if len(status) > 1:
        _headline(status, "series")
    if (status["message"] != "").any():
        show_messages(result.status())
        say()
    if about_scenarios := notes(record):
        for line in (*about_scenarios, ""):
            say(line)
    is_of_places = "together" in record.options or bool(about_scenarios) and len(status) > 1
    if with_aggregate or (is_of_places and "aggregate" in record.tables):
        result.aggregate()  # It warns of what the sum lacks, or says why there is none.
        _show_whole("The whole", record, "aggregate", "tfr")
    if "births" in record.tables and len(status) > 1:
        result.births(total=True)
        _show_whole("Births of the whole", record, "total_births", "births")
    _show_series(record, out, {"forecast": "tfr", "births": "births"})
    if "_why_no_births" in record.tables and "aggregate" in record.tables:
        say(f"No births: {record.tables['_why_no_births']['message'].item()}")
        say()
