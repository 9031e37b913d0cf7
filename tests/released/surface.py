"""Describe the public interface of the fertjax that is imported, as the releases' files list it."""

import inspect
import json

import typer

import fertjax as fj
from fertjax.cli.main import app
from fertjax.schedules.curves import CURVES
from fertjax.schedules.specification import Specification

REQUIRED = "(required)"


def arguments(function):
    """Those that can be given by position, in order; and every default."""
    named = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and parameter.kind is not parameter.VAR_KEYWORD
    ]
    defaults = {p.name: REQUIRED if p.default is p.empty else p.default for p in named}
    positional = [p.name for p in named if p.kind is not p.KEYWORD_ONLY]
    return {"positional": positional, "defaults": json.loads(json.dumps(defaults))}


def members(name, kind):
    """A class's own public methods and properties; None stands for a property."""
    found = {}
    for base in (base for base in kind.__mro__[::-1] if base.__module__.startswith("fertjax")):
        for member, value in vars(base).items():
            if not member.startswith("_") and inspect.isfunction(value):
                found[f"{name}.{member}"] = arguments(value)
            elif not member.startswith("_") and isinstance(value, property):
                found[f"{name}.{member}"] = None
    return found


def names():
    found = members("Identification", type(fj.identify_arima("india")))
    for name in fj.__all__:
        value = getattr(fj, name)
        is_made_by_users = not (hasattr(value, "save") or name.endswith(("Error", "Warning")))
        found[name] = arguments(value) if is_made_by_users else None
        found |= members(name, value) if inspect.isclass(value) else {}
    return found


def commands():
    """For each flag: its default, whether it is a switch, and whether it can be repeated."""
    group = typer.main.get_command(app)
    return {
        name: {
            flag: [REQUIRED if p.required else p.default, getattr(p, "is_flag", False), p.multiple]
            for p in command.params
            for flag in (*p.opts, *p.secondary_opts)
        }
        for name, command in {"": group, **group.commands}.items()
    }


def curve_parameters():
    return {
        curve: list(Specification.checked(curve, "quasi", "interval").model().quantities)
        for curve in CURVES
    }
