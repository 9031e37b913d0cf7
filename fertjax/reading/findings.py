"""What the reader has to say of a table, as values. Code reads their kinds, and not their text."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Any

from fertjax.wording import Message, cause_of

Options = Mapping[str, Any]


class Kind(Enum):
    NOT_A_NUMBER = auto()
    REPEAT = auto()
    SEVERAL_READINGS = auto()
    IMPLAUSIBLE = auto()
    """Figures that no population has, in any unit."""
    PART_OF_THE_AGES = auto()
    SEVERAL_YEARS = auto()
    EFFECTIVE = auto()
    """The exposure is a precision, and not a number of women."""
    ABOUT_THE_WOMEN = auto()
    SEVERAL_TABLES = auto()
    CAUTION = auto()
    """A note that is a warning too, since no population's status can carry it."""


class Finding(Message):
    """A problem, doubt or note. It is its own message, so that it can be shown as any text is."""

    kinds: frozenset[Kind] = frozenset()
    place: str = ""
    """The cell or the age, where it has one."""
    cures: Sequence[Options] = ()
    """Each has the further options of a reading that may do better."""
    parts: Sequence[str] = ()
    """The messages that it was joined from."""

    @classmethod
    def of(
        cls, kind: Kind, message: str, place: str = "", cures: Sequence[Options] = ()
    ) -> "Finding":
        finding = cls(message)
        finding.kinds, finding.place, finding.cures = frozenset([kind]), place, cures
        return finding


def is_of(kind: Kind, *findings: object) -> bool:
    return any(isinstance(finding, Finding) and kind in finding.kinds for finding in findings)


def joined(*messages: str) -> Finding:
    """One that has each sentence once, and keeps their kinds, their first place and their cures."""
    parts = [part for message in messages for part in getattr(message, "parts", ()) or [message]]
    parts = list(dict.fromkeys(filter(None, parts)))
    whole, findings = Finding(" ".join(parts)), [p for p in parts if isinstance(p, Finding)]
    whole.parts, whole.cause = parts, " ".join(map(cause_of, parts))
    whole.kinds = frozenset(kind for finding in findings for kind in finding.kinds)
    whole.place = next((finding.place for finding in findings if finding.place), "")
    whole.cures = [cure for finding in findings for cure in finding.cures]
    return whole
