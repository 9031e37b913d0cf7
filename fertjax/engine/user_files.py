"""A model from a file, as the command names it."""

import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

from fertjax.errors import InputError, explain


def load_model(name: str) -> Callable[..., Any]:
    """`name` is FILE.py:FUNCTION. The file is run, and can import its neighbours."""
    file, _, function = name.rpartition(":")
    if not file or not function.isidentifier():
        raise InputError(f"Name the model as FILE.py:FUNCTION, not as {name!r}.")
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {file}, which should hold the model.")
    sys.path.insert(0, str(path.absolute().parent))
    try:
        defined = runpy.run_path(str(path))
    except Exception as error:
        raise InputError(f"{file} cannot be run: {explain(error, str(path))}") from error
    finally:
        sys.path.remove(str(path.absolute().parent))
    if not callable(defined.get(function)):
        own = (
            key
            for key, value in defined.items()
            if isinstance(value, FunctionType) and value.__code__.co_filename == str(path)
        )
        raise InputError(f"{file} has no function {function}; it has {', '.join(own) or 'none'}.")
    return defined[function]
