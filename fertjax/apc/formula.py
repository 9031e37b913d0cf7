"""Models in the paper's notation, such as G{rural,educated}A{rural}PC."""

import re
from collections.abc import Iterable, Sequence

from fertjax.errors import InputError

FACTORS = "APC"
FACTOR_NAMES = {"A": "age", "P": "period", "C": "cohort"}

Term = tuple[str, str]
"""A letter, G for a fixed effect, and a covariate; the empty one means the main effect."""
Formula = frozenset[Term]

INTERCEPT: Term = ("G", "")


def parse(text: str) -> tuple[Formula, list[str]]:
    """The model's terms, and its covariates in the order they were written."""

    def refuse(reason: str) -> InputError:
        return InputError(
            f"The model {text!r} is malformed: {reason}. An example: G{{x,y}}A{{x}}PC."
        )

    if not isinstance(text, str) or not text.strip().upper().startswith("G"):
        raise refuse("it must begin with G")
    terms: list[Term] = []
    rest = text.strip()
    while rest:
        part = re.match(r"([GAPCgapc])\s*(?:\{([^{}]*)\})?\s*", rest)
        if part is None:
            raise refuse(
                "a brace is unmatched" if rest[0] in "{}" else f"{rest[0]!r} is not G, A, P or C"
            )
        names = [] if part[2] is None else [name.strip() for name in part[2].split(",")]
        if not all(names):
            raise refuse(f"a name is missing in {part[0].strip()}")
        for term in ((part[1].upper(), name) for name in ("", *names)):
            if term in terms:
                raise refuse(f"{term[1] or term[0]} appears twice in the same role")
            terms.append(term)
        rest = rest[part.end() :]
    return frozenset(terms), list(dict.fromkeys(name for _, name in terms if name))


def in_order(formula: Iterable[Term], covariates: Sequence[str]) -> list[Term]:
    names = ["", *covariates]
    return sorted(formula, key=lambda term: (f"G{FACTORS}".index(term[0]), names.index(term[1])))


def written(formula: Formula, covariates: Sequence[str]) -> str:
    terms = in_order(formula, covariates)
    parts = (
        (letter, [n for term_letter, n in terms if term_letter == letter and n])
        for letter, name in terms
        if not name
    )
    return "".join(
        letter + ("{" + ",".join(names) + "}" if names else "") for letter, names in parts
    )
