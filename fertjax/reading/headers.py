"""What column headers mean."""

import re
from collections.abc import Iterable
from functools import lru_cache

from fertjax.errors import InputError
from fertjax.reading import words

# In order of preference, written as `plain` leaves them.
NAMES = {
    "age": (
        "age", "agegroup", "agegrp", "ages", "agegroups", "ageofmother", "mothersage",
        "motherage", "maternalage", "ageclass", "agerange", "agestart", "agegrpstart", "alter",
        "altersgruppe", "altersjahre", "âge", "edad", "età", "idade", "leeftijd", "ålder", "wiek",
        "věk", "ikä", "возраст", "grupodeedad", "edaddelamadre", "groupedâge", "âgedelamère",
        "alterdermutter", "etàdellamadre", "ardy", "x",
    ),
    "age_width": ("agewidth", "agespan", "agegrpspan", "ageint", "ageinterval", "width"),
    "rate": (
        "rate", "asfr", "agespecificfertilityrate", "agespecificfertilityrates", "fertilityrate",
        "birthrate", "rates", "fertility", "fx", "geburtenziffer", "taux", "tasa",
        "taxa", "tasso", "tauxdefécondité", "tasadefecundidad",
    ),
    "births": (
        "births", "livebirths", "numberoflivebirths", "numberofbirths", "nbirths", "birth",
        "geburten", "lebendgeborene", "naissances", "nacimientos", "nascimentos", "nati",
        "geboorten", "urodzenia", "bx",
    ),
    "exposure": (
        "exposure", "exposures", "womanyears", "womenyears", "personyears", "women", "females",
        "femalepopulation", "numberofwomen", "popn", "population", "pop", "frauen", "femmes",
        "mujeres", "mulheres", "donne", "vrouwen", "kobiety",
    ),
    "standard_error": (
        "standarderror", "se", "stderr", "stderror", "sterr", "ratese", "serate", "asfrse",
        "tfrse", "setfr",
        "standardfehler", "erreurtype", "errorestándar",
    ),
    "effective_exposure": ("effectiveexposure",),
    "year": (
        "year", "time", "timeperiod", "period", "calendaryear", "jahr", "année", "annee", "año",
        "ano", "anno", "jaar", "år", "rok", "vuosi", "год", "periodo", "période", "refdate",
        "surveyyear", "year1", "cohort", "date",
    ),
    "tfr": ("tfr", "totalfertilityrate", "totalfertility", "fertilityratetotal"),
    "value": ("obsvalue", "value", "wert", "valeur", "valor", "valore", "waarde"),
}  # fmt: skip
PARITIES = re.compile(
    r"(?:mean|average|total)?(?:numberof)?(?:childreneverborn(?:alive)?|ceb|parities)(?:mean|total)?"
    r"|(?:mean|average)parity|hijos(?:nacidos|tenidos)vivos|enfantsnésvivants|paritémoyenne"
)
IDENTIFIERS = frozenset(
    ("country", "countryname", "countrycode", "code", "region", "geo", "location", "area", "state")
    + ("province", "district", "iso3", "iso2", "group", "birthorder", "agedef", *NAMES["year"])
)
"""Columns that always tell populations apart."""
SEX = ("sex", "gender", "sexe", "sexo", "geschlecht")
ANNOTATIONS = frozenset((
    "note", "notes", "comment", "comments", "remark", "remarks", "flag", "flags", "obsflag",
    "obsstatus", "confstatus", "index", "sortorder", "split", "lastupdate", "dataflow", "structure",
    "structureid", "lastobserved",
))  # fmt: skip
"""Columns that are keys only if nothing else tells two populations apart."""
_KNOWN = IDENTIFIERS.union(*NAMES.values(), ("series", "indicator")) - {"x", "date", "rates", "se"}


@lru_cache(maxsize=4096)
def plain(header: object) -> str:
    """Lower case, without units, brackets, spaces or punctuation."""
    text = re.sub(
        r"\(.*?\)|\[.*?\]|[ _]*(?:per|/)[ _]*(?:1\D?000|wom[ae]n).*"
        r"|[ _,]+(?:in[ _])?(?:thousands?|'?000s?|1000s)$",
        "",
        str(header).lower(),
    )
    return re.sub(r"[\W_]+", "", text)


def usual_roles(header: str) -> list[str]:
    return [role for role, names in NAMES.items() if plain(header) in names]


def is_known(header: str) -> bool:
    return plain(header) in _KNOWN


def year_of(header: object) -> int | None:
    """The year in a header such as `X1960`, `1960 [YR1960]` or `2023 p)`; a period's first."""
    match = re.fullmatch(
        r"(?i)(?:[xyv_]|yr|year[ _]?|tfr_?)?([12]\d{3})(?:\.0|\s?[-–_/.]\s?[12]\d{3}|[-–/]\d\d)?"
        r"(?: ?[年년]度?| ?г\.?)?"
        r"(?: ?\[.*\]| ?\*+| ?\(?[a-z]\)| \(?\d[)/]|[¹²³⁴-⁹]| [a-z]|[pe]| ?\(prov\w*\.?\))?",
        str(header).strip(),
    )
    return int(match[1]) if match and 1500 <= int(match[1]) <= 2300 else None


def year_within(label: str) -> tuple[str, str] | None:
    """The rest of a label that names a year, as `TFR 2019` does; and that year."""
    if year := year_of(label):
        return "", str(year)
    match = re.fullmatch(r"(\D*)((?:1[789]|2[01])\d\d)(?:[-–/]\d{2,4})?(\D*)", label)
    return (f"{match[1]} {match[3]}".strip(" :,_.-()"), match[2]) if match else None


@lru_cache(maxsize=4096)
def measure_of(label: str) -> str | None:
    """What its words say that a row or column holds: tfr, rate, births or exposure. It is empty if
    they say nothing, and None if they name something else.
    """
    for measure in ("tfr", "rate", "births", "exposure"):
        if plain(label) in NAMES[measure] and "(" not in label:
            return measure
    if words.mentions(label, words.UNCERTAINTY):
        return None
    if words.mentions(label, words.TFR):
        return None if words.mentions(label, words.NOT_THE_TFR) else "tfr"
    if words.mentions(label, words.OTHER_INDICATOR, words.SHARES):
        return None
    said = {"rate": words.AGE_RATE, "births": words.BIRTHS, "exposure": words.WOMEN}
    return next((measure for measure, names in said.items() if words.mentions(label, names)), "")


def is_tfr(label: str) -> bool:
    return measure_of(label) == "tfr"


def is_of_other_events(label: str) -> bool:
    """Marriages and deaths are counted by age too."""
    is_fertility = words.mentions(label, words.BIRTHS, words.FERTILITY)
    return words.mentions(label, words.OTHER_EVENTS) and not is_fertility


def is_row_label(header: str) -> bool:
    return bool(re.fullmatch(r"column \d+|Unnamed: \d+|index", header))


def _in_words(header: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\.", " ", header)


def is_of_time(header: str) -> bool:
    return plain(header) in NAMES["year"] or words.mentions(_in_words(header), words.DATE)


def is_of_age_or_time(header: str) -> bool:
    return "age" in usual_roles(header) or is_of_time(header)


def is_of_the_source(header: str) -> bool:
    """Such as `SurveyYear`, which says when a figure was gathered and not what time it is of."""
    return words.mentions(header, words.OF_THE_SOURCE)


def names_a_source(header: str) -> bool:
    """Such as `survey_id`, unlike `survey_region`."""
    pattern = "(?:survey|source|study)(?:type|name|id|label|code|round|title)"
    return bool(re.fullmatch(pattern, plain(header)))


def listed(names: Iterable[object], most: int = 25) -> str:
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (", ..." if len(texts) > most else "")


def find_column(wanted: str, columns: Iterable[str], source: str) -> str:
    """The column that the user means, in any letter case."""
    names = list(columns)
    if wanted in names:
        return wanted
    for name in names:
        if name.casefold() == str(wanted).strip().casefold():
            return name
    raise InputError(f"{source} has no column {wanted!r}; it has {listed(names)}.")
