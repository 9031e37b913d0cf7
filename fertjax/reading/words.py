"""The words that tables are written in. A new word, language or habit is one more entry here.

Entries are regular expressions, matched without regard to case.
"""

import re
from collections.abc import Iterable

MISSING = (
    "", r"\.{1,3}", "…", "[-–—]{1,3}", "- - -", ":(?: ?[a-z@]{1,4})?", r"\*",
    "/", "x", r"\[[a-z]\]",
    "n/?a", r"n\.a\.", "nan", "null", "none", "#n/a", "#nv", "<na>", "missing",
    "not (?:available|applicable)", "no data", "unreliable",
    r"n\.? ?d\.?", r"k\. ?a\.", "non disponible", "no disponible", "non disponibile",
)  # fmt: skip
YEARS_OF_AGE = (
    "years?", "yrs?", "y", "jahren?", "ans", "años", "anos", "anni", "jaar", "år", "lata?", "let",
    "vuotta", "лет", "года?", "ετών", "éves", "ani", "세", "歳", "岁",
)  # fmt: skip
BEFORE_AGE = ("asfr", "aged?", "âge", "alter", "edad", "idade", "età", "[xfva_]")
RANGE_FROM = ("from", "von", "de", "da", "van", "od", "entre")
RANGE_TO = (
    "-+",
    "to",
    "bis",
    "à",
    "a",
    "tot",
    "t/m",
    "till?",
    "do",
    "até",
    "_",
    "t",
    "~",
    r"\.\.",
    " ",
)
UNDER = (
    "under", "unter", "less than", "below", "younger than", "moins de", "menos de", "menores de",
    "meno di", "jonger dan", "poniżej", "lt", "<",
)  # fmt: skip
UP_TO = ("le", "<=", "≤", "up to", "bis", "hasta", "até", "fino a")
AND = ("and", "or", "&", "und", "oder", "et", "ou", "y", "o", "e", "en", "of", "i", "och", "og")
YOUNGER = (
    "under",
    "less",
    "younger",
    "below",
    "jünger",
    "weniger",
    "moins",
    "menos",
    "meno",
    "jonger",
    "mniej",
)
OLDER = (
    "over", "older", "more", "above", "up", "älter", "mehr", "plus", "más", "mais", "più", "oltre",
    "ouder", "więcej", "äldre", "derover",
)  # fmt: skip
TOTAL = (
    "totale?s?", "all", "sum", "insgesamt", "zusammen", "gesamt", "ensemble", "tous", "todas",
    "totaal", "totalt", "i alt", "ogółem", "razem", "celkem", "yhteensä", "всего", "합계", "総数",
    "tfr", "gfr",
)  # fmt: skip
UNKNOWN_AGE = (
    "unk", "unknown", "not stated", "unspecified", "unbekannt", "inconnu", "no consta",
    "desconocid[ao]", "ignorad[ao]", "non indicat[ao]", "onbekend", "ohne angabe",
    "not (?:reported|specified|known)",
    "non déclarée?", "no (?:especificad|declarad)[ao]", "sin especificar", "okänd",
    "uoplyst", "nieustalony", "неизвест\\w+", "미상", "不詳",
)  # fmt: skip
TFR = (
    "total (?:period )?fertility", r"\btfr\b", r"fertility rate,? \(?total",
    "totferrt", r"sp\.dyn\.tfrt",
    "children per woman", "zusammengefasste geburtenziffer",
    "(?:indicateur|indice) (?:conjoncturel|synthétique)",

      "(?:indicador coyuntural|tasa global|[íi]ndice sint[ée]tico) de fecundidad",
    "tasso di fecondità totale",
    "taxa de fecundidade total", "totaal vruchtbaarheidscijfer", "summerad fruktsamhet",
    "współczynnik dzietności", "суммарный коэффициент", "합계출산율", "合計特殊出生率",
    "总和生育率",
)  # fmt: skip
NOT_THE_TFR = (
    "wanted",
    "desired",
    "ideal",
    "change",
    "growth",
    "standard error",
    "(?:lower|upper) (?:bound|limit)",
)
AGE_RATE = (
    "fertility",
    "asfr",
    "birth rate",
    "rate",
    "fx",
    "geburtenziffer",
    "f[ée]c[ou]n?di",
    "taux",
    "tasa",
    "출산율",
)
BIRTHS = ("births?", "geburten", "naissances", "nacimientos", "nati")
WOMEN = ("women", "females?", "exposure", "pop(?:ulation)?", "frauen", "femmes", "mujeres")
OTHER_INDICATOR = (
    "crude", "reproduction rate", "general fertility", "adolescent", "wanted",
    r"live.births(?! per)",
    "number of births", "life expectancy", "mortality", "death", "marriage", "divorce", "abortion",
    "migration", "sex ratio", "mean age", "median age",
    "population(?:, total| growth)", "contracepti",
    "unemployment", "gdp", r"\b(?:cbr|gfr|grr|nrr)\b", "natalit[éà]", "조출생률", "출생아수",
)  # fmt: skip
PART_OF_FERTILITY = (
    "order",
    "parity",
    "rang",
    "orden",
    "geburtenfolge",
    "lebendgeburtenfolge",
    r"(?:first|second|third|\d\w\w) (?:birth|child)",
    r"asfr\d",
    "marital",
)
"""Rates that need not add up to a whole TFR."""
MARITAL = ("marital", "married", "ehelich", "légitime")
MULTIPLES = {
    1e3: r"(?i)(?<![^\W_])(?:thousands?|['’]?000s?|in[ _]1\D?000s?|1\D?000s|x ?1\D?000|tausend|tsd"
    r"|milliers|miles|migliaia|milhares|tys|ths)(?![^\W_])|千人",
    1e6: r"(?i)(?<![^\W_])(?:millions|in[ _]mio)(?![^\W_])",
}
NOT_A_MULTIPLE = (
    r"(?i)(?:per|je|pour|por|nearest|/)[ _]?(?:1\D?0+\D?000|1\D?000|thousand)"
    r"|(?<!in )(?<!in_)(?<!x )(?<![x\d])\d+[,. '’]000(?!s)|\d+ (?:thousand|million)s?"
)
"""The units of rates, and numbers in a footnote."""
UNIT_COLUMN = ("unit", "scalar.?factor", "magnitude", "einheit")
PER_YEAR = (
    "(?:wom[ae]n|person).?years", "exposure", "annual (?:average|births|mean)",
    "average (?:annual|yearly|of)", "per year", "jahresdurchschnitt",
)  # fmt: skip
"""Signs that the births and the women of a period are on the same footing."""
SUPPRESSED = (
    "suppressed", "confidential", "withheld", r"\[c\]", ": ?c", r"\.\.[cs]", "np", r"n\.p\.",
    r"< ?\d\d?",
)  # fmt: skip
"""Marks for a value that is hidden because it is small."""
SUPPRESSED_COUNT = ("x", r"\*")
"""Marks that mean the same in place of a count. Elsewhere they can mean that nothing applies."""
SHARES = ("percent", "pasfr", "share", "proportion", "distribution", "%")


def any_of(*lists: Iterable[str]) -> str:
    return f"(?:{'|'.join(word for words in lists for word in words)})"


def mentions(text: str, *lists: Iterable[str]) -> bool:
    return bool(re.search(any_of(*lists), text, re.IGNORECASE))
