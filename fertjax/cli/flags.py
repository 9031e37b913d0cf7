"""Make a command's flags from declared options, and their values from the text typed."""

import ast
import inspect
import re
from collections.abc import Callable, Collection
from functools import wraps
from typing import Annotated, Any, NamedTuple, get_args

import typer
from typer.core import TyperCommand

from fertjax.cli.output import draw_figures, finish
from fertjax.declarations import Declared, declared, only
from fertjax.errors import InputError
from fertjax.wording import flag_of, in_flags

SECTIONS = ("Model", "Reading", "Sampling", "Running", "Other")

Data = Annotated[str, typer.Argument(help="A file, or the name of a bundled data set.")]
Figures = Annotated[
    str | None,
    typer.Option(help="Also draw the figures.", metavar="png|svg|pdf", rich_help_panel="Running"),
]
Strict = Annotated[
    bool,
    typer.Option("--strict", help="Exit with 1 unless every fit is ok.", rich_help_panel="Running"),
]


ByAge = Annotated[
    bool, typer.Option("--by-age", help="Forecast the rates at each age.", rich_help_panel="Model")
]
Contrast = Annotated[
    list[str] | None,
    typer.Option(
        help="Compare each population with the one that has this value. Repeatable.",
        metavar="KEY=VALUE",
        rich_help_panel="Model",
    ),
]
Aggregate = Annotated[
    list[str] | None,
    typer.Option(
        help="Sum the populations, keeping these keys; all makes one sum. Repeatable.",
        metavar="A,B",
        rich_help_panel="Model",
    ),
]


def questions(contrast: Contrast, aggregate: Aggregate = None) -> list[tuple[str, tuple[Any, ...]]]:
    """The methods to call on a result, each with its arguments."""
    asked: list[Any] = [("contrast", pair) for pair in _assignments("--contrast", contrast or [])]
    for item in aggregate or []:
        asked.append(("aggregate", ([] if item == "all" else _names("--aggregate", [item]),)))
    return asked


def narrowed(options: dict[str, Any], whole: Any, group: Any, reason: str) -> dict[str, Any]:
    """For a command with two functions: the options of one. The other's may not be set."""
    for name in options.keys() - declared(group).keys():
        if options[name] != declared(whole)[name].option.default:
            raise InputError(f"{flag_of(name)} {reason}.")
    return only(group, options)


def _assignments(flag: str, items: list[str]) -> list[tuple[str, str]]:
    for item in items:
        if "=" not in item:
            raise InputError(f"{flag} takes NAME=VALUE, not {item!r}.")
    return [(name.strip(), value) for name, _, value in (item.partition("=") for item in items)]


def _numbers(flag: str, item: str) -> tuple[float, ...]:
    """`0,4`, `0:4` or `15-49`."""
    try:
        return tuple(map(float, re.split(r"[,:]|(?<=\d)-", item.strip("() "))))
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between, not {item!r}.") from None


def _whole_numbers(flag: str, item: str) -> tuple[float, ...]:
    return tuple(int(value) if value.is_integer() else value for value in _numbers(flag, item))


def _names(flag: str, items: list[str]) -> list[str]:
    """Commas separate names, unless a space follows, as in a header that holds one."""
    return [name for item in items for name in re.split(",(?! )", item) if name]


def _choices(flag: str, items: list[str]) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for name, value in _assignments(flag, items):
        wanted.setdefault(name, []).append(value)
    return wanted


def _number_or_text(flag: str, item: str) -> float | str:
    try:
        return float(item)
    except ValueError:
        return item


def _literal(item: str) -> Any:
    try:
        return ast.literal_eval(item.strip())
    except (ValueError, SyntaxError):
        return item


class Form(NamedTuple):
    is_repeatable: bool
    parse: Callable[[str, Any], Any]


FORMS = {
    "numbers": Form(False, _numbers),
    "whole numbers": Form(False, _whole_numbers),
    "number or text": Form(False, _number_or_text),
    "repeated whole numbers": Form(True, lambda flag, items: _whole_numbers(flag, ",".join(items))),
    "ranges": Form(
        True, lambda flag, items: [_numbers(flag, item) for item in ",".join(items).split(",")]
    ),
    "names": Form(True, _names),
    "texts": Form(True, lambda flag, items: items),
    "choices": Form(True, _choices),
    "texts by name": Form(True, lambda flag, items: dict(_assignments(flag, items))),
    "literals by name": Form(
        True, lambda flag, items: {name: _literal(v) for name, v in _assignments(flag, items)}
    ),
    "numbers by name": Form(
        True, lambda flag, items: {n: _numbers(flag, v) for n, v in _assignments(flag, items)}
    ),
    "number by name": Form(
        True,
        lambda flag, items: {
            n: _number_or_text(flag, v) for n, v in _assignments(flag, _names(flag, items))
        },
    ),
}


def _parameter(name: str, declaration: Declared) -> inspect.Parameter:
    hint, option = declaration
    flag, default, help = flag_of(name), option.default, option.help
    kind: Any = next((t for t in (bool, int, float) if t in (hint, *get_args(hint))), str)
    if form := FORMS.get(option.form):
        kind = list[str] if form.is_repeatable else str
        help += " Repeatable." if form.is_repeatable and option.metavar != "A,B" else ""
        help += f"  [default: {','.join(map(str, default))}]" if default else ""
        default = None
    if kind is bool and default is not False:
        flag += f"/--no-{flag[2:]}"
    metavar = option.metavar or ("NAME" if kind is str else None)
    described = typer.Option(flag, help=help, metavar=metavar, rich_help_panel=option.section)
    annotation = Annotated[kind | None, described]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def with_flags(
    group: Any, without: Collection[str] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each option of a group. It gets their values as `options`."""
    flags = {
        name: declaration
        for name, declaration in declared(group).items()
        if declaration.option.form != "python" and name not in without
    }

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def run(**values: Any) -> None:
            options = {}
            for name, (_, option) in flags.items():
                if (value := values.pop(name)) is not None:
                    form = FORMS.get(option.form)
                    options[name] = form.parse(flag_of(name), value) if form else value
            with in_flags(flags.keys()):
                command(options=options, **values)

        option_flags = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command).parameters.values()
            if parameter.name != "options"
        ]
        parameters = [*(_parameter(*flag) for flag in flags.items()), *option_flags]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        return run

    return decorate


def job_command(
    group: Any, without: Collection[str] = (), figures: bool = True, messages: bool = True
) -> Any:
    """As `with_flags`, for a command that prints its answer and returns its result.

    Adds `--strict` and `--figures`, draws the figures, shows the statuses and sets the exit code.
    `messages` is False for a command that shows those itself.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., None]:
        @wraps(command, assigned=("__name__", "__doc__"))
        def run(figures: Figures = None, strict: Strict = False, **values: Any) -> None:
            out = values["options"].get("out")
            check_figures(figures, out)
            result = command(**values)
            draw_figures(result, out, figures)
            finish(result.status(), out, strict, messages)

        added = inspect.signature(run, follow_wrapped=False).parameters
        parameters = [*inspect.signature(command).parameters.values()]
        parameters += [added["figures"], added["strict"]] if figures else [added["strict"]]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return with_flags(group, without)(run)

    return decorate


def check_figures(figures: str | None, out: str | None) -> None:
    if figures is not None and (figures not in ("png", "svg", "pdf") or out is None):
        raise InputError("--figures takes png, svg or pdf, and needs --out.")


class CommandWithSections(TyperCommand):
    """Typer groups flags only in its boxed help, which takes `[default: 4]` for markup."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": []}
        sections |= {f"{name} options": [] for name in SECTIONS}
        for parameter in self.get_params(ctx):
            section = f"{getattr(parameter, 'rich_help_panel', None) or 'Other'} options"
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                sections["Arguments" if is_argument else section].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
