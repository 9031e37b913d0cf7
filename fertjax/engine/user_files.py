"""A model or a sampler from a file, as a command names it."""

import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle

from fertjax.errors import InputError, explain


def _run_beside_neighbours(path: Path) -> dict[str, Any]:
    """The file's names. Its folder stays on the path, since a function can import as it runs."""
    folder, before = str(path.resolve().parent), set(sys.modules)
    sys.path.insert(0, folder)
    try:
        defined = runpy.run_path(str(path))
    finally:
        sys.path.remove(folder)
        sys.path += [] if folder in sys.path else [folder]
    for name in sys.modules.keys() - before:
        module = sys.modules[name]
        file, place = (
            Path(getattr(module, "__file__", None) or ""),
            Path(folder, name.split(".")[0]),
        )
        # A worker has no copy of the neighbours, so they travel with the model.
        if file == place.with_suffix(".py") or file.is_relative_to(place):
            cloudpickle.register_pickle_by_value(module)
    return defined


def load_function(name: str, role: str) -> Callable[..., Any]:
    """`name` is FILE.py:NAME. The file is run, and can import its neighbours."""
    file, _, function = name.rpartition(":")
    if not file or not function.isidentifier():
        raise InputError(f"Name the {role} as FILE.py:NAME, not as {name!r}.")
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {file}, which should hold the {role}.")
    try:
        defined = _run_beside_neighbours(path)
    except Exception as error:
        raise InputError(f"{file} cannot be run: {explain(error, str(path))}") from error
    if not callable(defined.get(function)):
        functions = (
            key
            for key, value in defined.items()
            if isinstance(value, FunctionType | type) and value.__module__ == defined["__name__"]
        )
        raise InputError(
            f"{file} has no function {function}; it has {', '.join(functions) or 'none'}."
        )
    return defined[function]
