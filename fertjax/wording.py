"""What a message has besides its text: its cause, and the way that it names an option."""

import copy
import shlex
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

_flags: list[Collection[str]] = []
"""The options of the running command. Its threads must see them, so this is no ContextVar."""


class Message(str):
    """Messages of one cause differ only in their details, and a report counts them together."""

    cause = ""


def cause_of(message: str) -> str:
    """A message without details is its own cause."""
    return getattr(message, "cause", "") or str(message)


def with_cause(cause: str, text: str) -> Message:
    """One that has a cause already keeps it."""
    message = copy.copy(text) if isinstance(text, Message) else Message(text)
    message.cause = message.cause or cause
    return message


@contextmanager
def in_flags(names: Collection[str]) -> Iterator[None]:
    """Messages that are made meanwhile speak of these options as flags."""
    _flags.append(names)
    try:
        yield
    finally:
        _flags.pop()


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_flag(name: str) -> bool:
    return bool(_flags) and name in _flags[-1]


def option_name(name: str) -> str:
    """`chunk_size`, or `--chunk-size`."""
    return flag_of(name) if _is_flag(name) else name


def _as_argument(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{key!r}: {_as_argument(entry)}" for key, entry in value.items())
        return f"{{{', '.join(pairs)}}}"
    return "..." if value is ... else repr(value) if isinstance(value, str) else str(value)


def _as_flag(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return flag_of(name if value else f"no_{name}")
    if isinstance(value, Mapping):
        pairs = (f"{key}={'...' if entry is ... else entry}" for key, entry in value.items())
        return " ".join(_as_flag(name, pair) for pair in pairs)
    return f"{flag_of(name)} {shlex.quote(str(value))}"


def option_value(**options: Any) -> str:
    """`per=1000`, or `--per 1000`. An ellipsis stands for a value that the user must supply."""
    return " and ".join(
        _as_flag(name, value) if _is_flag(name) else f"{name}={_as_argument(value)}"
        for name, value in options.items()
    )


def python_or_command(python: str, command: str) -> str:
    return command if _flags else python
