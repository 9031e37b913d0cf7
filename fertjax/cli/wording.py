"""Messages name Python's arguments. A command shows them as the flags that its user would type."""

import re
import shlex
from collections.abc import Collection
from contextvars import ContextVar

OPTIONS: ContextVar[Collection[str]] = ContextVar("options", default=())
"""Those of the command that is running."""

PHRASES = {
    "status() says why": "Their statuses say why",
    "is for read_series": "is for fertjax forecast",
    "give estimate the births, the women and suppressed_below": (
        "give fertjax estimate the births, the women and --suppressed-below"
    ),
    "estimate with years and together fills": "fertjax estimate with --years and --together fills",
    ", or use to_datatree()": "",
    "the result of estimate_tfr": "the folder that fertjax trend writes",
    "from rates()": "from rates.csv",
}
QUOTED = r"(?<!\w)'[^']*'(?!\w)"
VALUE = rf"\{{[^}}]*\}}|{QUOTED}|[\w.]*\w"
VERB = r"\b(?:[Ww]ith|[Gg]ive|[Ss]et|in|as|option|larger|smaller|[Ll]eave|needs?)"
SUBJECT_OF = r"must|is \d|takes|needs|cannot|counts|adds|divides|weights|writes"
AFTER_A_NAME = r"[.,;:]|$| (?:out|to|or|and|which|what|a table)\b"


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _setting(name: str, value: str) -> str:
    flag = flag_of(name)
    if value in ("True", "False"):
        return flag if value == "True" else f"--no-{flag[2:]}"
    if value.startswith("{"):
        pairs = re.findall(r"'([^']*)': (?:'([^']*)'|([\w.]+))", value)
        return " ".join(f"{flag} {shlex.quote(f'{key}={a or b}')}" for key, a, b in pairs)
    return f"{flag} {shlex.quote(value.strip(chr(39)))}"


def in_flags(message: str) -> str:
    """Words in quotes are the user's own, and stay as they are."""
    if not (names := OPTIONS.get()):
        return message
    name = "|".join(sorted(names, key=len, reverse=True))
    pattern = (
        rf"{QUOTED}|(?<![\w-])(?P<set>{name})=(?P<value>{VALUE})"
        rf"|(?P<verb>{VERB} )(?P<objects>(?:{name})(?: or (?:{name}))?)(?={AFTER_A_NAME})"
        rf"|(?:^|(?<=\. )|(?<=Each of ))(?P<subject>{name})(?= (?:{SUBJECT_OF}))"
        rf"|(?<![\w./-])(?P<compound>(?=[a-z]+_)(?:{name}))(?![\w=]|\.\w)"
    )

    def replaced(match: re.Match[str]) -> str:
        if match["set"]:
            return _setting(match["set"], match["value"])
        if match["objects"]:
            return match["verb"] + " or ".join(map(flag_of, match["objects"].split(" or ")))
        bare = match["subject"] or match["compound"]
        return flag_of(bare) if bare else match[0]

    for python, command in PHRASES.items():
        message = message.replace(python, command)
    return re.sub(pattern, replaced, message)
