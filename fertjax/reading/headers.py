"""What column headers mean."""

import re
from collections.abc import Iterable

from fertjax.errors import InputError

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
IDENTIFIERS = frozenset(
    ("country", "countryname", "countrycode", "code", "region", "geo", "location", "area", "state")
    + ("province", "district", "iso3", "iso2", "group", "birthorder", "agedef", *NAMES["year"])
)
"""Columns that always tell populations apart."""
ANNOTATIONS = frozenset(
    (
        "note",
        "notes",
        "comment",
        "comments",
        "remark",
        "remarks",
        "flag",
        "flags",
        "obsflag",
        "obsstatus",
        "confstatus",
    )
    + (
        "index",
        "sortorder",
        "split",
        "lastupdate",
        "dataflow",
        "structure",
        "structureid",
        "lastobserved",
    )
)
"""Columns that are keys only if nothing else tells two populations apart."""
_KNOWN = IDENTIFIERS.union(*NAMES.values(), ("series", "indicator")) - {"x", "date", "rates", "se"}


def plain(header: object) -> str:
    """Lower case, without units, brackets, spaces or punctuation."""
    text = re.sub(
        r"\(.*?\)|\[.*?\]|[ _]*(?:per|/)[ _]*(?:1\D?000|wom[ae]n).*"
        r"|[ _,]+(?:in[ _])?(?:thousands?|'?000s?|1000s)$",
        "",
        str(header).lower(),
    )
    return re.sub(r"[\W_]+", "", text)


def is_known(header: str) -> bool:
    return plain(header) in _KNOWN


def year_of(header: object) -> int | None:
    """The year in a header such as `X1960`, `1960 [YR1960]` or `2023 p)`; a period's first."""
    match = re.fullmatch(
        r"(?i)(?:[xyv_]|yr|year[ _]?|tfr_?)?([12]\d{3})(?:\.0|\s?[-–_/.]\s?[12]\d{3}|[-–/]\d\d)?"
        r"(?: \[.*\]| ?\*+| ?\(?[a-z]\)| [a-z]|[pe]| ?\(prov\w*\.?\))?",
        str(header).strip(),
    )
    return int(match[1]) if match and 1500 <= int(match[1]) <= 2300 else None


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
