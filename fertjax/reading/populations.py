"""Many populations' rows in flat arrays, with what is wrong or doubtful about each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from fertjax.errors import InputError, warn_of_data
from fertjax.reading import headers, words
from fertjax.reading.findings import Finding, Kind, Options, is_of, joined
from fertjax.reading.labels import describe, labels_of, lost_labels
from fertjax.reading.text_type import TEXT, as_usual
from fertjax.wording import option_name, with_cause

EFFECTIVE = Finding.of(Kind.EFFECTIVE, "effective sample sizes")
WIDTH = "year_width"
OF_ORDER, AT_RISK = "of_order_", "at_risk_of_"
"""With an order's number, these name the columns of its births and of the women who can have it."""


class Holds(Enum):
    """What the rows are, which decides their checks at the gate."""

    SCHEDULES = auto()
    SURVEY_RATES = auto()
    WOMEN = auto()
    SERIES = auto()
    FIGURES = auto()
    """TFRs, of which a year may have several."""
    RECORDS = auto()
    """Respondents, or the rows of a user's model."""


class Spare(NamedTuple):
    """The columns that are no keys, and the readings that would take some of them for keys."""

    names: Sequence[str] = ()
    cures: Sequence[Options] = ()


@dataclass(frozen=True)
class Populations:
    """It is never changed: each step returns a new one."""

    keys: pd.DataFrame
    rows: pd.DataFrame
    """With the column `population`, an index into `keys`."""
    source: str
    notes: Sequence[str] = ()
    """How the file was read."""
    holds: Holds = Holds.RECORDS
    problems: Mapping[int, str] = field(default_factory=dict)
    """Why a population cannot be fitted."""
    doubts: Mapping[int, str] = field(default_factory=dict)
    """What turns its `ok` into a `warning`."""
    remarks: Mapping[int, str] = field(default_factory=dict)
    """What its status should mention all the same."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """What each column of the source was taken for."""
    used_rows: Sequence[int] = ()
    """The first of the source's rows that gave values."""
    per: float | None = None
    """The unit that rates were divided by."""
    context: str = ""
    """The source's titles, footnotes and headers, which can say what its values are."""
    listed_ages: tuple[float, float] = (np.inf, -np.inf)
    """Where the table's ages start and end, with the rows that have no values."""
    single_women: Float[np.ndarray, " singles"] = field(default_factory=lambda: np.zeros(0))
    """The women at single ages, into which a grouped row's `first_single` points."""
    women_by_age: Mapping[int, tuple[int, np.ndarray]] = field(default_factory=dict)
    """Of populations whose women are known in more detail than their rows: the first age, and the
    women from there on."""
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    """One row for each population, if any were asked for."""
    without_women: pd.DataFrame | None = None
    """The rows that were left out because their exposure is zero."""
    other_women: "Populations | None" = None
    """Women beyond those of the rows, under keys of their own: girls, and years without births."""
    sizes: Float[np.ndarray, " populations"] | None = None
    """The number of each population's women, where its rows no longer have it."""
    stated_women: float | None = None
    """Behind each rate, if the user gave one number for all."""
    year_key: str = ""
    period_widths: Mapping[int, int] = field(default_factory=dict)
    """Where periods ran across the headers: the years in each, by its first."""
    is_summed: bool = False
    """Whether its TFRs are sums of schedules."""
    is_selection: bool = False
    """Whether the user kept only some of the rows."""
    fills_ages: bool = False
    """Whether the job estimates the ages that are missing."""

    @property
    def is_effective(self) -> bool:
        return is_of(Kind.EFFECTIVE, *self.notes)

    @property
    def dated_keys(self) -> pd.DataFrame:
        """With the width of each period, if the last key has only its first year."""
        if not self.period_widths:
            return self.keys
        return self.keys.assign(**{WIDTH: self.keys.iloc[:, -1].map(self.period_widths)})

    @property
    def owner(self) -> Int[np.ndarray, " rows"]:
        return self.rows["population"].to_numpy()

    @property
    def rates(self) -> Float[np.ndarray, " rows"]:
        """The rates, or the births over the women: NaN where there are none."""
        if "rate" in self.rows:
            return self.rows["rate"].to_numpy()
        women = self.rows["exposure"]
        return (self.rows["births"] / women.where(women > 0)).to_numpy()

    @property
    def tfr(self) -> Float[np.ndarray, " populations"]:
        return self.sums(np.nan_to_num(self.rates) * self.rows["age_width"])

    @property
    def women(self) -> Float[np.ndarray, " populations"] | None:
        """None unless they are known, and differ."""
        sizes = self.sizes
        if sizes is None and (
            name := next((n for n in ("women", "exposure") if n in self.rows), "")
        ):
            sizes = self.sums(self.rows[name].fillna(0))
        return sizes if sizes is not None and np.ptp(sizes) > 0 else None

    def women_of_series(
        self, series: np.ndarray, count: int
    ) -> Float[np.ndarray, " series"] | None:
        """The mean of the women of each series' populations."""
        women = self.women
        return None if women is None else np.bincount(series, women, count) / np.bincount(series)

    @property
    def labels_in_keys(self) -> list[str]:
        """The first of each key of words."""
        worded = (key for _, key in self.keys.items() if key.dtype.kind not in "if")
        return [str(label) for key in worded for label in key.unique()[:50]]

    def mentions(self, *lists: Iterable[str]) -> bool:
        """In its titles, footnotes, headers or keys."""
        text = " ".join([self.context, *map(str, self.keys.columns), *self.labels_in_keys])
        return words.mentions(text, *lists)

    def has_doubt(self, kind: Kind) -> Bool[np.ndarray, " populations"]:
        chosen = [index for index, doubt in self.doubts.items() if is_of(kind, doubt)]
        return np.isin(np.arange(len(self.keys)), chosen)

    def sums(self, values: ArrayLike | None = None) -> Float[np.ndarray, " populations"]:
        """Of a value for each row; by default, the number of rows."""
        return np.bincount(self.owner, values, len(self.keys))

    @property
    def labels(self) -> Shaped[np.ndarray, " populations"]:
        """The keys of each population as one text, which seeds its random numbers."""
        return np.array(labels_of(self.keys), object)

    @property
    def problem_texts(self) -> Shaped[np.ndarray, " populations"]:
        """`problems` as an array, which is empty where there is none."""
        texts = np.full(len(self.keys), "", object)
        texts[list(self.problems)] = np.fromiter(self.problems.values(), object, len(self.problems))
        return texts

    @property
    def rows_of_sums(self) -> Bool[np.ndarray, " rows"]:
        """Those with a key that says so."""
        is_sum = np.zeros(len(self.keys), bool)
        for _, column in self.keys.items():
            is_sum |= (
                column.astype(TEXT)
                .str.fullmatch(words.any_of(words.SUM), case=False, na=False)
                .to_numpy(bool)
            )
        return is_sum[self.owner]

    @property
    def account(self) -> str:
        """One line on how the source was read."""
        return f"{self.source}: {'; '.join(self.notes)}."

    def with_rows(self, rows: pd.DataFrame) -> Self:
        return replace(self, rows=rows)

    def with_columns(self, **columns: Any) -> Self:
        return self.with_rows(self.rows.assign(**columns))

    def without_columns(self, *names: str) -> Self:
        return self.with_rows(self.rows.drop(columns=list(names), errors="ignore"))

    def with_notes(self, *notes: str, at: int | None = None) -> Self:
        at = len(self.notes) if at is None else at
        return replace(self, notes=(*self.notes[:at], *notes, *self.notes[at:]))

    def with_problems(self, problems: Mapping[int, str]) -> Self:
        """A population keeps its first one."""
        added = {
            index: text
            for index, text in _of_one_check(problems).items()
            if index not in self.problems
        }
        return replace(self, problems={**self.problems, **added})

    def with_doubts(self, doubts: Mapping[int, str]) -> Self:
        valid = {index: text for index, text in doubts.items() if index not in self.problems}
        return replace(self, doubts=_appended(self.doubts, valid))

    def with_remarks(self, remarks: Mapping[int, str]) -> Self:
        return replace(self, remarks=_appended(self.remarks, remarks))

    def with_warning(self, doubts: Mapping[int, str]) -> Self:
        """For doubts that arise after the table's own warning."""
        replace(self, notes=(), doubts={}).with_doubts(doubts).warn()
        return self.with_doubts(doubts)

    def with_caution(self, message: str) -> Self:
        """A note that `warn` repeats."""
        return self.with_notes(Finding.of(Kind.CAUTION, message))

    def first_of(
        self, faulty: Bool[np.ndarray, " rows"], message: Callable[[int], str]
    ) -> dict[int, str]:
        """For each population with a faulty row, the message of the first such row."""
        rows = np.flatnonzero(faulty)
        owners, first = np.unique(self.owner[rows], return_index=True)
        return dict(zip(owners.tolist(), map(message, rows[first].tolist()), strict=True))

    def flagged(self, faulty: Bool[np.ndarray, " rows"], message: Callable[[int], str]) -> Self:
        """The populations with a faulty row are invalid."""
        return self.with_problems(self.first_of(faulty, message))

    def doubted(self, doubtful: ArrayLike, message: str | Callable[[int], str]) -> Self:
        """`doubtful` has a truth value for each population, or one for all."""
        chosen = np.flatnonzero(np.broadcast_to(doubtful, len(self.keys))).tolist()
        return self.with_doubts(
            {index: message if isinstance(message, str) else message(index) for index in chosen}
        )

    def warn(self) -> None:
        """One warning for all the doubts, and one for each caution, at the caller's line."""
        for note in self.notes:
            if is_of(Kind.CAUTION, note):
                warn_of_data(f"{self.source}: {note}.")
        if not self.doubts:
            return
        index, others = min(self.doubts), len(self.doubts) - 1
        more = f" {others:,} more of the {len(self.keys):,} populations are in doubt."
        warn_of_data(f"{self._name(index)}: {self.doubts[index]}{more if others else ''}")

    def _name(self, index: int) -> str:
        return ", ".join(filter(None, (self.source, describe(self.keys, index))))

    def with_used_rows(self, lines: pd.Index) -> Self:
        used = pd.unique(self.rows["row"].to_numpy()[:100_000])
        return replace(self, used_rows=lines[used].tolist())

    def without(self, unwanted: Bool[np.ndarray, " rows"], reason: str) -> Self:
        if not unwanted.any():
            return self
        note = f"{reason} left out: {int(unwanted.sum()):,}"
        return self.with_rows(self.rows[~unwanted]).with_notes(note)

    def without_empty(self, is_wide: bool = True) -> Self:
        """Forget populations with only missing values, which pad a wide table to a rectangle.

        In a long table someone wrote their rows, so they stay, to get a status.
        """
        keep = self.sums() > 0
        keep[list(self.problems)] = True
        if not keep.any():
            raise InputError(f"{self.source} has no values: every cell is missing.")
        if keep.all() or not is_wide:
            return self
        kept = self.only(keep).with_notes(f"{(~keep).sum():,} populations with no values left out")
        lost = lost_labels(self.keys.drop(columns=self.year_key, errors="ignore"), keep)
        if not lost:
            return kept
        tell = kept.with_notes if self.mentions(words.LISTS_EVERY_PLACE) else kept.with_caution
        return tell(f"left out, having no values: {lost}")

    def only(self, keep: Bool[np.ndarray, " populations"]) -> Self:
        renumbered, keys = np.cumsum(keep) - 1, self.keys[keep].reset_index(drop=True)
        whole = [name for name, key in keys.items() if key.dtype == "Int64" and not key.hasnans]
        problems, doubts, remarks = (
            {int(renumbered[index]): text for index, text in messages.items() if keep[index]}
            for messages in (self.problems, self.doubts, self.remarks)
        )
        return replace(
            self,
            keys=keys.astype(dict.fromkeys(whole, "int64")),
            rows=self.rows.assign(population=renumbered[self.owner])[keep[self.owner]],
            sizes=None if self.sizes is None else self.sizes[keep],
            problems=problems,
            doubts=doubts,
            remarks=remarks,
        )

    def flagged_repeats(
        self, repeated: Bool[np.ndarray, " rows"], what: Callable[[int], str], spare: Spare
    ) -> Self:
        """A repeat is one population's fault, unless it shows that a key is missing."""
        if not repeated.any():
            return self

        def finding(row: int, message: str) -> Finding:
            return Finding.of(Kind.REPEAT, message, what(row), spare.cures)

        is_common = len(np.unique(self.owner[repeated])) > len(self.keys) / 2
        if (is_common and spare.names) or repeated.mean() >= 0.5:
            row = int(np.argmax(repeated))
            name = describe(self.keys, self.owner[row]) or "the only population"
            cure = (
                "Nothing tells those rows apart: add a column that names them, or pick one block "
                f"with {option_name('cells')}."
            )
            if spare.names:
                cure = (
                    f"Say with {option_name('by')} which columns tell populations apart, from "
                    f"{headers.listed([*self.keys.columns, *spare.names])}; or pick rows with "
                    f"{option_name('where')}."
                )
            raise InputError(
                finding(row, f"{self.source}: {what(row)} is repeated in {name}. {cure}")
            )
        return self.flagged(
            repeated,
            lambda row: finding(row, f"{what(row).capitalize()} is repeated: keep one row for it."),
        )

    def raise_first_problem(self) -> None:
        for index, problem in self.problems.items():
            raise InputError(f"{self._name(index)}: {problem}")

    def tidy(self) -> pd.DataFrame:
        """The rows beside their keys."""
        return with_keys(self.keys, self.rows)


def _of_one_check(messages: Mapping[int, str]) -> Mapping[int, str]:
    """Messages that are added together have one cause, for which the first of them stands."""
    cause = str(next(iter(messages.values()), ""))
    return {index: with_cause(cause, text) for index, text in messages.items()}


def _appended(messages: Mapping[int, str], more: Mapping[int, str]) -> Mapping[int, str]:
    return {
        **messages,
        **{i: joined(messages.get(i, ""), text) for i, text in _of_one_check(more).items()},
    }


def with_keys(keys: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Replace the column `population` by the keys. A key named like a result gets `_key`."""
    values = rows.drop(columns="population").reset_index(drop=True)
    named = as_usual(keys).iloc[rows["population"].to_numpy()].reset_index(drop=True)
    named = named.rename(columns=lambda name: f"{name}_key" if name in values.columns else name)
    return pd.concat([named, values], axis=1)
