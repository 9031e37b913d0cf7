"""Births, joined to the women who had them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers, words
from fertjax.reading.findings import Kind, is_of
from fertjax.reading.gate.meanings import refuse_others_than_women
from fertjax.reading.labels import as_text, labels_of, lost_labels, lost_populations
from fertjax.reading.layouts.keys import number_populations
from fertjax.reading.populations import Populations

FATHERS_OLDER = 1.5
"""Years. Fathers are older than mothers by more; the mothers of boys and of girls are as old."""


def _split_by(found: Populations, parts: dict[str, tuple[str, ...]]) -> tuple[str, np.ndarray]:
    """A key with only these labels, and each population's part. The name is empty without one."""
    for name, column in found.keys.items():
        labels = column.unique()
        kinds = {
            label: part
            for label in labels[:4]
            for part, names in parts.items()
            if words.is_one_of(as_text(label), names)
        }
        if len(kinds) == len(labels) and set(kinds.values()) != {"total"}:
            return str(name), column.map(kinds).to_numpy(object)
    return "", np.full(len(found.keys), "", object)


def _added_up(found: Populations, name: str, kept: np.ndarray) -> Populations:
    """The populations in `kept`, summed over one key and over any code for it."""
    is_code = found.keys.groupby(name, observed=True).nunique(dropna=False).max() == 1
    codes = is_code.index[is_code & (found.keys.drop(columns=name).nunique() > 1)]
    owner, keys = number_populations(found.keys[kept].drop(columns=[name, *codes]), is_text=False)
    renumbered = np.full(len(kept), -1)
    renumbered[kept] = owner
    rows = found.rows.assign(population=renumbered[found.owner])[kept[found.owner]]
    if "below" in rows:
        rows["below"] = rows["below"].mask(rows["below"] > 0, np.inf)  # Such a sum has no limit.
    how = {n: "sum" if n in ("births", "exposure", "parities") else "max" for n in rows.columns[3:]}
    rows = rows.groupby(["population", "age", "age_width"], as_index=False).agg(how)
    problems, doubts = (
        {int(renumbered[index]): text for index, text in messages.items() if kept[index]}
        for messages in (found.problems, found.doubts)
    )
    return replace(found, keys=keys, rows=rows, problems=problems, doubts=doubts)


def is_by_childs_sex(births: Populations) -> bool:
    name, sexes = _split_by(births, words.SEXES)
    if not name:
        return False
    counts, ages = births.rows["births"].to_numpy(), births.rows["age"].to_numpy()
    weights = [counts * (sexes == sex)[births.owner] for sex in ("male", "female")]
    if not all(weight.sum() > 0 for weight in weights):
        return False
    return bool(np.ptp([np.average(ages, weights=weight) for weight in weights]) < FATHERS_OLDER)


def _whole_births(births: Populations) -> Populations:
    """Boys and girls, and the two Lexis triangles, are born to the same women."""
    for parts in (words.SEXES,) * is_by_childs_sex(births) + (words.TRIANGLES,):
        name, kinds = _split_by(births, parts)
        if name:
            births = _added_up(births, name, (kinds == "total") == ("total" in kinds))
            births = births.with_notes(f"births added up over {name}")
    return births


def only_women(births: Populations, women: Populations) -> tuple[Populations, Populations]:
    """The births, with what there is to say of the choice; and the women."""
    name, sexes = _split_by(women, words.SEXES)
    if not name and women.context != births.context:
        refuse_others_than_women(births, women)
    births_key, parents = _split_by(births, words.SEXES)
    if births_key and len(set(parents)) == 1 and "male" in sexes:
        message = (
            f"The births are of one sex ({births_key}). If it is the child's, the TFR is halved."
        )
        births = births.doubted(True, message)
    if not name or births_key:
        return births, women
    if "female" not in sexes:
        raise InputError(f"{women.source} has no women: its {name} is never female.")
    births = births.with_notes(f"the women picked by {name}")
    return births, _added_up(women, name, sexes == "female")


def _shared_keys(births: Populations, women: Populations) -> dict[str, str]:
    """For the keys of the women, that of the births with the same name or the same values."""
    values = {name: set(map(as_text, column.unique())) for name, column in births.keys.items()}
    shared = {}
    for name, column in women.keys.items():
        labels = set(map(as_text, column.unique()))
        same = [key for key in values if key.casefold() == str(name).casefold()]
        same += [
            k for k in values if len(labels & values[k]) > min(len(labels), len(values[k])) / 2
        ]
        # A measure or a unit is one value in each file, and differs between them.
        if same and (len(labels) > 1 or len(values[same[0]]) > 1 or headers.is_known(same[0])):
            shared[str(name)] = same[0]
    return shared


def partners_of(births: Populations, women: Populations) -> tuple[Populations, np.ndarray]:
    """The births, with any doubts; and for each population that of its women, or -1."""
    shared = _shared_keys(births, women)
    labels = pd.Index(labels_of(women.keys[list(shared)], in_order=True))
    if labels.has_duplicates:
        apart = [name for name in women.keys if name not in shared]
        raise InputError(
            f"{women.source} is split by {headers.listed(apart)}, and {births.source} is not: "
            "keep only the rows of the women who had these births."
        )
    partners = labels.get_indexer(labels_of(births.keys[list(shared.values())], in_order=True))
    apart = [n for n in births.keys if n not in shared.values() and births.keys[n].nunique() > 1]
    coded = [n for n in shared.values() if headers.plain(n) in headers.SEX]
    if coded and not _split_by(births, words.SEXES)[0]:
        message = f"If {coded[0]} is the child's, the TFR is halved: label it Male and Female."
        births = births.doubted(True, message)
    if not words.mentions(" ".join(apart), words.PART_OF_FERTILITY):
        births = births.doubted(
            pd.Index(partners).duplicated(keep=False) & (partners >= 0),
            f"The births are split by {headers.listed(apart)} and the women are not, so each part "
            "is divided by all the women.",
        )
    return births, partners


def _women_in_groups(
    births: Populations, women: Populations, partners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of births, the women of the ages that fill its group, or else NaN; and the first
    row of those women if they are by single ages and the births are not, or else -1."""
    # A file's ages reached are shifted only if it says so, and exposure files do not.
    wanted = 1000 * partners[births.owner] + np.ceil(births.rows["age"].to_numpy())
    starts = 1000 * women.owner + np.ceil(women.rows["age"].to_numpy())
    width = births.rows["age_width"].to_numpy()
    first, last = np.searchsorted(starts, wanted), np.searchsorted(starts, wanted + width)
    values = np.vstack([women.rows[["exposure", "age_width"]].to_numpy(), [0, 0]])
    exposure, years = np.add.reduceat(values, np.column_stack([first, last]).ravel())[::2].T
    is_filled = (last > first) & (years == width) & (np.append(starts, 0)[first] == wanted)
    is_finer = is_filled & (last - first == width) & (width > 1)
    return np.where(is_filled, exposure, np.nan), np.where(is_finer, first, -1)


def doubt_ages_without_women(
    births: Populations, lacking: np.ndarray, ages: np.ndarray
) -> Populations:
    message = "Ages without exposure were left out, the first {:g}."
    return births.with_doubts(births.first_of(lacking, lambda row: message.format(ages[row])))


def _with_unmatched_named(
    births: Populations, women: Populations, is_kept: np.ndarray, partners: np.ndarray
) -> Populations:
    """The women's file may well have more years, or be of many more places."""
    if not is_kept.all():
        lost = lost_populations(births.keys, is_kept)
        births = births.with_caution(f"left out, having no women in {women.source}: {lost}")
    places = women.keys[[name for name in _shared_keys(births, women) if name != women.year_key]]
    is_matched = np.isin(np.arange(len(places)), partners)
    spare = lost_labels(places, is_matched)
    if spare and (not is_kept.all() or _lacks_few(births, places, is_matched)):
        births = births.with_caution(f"no births go with the women of {spare}")
    return births


def _lacks_few(births: Populations, places: pd.DataFrame, is_matched: np.ndarray) -> bool:
    """Tables of births often have no rows for a place without any. A total is no such place."""
    is_whole = places.map(lambda label: words.is_one_of(as_text(label), words.WHOLE)).any(axis=1)
    matched, every = (len(x.drop_duplicates()) for x in (places[is_matched], places[~is_whole]))
    return not births.is_selection and every / 2 < matched < every


def with_exposure(births: Populations, women: Populations) -> Populations:
    """Join by age and by the keys of the women, so the same women can serve every birth order."""
    women.raise_first_problem()
    births = _whole_births(births)
    births, women = only_women(births, women)
    births, partners = partners_of(replace(births, other_women=women), women)
    exposure, first_single = _women_in_groups(births, women, partners)
    births, lacking = births.with_columns(exposure=exposure), np.isnan(exposure)
    if (first_single >= 0).any():
        births = births.with_columns(first_single=first_single)
        births = replace(births, single_women=women.rows["exposure"].to_numpy())
    if lacking.all():
        raise InputError(f"{women.source} shares no population and age with {births.source}.")
    if women.source != births.source:
        births = births.with_notes(f"exposure from {women.source}")
        births = births.with_notes(*(x for x in women.notes if is_of(Kind.ABOUT_THE_WOMEN, x)))
        births = replace(births, context=f"{births.context} {women.context}")
    births = births.with_doubts(
        {i: women.doubts[n] for i, n in enumerate(partners.tolist()) if n in women.doubts}
    )
    births = doubt_ages_without_women(births, lacking, births.rows["age"].to_numpy())
    has_rows = births.sums() > 0
    births = births.without(lacking, "rows without exposure")
    is_kept = (births.sums() > 0) | ~has_rows | (births.problem_texts != "")
    return _with_unmatched_named(births, women, is_kept, partners).only(is_kept).without_empty()
