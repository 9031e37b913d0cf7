"""Write docs/api.md from the docstrings, and docs/commands.md from the commands."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import get_args

import typer

import fertjax as fj
from fertjax import options as shared
from fertjax.cli.main import app
from fertjax.declarations import REQUIRED, declared
from fertjax.forecast.arima.api import Identification

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Made by tools/reference.py. Edit the source, and run `make pages`. -->"
SHARED = {
    "reading": declared(shared.ReadingOptions),
    "sampling": declared(shared.SamplingOptions),
    "running": declared(shared.RunningOptions),
}


def documented():
    """Each public function and class by name, with the class's own methods after it."""
    found = {name: getattr(fj, name) for name in fj.__all__} | {"Identification": Identification}
    for name in sorted(found, key=lambda name: (name[0].isupper(), name)):
        yield name, found[name]
        is_result = (
            inspect.isclass(found[name])
            and not hasattr(found[name], "sample")
            and not issubclass(found[name], Exception)
        )
        for member, value in inspect.getmembers(found[name]) if is_result else ():
            if not member.startswith("_") and (
                inspect.isfunction(value) or isinstance(value, property)
            ):
                yield f"{name}.{member}", value


def option_table(options):
    lines = ["| Option | Default | Meaning |", "|---|---|---|"]
    for name, (_, option) in options.items():
        default = {REQUIRED: "required", None: ""}.get(option.default, f"`{option.default!r}`")
        lines.append(f"| `{name}` | {default} | {option.help} |")
    return "\n".join(lines)


def options_of(function):
    if not hasattr(function, "__wrapped__"):
        return []
    *_, rest = inspect.signature(function.__wrapped__).parameters.values()
    options = declared(get_args(rest.annotation)[0])
    groups = [name for name, group in SHARED.items() if group.keys() <= options.keys()]
    own = {n: found for n, found in options.items() if not any(n in SHARED[g] for g in groups)}
    links = ", ".join(f"[{name}](#options-for-{name})" for name in groups)
    return [
        f"It takes the options for {links}{', and these:' if own else '.'}",
        *[option_table(own)] * bool(own),
    ]


def entry(name, value):
    about, *parts = re.split(
        r"\n\n(\w+)\n-+\n", inspect.getdoc(inspect.unwrap(value)).replace("``", "`")
    )
    sections, blocks = (
        dict(zip(parts[::2], parts[1::2], strict=True)),
        [f"{'###' if '.' in name else '##'} {name}", about],
    )
    for title in ("Parameters", "Returns"):
        items = re.findall(
            r"^(\S.*?)(?: : (.*))?\n((?:    .*\n?)+)", sections.get(title, ""), re.MULTILINE
        )
        lead = "Returns " if title == "Returns" else "- "
        blocks += [
            "\n".join(
                f"{lead}`{head}`{f' ({kind})' * bool(kind)}: {' '.join(text.split())}"
                for head, kind, text in items
            )
        ] * bool(items)
        blocks += options_of(value) if title == "Parameters" else []
    return "\n\n".join([*blocks, f"```pycon\n{textwrap.dedent(sections['Examples'])}\n```"])


def api_page():
    entries, seen = [], {}
    for name, value in documented():
        if (first := seen.setdefault(value, name)) == name:
            entries.append(entry(name, value))
        else:
            entries.append(f"`{name}` is as [`{first}`](#{first.replace('.', '').lower()}).")
    intro = (
        "The public interface is these names in `fertjax`, imported as `fj`. Submodules are "
        "internal. "
        "Options are keyword-only. *Keys* are your own columns that tell populations apart."
    )
    groups = [f"## Options for {name}\n\n{option_table(group)}" for name, group in SHARED.items()]
    return "\n\n".join(["# Python reference", NOTICE, intro, *groups, *entries]) + "\n"


def commands_page():
    intro = (
        "Flags have the names of the [Python options](api.md): `age_point` is `--age-point`. "
        "Lists take "
        "commas, and mappings take `=`: `--by country,year`, `--ages 15-49`, `--bounds b=0,4`. "
        "Every "
        "command that reads a table takes the options for [reading](api.md#options-for-reading); "
        "those "
        "for [sampling](api.md#options-for-sampling) and [running](api.md#options-for-running) "
        "are left out below too."
    )
    blocks, common = (
        ["# Commands", NOTICE, intro],
        {name for group in SHARED.values() for name in group},
    )
    for name, command in typer.main.get_command(app).commands.items():
        arguments = "".join(
            f" {p.name.upper()}" for p in command.params if p.param_type_name == "argument"
        )
        flags = [
            p for p in command.params if p.param_type_name == "option" and p.name not in common
        ]
        rows = [
            f"| `{p.opts[0]}` | {'' if p.default in (None, False) else f'`{p.default}`'} | "
            f"{p.help} |"
            for p in flags
        ]
        table = "\n".join(["| Flag | Default | Meaning |", "|---|---|---|", *rows])
        blocks += [f"## fertjax {name}{arguments}", command.help, *[table] * bool(rows)]
    return "\n\n".join(blocks) + "\n"


PAGES = {"api.md": api_page, "commands.md": commands_page}

if __name__ == "__main__":
    for file, make in PAGES.items():
        (DOCS / file).write_text(make(), "utf-8")
