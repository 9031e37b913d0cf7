"""Declare an option once, for Python's signatures, the commands' flags and the manual.

A group of options is a TypedDict whose fields are `Annotated[type, Option(...)]`. A function
takes it as `**options: Unpack[Group]`, which type checkers read, and `takes` does the rest.
"""

import difflib
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, make_dataclass, replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast, get_args

from fertjax.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

REQUIRED = inspect.Parameter.empty
USUAL_PARAMETERS = {
    "data": "DataFrame, path or str\n    A table, a file in any format that fertjax reads, or the "
    "name of a bundled data set.",
    "where": 'mapping, optional\n    Picks populations by their keys, as in ``{"year": 2012}``.',
    "path": "path, optional\n    Also saves the figure, as PNG, SVG or PDF.",
}
FIGURE = "matplotlib.figure.Figure\n    It is not registered with pyplot."


@dataclass(frozen=True)
class Option:
    default: Any
    help: str
    metavar: str | None = None
    form: str = ""
    """How the flag's text becomes the value, where the type does not say: see `cli/flags.py`.

    `python` is for a value that cannot be typed in, and has no flag.
    """
    section: str = "Model"


class Declared(NamedTuple):
    type: Any
    option: Option


def declared(group: Any) -> dict[str, Declared]:
    """Types stay as written, so that one in quotes imports nothing."""
    return {name: Declared(*get_args(hint)) for name, hint in group.__annotations__.items()}


def only(group: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `options` that belong to a group."""
    return {name: value for name, value in options.items() if name in group.__annotations__}


def fields_of(group: Any) -> Any:
    """A frozen dataclass with a field for each option, as a base for a class that checks them.

    Its method `changed` is `dataclasses.replace`.
    """
    fields = [
        (name, Any, field(default=option.default)) for name, (_, option) in declared(group).items()
    ]
    return make_dataclass(
        group.__name__, fields, namespace={"changed": replace}, frozen=True, kw_only=True
    )


def _refuse(name: str, known: list[str]) -> InputError:
    nearest = difflib.get_close_matches(name, known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown option {name!r}.{hint} The options are {', '.join(known)}.")


def documented(function: Function, options: Mapping[str, Declared] | None = None) -> Function:
    """Complete a docstring in NumPy's style: the usual parameters, the options, and a figure."""
    text = inspect.cleandoc(function.__doc__ or "")
    summary, *parts = re.split(r"\n\n(\w+)\n-{3,}\n", text)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    in_docstring = re.findall(r"(?m)^(\w+) : (.*(?:\n .*)*)", sections.get("Parameters", ""))
    known = USUAL_PARAMETERS | dict(in_docstring)
    described = {
        name: known[name] for name in inspect.signature(function).parameters if name in known
    }
    for name, (_, option) in (options or {}).items():
        default = {REQUIRED: "required", None: "optional"}.get(option.default)
        described[name] = f"{default or f'default {option.default!r}'}\n    {option.help}"
    sections["Parameters"] = "\n".join(f"{name} : {about}" for name, about in described.items())
    sections |= {"Returns": FIGURE} if function.__name__ == "plot" else {}
    present = (name for name in ("Parameters", "Returns", "Examples") if sections.get(name))
    function.__doc__ = summary + "".join(f"\n\n{n}\n{'-' * len(n)}\n{sections[n]}" for n in present)
    return function


def takes(function: Function) -> Function:
    """Spell out `**options` in the signature and docstring, fill in defaults, refuse others."""
    signature = inspect.signature(function)
    *written, rest = signature.parameters.values()
    options = declared(get_args(rest.annotation)[0])
    spelt = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=option.default, annotation=hint)
        for name, (hint, option) in options.items()
    ]
    spelt.sort(key=lambda parameter: parameter.default is not REQUIRED)
    signature = signature.replace(parameters=[*written, *spelt])

    @wraps(documented(function))
    def with_defaults(*arguments: Any, **options: Any) -> Any:
        for name in options.keys() - signature.parameters.keys():
            raise _refuse(name, [p.name for p in (*written, *spelt) if p.kind is p.KEYWORD_ONLY])
        bound = signature.bind(*arguments, **options)
        bound.apply_defaults()
        return function(*bound.args, **bound.kwargs)

    with_defaults.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Function, documented(with_defaults, options))
