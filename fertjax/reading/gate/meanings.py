"""What a table says of its own values outweighs what the job would take them for."""

import numpy as np

from fertjax.errors import InputError
from fertjax.reading import headers, words
from fertjax.reading.labels import as_text
from fertjax.reading.populations import Populations
from fertjax.wording import option_name

MOST_TOPICS = 40


def refuse_other_events(found: Populations) -> Populations:
    """A key whose every label names other events. If only some do, those are invalid."""
    has_rows = found.sums() > 0
    for name, key in found.keys.items():
        labels = key[has_rows].unique() if key.dtype.kind not in "biufM" else []
        if len(labels) > MOST_TOPICS or words.mentions(str(name), words.PART_OF_FERTILITY):
            continue
        others = [label for label in labels if headers.is_of_other_events(as_text(label))]
        if others and len(others) == len(labels):
            raise InputError(
                f"{found.source}: the values by age are of {headers.listed(map(repr, others), 3)}, "
                "and not of births. Give a table of births or of fertility rates by age."
            )
        problem = (
            f"Its {name} names other events than births: leave it out with {option_name('where')}."
        )
        found = found.with_problems(
            dict.fromkeys(np.flatnonzero(key.isin(others)).tolist(), problem)
        )
    return found


def _names_sex(text: str, sex: str) -> bool:
    return words.mentions(text, [rf"\b{words.any_of(words.SEXES[sex][1:])}\b"])


def refuse_others_than_women(births: Populations, women: Populations) -> None:
    """Men are the right exposure only for births by the father's age."""
    titles = [name for name, role in women.roles.items() if role == "exposure"][:1]
    said = " ".join([*titles, *women.labels_in_keys])
    said = said if _names_sex(said, "male") or _names_sex(said, "female") else women.context
    if _names_sex(said, "female"):
        return
    cure = "Give the women alone; or, if these are women, name their column women."
    is_of_fathers = births.mentions(words.FATHERS) or _names_sex(births.context, "male")
    if _names_sex(said, "male") and not is_of_fathers:
        raise InputError(f"{women.source} counts men, and no women. {cure}")
    for name, key in women.keys.items():
        labels = [as_text(label) for label in key.unique()[:3]]
        both = words.SEXES["total"] if headers.plain(name) in headers.SEX else words.BOTH_SEXES
        if all(words.is_one_of(label, both) for label in labels):
            raise InputError(f"{women.source} has only {labels[0]!r} in {name}. {cure}")
    if words.mentions(" ".join(titles), words.BOTH_SEXES):
        raise InputError(f"{women.source} counts both sexes together. {cure}")
