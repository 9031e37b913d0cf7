"""The words that tables are written in. A new word, language or habit is one more entry here.

Entries are regular expressions, matched without regard to case.
"""

import re
from collections.abc import Iterable

MISSING = (
    "", r"\.{1,4}", "[…·•†‡§#/x]", "[-–—]{1,3}", "- - -", ":(?: ?[a-z@]{1,4})?", r"\*{1,3}",
    r"\[[a-z]\]", r"\((?:na|x|z|-)\)", "n/?a", r"n\.[ace]\.", "nan", "null", "none", "<na>",
    "#n/a", "#nv", "#div/0!", "missing", "not (?:available|applicable)", "no data", "unreliable",
    r"n\.? ?d\.?", r"k\. ?a\.", "non disponible", "no disponible", "non disponibile",
)  # fmt: skip
YEARS_OF_AGE = (
    "years?", "yrs?", "y", "jahren?", "ans", "a(?:ñ|ni?)os", "anni", "jaar", "år", "lata?", "let",
    "vuotta", "лет", "года?", "ετών", "éves", "ani", "aar", "tahun", "yaş",
)  # fmt: skip
BEFORE_AGE = ("asfr", "aged?", "âge", "alter", "edad", "idade", "età", "[xfva_]")
AGE_IN_HEADER = r"(?i)(?<![a-z])(?:ages?|âges?|alter|edad|idade|età)(?![a-z])|^x$|年龄|年齢|연령"
AGE_REACHED = (
    r"\bardy\b", "age reached", "[âa]ge atteint", "erreichtes alter", "edad alcanzada",
    "differenz zwischen geburtsjahr",
)  # fmt: skip
RANGE_FROM = ("from", "von", "de", "da", "van", "od", "entre")
RANGE_TO = (
    "-+", "to", "bis", "à", "a", "tot", "t/m", "till?", "do", "até", "[_t ~〜]", r"\.\.",
)  # fmt: skip
UNDER = (
    "under", "unter", "less than", "below", "younger than", "moins de", "menos de", "menores de",
    "meno di", "jonger dan", "poniżej", "menor de", "до", "lt", "<",
)  # fmt: skip
UP_TO = ("le", "<=", "≤", "up to", "bis", "hasta", "até", "fino a")
AND = ("and", "or", "und", "oder", "e[nt]?", "o[ufg]?", "och", "[&yiи及]")
YOUNGER = (
    "under", "less", "younger", "below", "jünger", "weniger", "moins", "menos", "meno", "jonger",
    "mniej", "以下", "이하",
)  # fmt: skip
OLDER = (
    "over", "older", "more", "above", "up", "älter", "mehr", "plus", "m[aá]s", "mais",
    "pi[uù]", "oltre", "ouder", "więcej", "äldre", "derover", "старше", "以上", "이상",
)  # fmt: skip
SUM = (
    "(?:grand )?totale?s?", "sum", "insgesamt", "zusammen", "gesamt", "totaal", "totalt", "i alt",
    "ogółem", "razem", "celkem", "yhteensä", "всего", "합?계", "[合总]计", "総数",
)  # fmt: skip
TOTAL = (*SUM, "all", "overall", "ensemble", "tous", "todas", "alle", "tfr", "gfr")
WHOLE = (*TOTAL, "national", "nationwide", "whole country", "world")
"""A row of sums; that, or a label for all of a key's values; and that, or all of the places."""
DATE = (r"\b(?:date|year|time|period|année|año|ano|jahr|datum|fecha)\b",)
OF_THE_SOURCE = ("survey", "source", "fieldwork", "encuesta", "enqu[eê]te", "erhebung")
CODE = (r"(?<![a-z])(?:c[oó]d(?:e|igo|ice)?|id|fips|kod|schlüssel)(?![a-z])",)
UNKNOWN_AGE = (
    "unk", "unknown", "not stated", "unspecified", "unbekannt", "inconnu", "no consta",
    "desconocid[ao]", "ignorad[ao]", "non indicat[ao]", "onbekend", "ohne angabe",
    "not (?:reported|specified|known)", "non déclarée?", "no (?:especificad|declarad)[ao]",
    "sin especificar", "okänd", "uoplyst", "nieustalony", "неизвест\\w+", "미상", "不詳",
)  # fmt: skip
TFR = (
    "total (?:period )?fertility", r"\btfr\b", r"fertility rate,? \(?total", r"sp\.dyn\.tfrt",
    "totferrt", "children per woman", "zusammengefasste geburtenziffer", r"^(?:tgf|tft|icf|isf)\b",
    "(?:indicateur|indice) (?:conjoncturel|synthétique)", "tasso di fecondità totale",
    "(?:indicador coyuntural|tasa global|[íi]ndice sint[ée]tico) de fecundidad", "samle[dt] f[er]",
    "taxa de fecundidade total", "totaal vruchtbaarheidscijfer", "summerad fruktsamhet",
    "dzietnoś", "суммарный коэффициент", "합계출산율", "合計特殊出生率", "[总總]和?生育率",
)  # fmt: skip
NOT_THE_TFR = ("wanted", "desired", "ideal", "change", "growth", "adjusted")
UNCERTAINTY = (
    r"\b(?:lower|upper)(?:$| ?\d| ?(?:bound|limit|conf))", r"\b(?:lwr|upr|[lu]cl|[lu]?ci)\b",
    "standard error", "^s[de]$",
)  # fmt: skip
ASFR = ("age.specific fertility", "asfr", "fertility rates? by age")
AGE_RATE = (
    "fertilit", "asfr", r"\b(?:birth)?rates?\b", r"\bn?fx\b", "geburtenziffer", "f[ée]c[ou]n?di",
    r"\b(?:taux|tasas?|taxas?)\b", "per 1", "‰", "출산율", "生育率",
)  # fmt: skip
BIRTHS = ("births?", "geburten", "geboren", "naissances", "naci[dm]", "nasci[dm]", r"\bnati\b")
FERTILITY = ("fertil", "f[ée]c[ou]n?d", "asfr", "mothers?", "children", "born")
OTHER_EVENTS = (
    r"\b(?:marriages|divorces|deaths|abortions|(?:im|e)migrants|nuptiality|mortality)\b",
    r"\b(?:marriage|divorce|death|abortion) rates?\b", "eheschlie", "scheidungen", "gestorbene",
    r"\b(?:mariages|décès|matrimonios|defunciones|casamentos|óbitos|matrimoni|decessi)\b",
)  # fmt: skip
FATHERS = ("father", "paternal", "vater", "väter", "père", "padre")
BOTH_SEXES = ("both sexes", "(?:deux|ambos(?: os)?) sex[eo]s", "beide geschlechter", "båda könen")
SURVEY = (r"survey", r"dhs\b", r"\bmics\b", "encuesta", "enqu[eê]te")
WOMEN = ("women", "females?", "exposure", r"\bpop(?:n|ulation)?\b", "frauen", "femmes", "mujeres")
COUNT = (r"\b(?:numbers?|counts?|n|anzahl|nombre|n[úu]mero)\b",)
SEXES = {
    "female": ("f", "females?", "wom[ae]n", "girls?", "weiblich", "frauen", "f[ée]m[ei]nin[oa]?",
               "femmes?", "mujer(?:es)?", "mulher(?:es)?", "kvinn[eo]r", "女.?", "여자?"),
    "male": ("m", "males?", "m[ae]n", "boys?", "männlich", "männer", "masculino?", "hommes?",
             "hombres?", "home[mn]s?", "menn|män", "男.?", "남자?"),
    "total": ("t", "both(?: sexes)?", "persons", *TOTAL),
}  # fmt: skip
TRIANGLES: dict[str, tuple[str, ...]] = {
    "lower": ("lower(?: triangle)?", "tl"),
    "upper": ("upper(?: triangle)?", "tu"),
}
OTHER_INDICATOR = (
    "crude", "reproduction rate", "general fertility", "adolescent", "wanted", "life expectancy",
    "mortality", "death", "marriage", "divorce", "abortion", "migration", "sex ratio", "mean age",
    "median age", "population(?:, total| growth)", "contracepti", "unemployment", "gdp",
    r"\b(?:cbr|gfr|grr|nrr)\b", "natalit[éà]", "조출생률", "출생아수", "[âa]ge moyen", "edad media",
    "idade média", "età media", "durchschnittsalter", "average age",
)  # fmt: skip
BIRTH_ORDER = (
    "(?<!b)orders?(?![a-z])", "parity", r"\brang\b", r"\borden\b", "geburtenfolge",
    r"(?:first|second|third|\d\w\w) (?:birth|child)",
)  # fmt: skip
ORDINALS = (
    ("childless", "nulliparous", "no (?=child)", "kinderlos", "sans (?=enfant)", "sin (?=hijo)"),
    ("first", "one", "erste[nrs]?", "premi[eè]re?", "primer[oa]?"),
    ("second", "two", "zweite[nrs]?", "deuxième", "segund[oa]"),
    ("third", "three", "dritte[nrs]?", "troisième", "tercer[oa]?"),
    ("fourth", "four", "vierte[nrs]?", "quatrième", "cuart[oa]"),
    ("fifth", "five", "fünfte[nrs]?", "cinquième", "quint[oa]"),
    ("sixth", "six", "sechste[nrs]?", "sixième", "sext[oa]"),
    ("seventh", "seven", "siebte[nrs]?", "septième", "séptim[oa]"),
    ("eighth", "eight", "achte[nrs]?", "huitième", "octav[oa]"),
    ("ninth", "nine", "neunte[nrs]?", "neuvième", "noven[oa]"),
    ("tenth", "ten", "zehnte[nrs]?", "dixième", "décim[oa]"),
)  # fmt: skip
"""By their number, from 0."""
HIGHER_ORDERS = (*OLDER, "higher", "later", "subsequent", "weitere[ns]?", "suivants?", "ge")
OF_ORDERS = ("child(?:ren)?", "rank", "ord ?brth", "bord", "kind(?:er)?", "enfants?", "hijos?")
"""Beside a number, these too speak of a birth order."""
PARITY = ("parit", "previous", "children", "kinder", "enfants", "hijos")
"""A count of the children that a woman has, which starts at 0."""
PART_OF_FERTILITY = (*BIRTH_ORDER, "marital", r"asfr\d")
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
YEARS_LIVED = ("(?:wom[ae]n|person).?years", "exposure", r"\bpy\b", "personenjahre")
YEARLY = (
    "annual (?:average|births|mean)", "average (?:annual|yearly|of)", "per year",
    "jahresdurchschnitt",
)  # fmt: skip
PER_YEAR = (*YEARS_LIVED, *YEARLY)
"""Signs that the births and the women of a period are on the same footing."""
SUPPRESSED = (
    "suppressed", "confidential", "withheld", r"\[c\]", ": ?c", r"\.\.[cs]", "np", r"n\.p\.",
    r"(?:<=?|≤) ?\d\d?", r"\([ds]\)",
)  # fmt: skip
"""Marks for a value that is hidden because it is small."""
WITHHELD = ("[cfsuz]", r"[01] ?[-–] ?\d\d?")
"""These are marks only where a number belongs."""
SUPPRESSED_COUNT = ("x", r"\*")
"""Marks that mean the same in place of a count. Elsewhere they can mean that nothing applies."""
MEAN = (r"mean|average|per wom[ae]n|moyen|promedio|\bm[eé]di[ao]\b|durchschnitt",)
LISTS_EVERY_PLACE = ("world development indicators", "world population prospects")
"""These tables always have rows without any figures."""
SHARES = ("percent", "pasfr", "share", "proportion", "distribution", "%")


def any_of(*lists: Iterable[str]) -> str:
    return f"(?:{'|'.join(word for words in lists for word in words)})"


def mentions(text: str, *lists: Iterable[str]) -> bool:
    return bool(re.search(any_of(*lists), text.replace("_", " "), re.IGNORECASE))


def is_one_of(text: str, *lists: Iterable[str]) -> bool:
    return bool(re.fullmatch(any_of(*lists), text.strip(), re.IGNORECASE))
