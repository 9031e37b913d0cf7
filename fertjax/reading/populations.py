"""Many populations' rows in flat arrays, with what is wrong or doubtful about each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from fertjax.errors import InputError, warn_of_data
from fertjax.reading import headers, words
from fertjax.reading.findings import Finding, Kind, Options, is_of, joined
from fertjax.reading.labels import describe, labels_of
from fertjax.reading.text_type import TEXT, as_usual

EFFECTIVE = Finding.of(Kind.EFFECTIVE, "effective sample sizes")


class Spare(NamedTuple):
    """The columns that are no keys, and the readings that would take some of them for keys."""

    names: Sequence[str] = ()
    cures: Sequence[Options] = ()


@dataclass
class Populations:
    keys: pd.DataFrame
    rows: pd.DataFrame
    """With the column `population`, an index into `keys`."""
    source: str
    notes: list[str]
    """How the file was read."""
    problems: dict[int, str] = field(default_factory=dict)
    """Why a population cannot be fitted."""
    doubts: dict[int, str] = field(default_factory=dict)
    """What turns its `ok` into a `warning`."""
    remarks: dict[int, str] = field(default_factory=dict)
    """What its status should mention all the same."""
    roles: dict[str, str] = field(default_factory=dict)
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
    women_by_age: dict[int, tuple[int, np.ndarray]] = field(default_factory=dict)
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
    year_key: str = ""
    fills_ages: bool = False
    """Whether the job estimates the ages that are missing."""

    @property
    def is_effective(self) -> bool:
        return is_of(Kind.EFFECTIVE, *self.notes)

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
        texts[list(self.problems)] = list(map(str, self.problems.values()))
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

    def flag(
        self,
        faulty: Bool[np.ndarray, " rows"],
        message: Callable[[int], str],
        into: dict[int, str] | None = None,
    ) -> None:
        """Give each population with a faulty row the message for the first such row."""
        into = self.problems if into is None else into
        rows = np.flatnonzero(faulty)
        owners, first = np.unique(self.owner[rows], return_index=True)
        for owner, row in zip(owners.tolist(), rows[first].tolist(), strict=True):
            if owner not in into:
                into[owner] = message(row)

    def doubt(self, index: int, message: str) -> None:
        if index not in self.problems and message not in self.doubts.get(index, ""):
            self.doubts[index] = joined(self.doubts.get(index, ""), message)

    def doubt_each(self, doubtful: ArrayLike, message: str | Callable[[int], str]) -> None:
        """`doubtful` has a truth value for each population, or one for all."""
        for index in np.flatnonzero(np.broadcast_to(doubtful, len(self.keys))).tolist():
            self.doubt(index, message if isinstance(message, str) else message(index))

    def warn(self) -> None:
        """One warning for the whole table, at the caller's line."""
        if not self.doubts:
            return
        index, others = min(self.doubts), len(self.doubts) - 1
        more = f" {others:,} more of the {len(self.keys):,} populations are in doubt."
        warn_of_data(f"{self._name(index)}: {self.doubts[index]}{more if others else ''}")

    def _name(self, index: int) -> str:
        return ", ".join(filter(None, (self.source, describe(self.keys, index))))

    def note_used_rows(self, lines: pd.Index) -> None:
        self.used_rows = lines[pd.unique(self.rows["row"].to_numpy()[:100_000])].tolist()

    def leave_out(self, unwanted: Bool[np.ndarray, " rows"], reason: str) -> None:
        if unwanted.any():
            self.rows = self.rows[~unwanted]
            self.notes.append(f"{reason} left out: {int(unwanted.sum()):,}")

    def drop_empty(self, is_wide: bool = True) -> None:
        """Forget populations with only missing values, which pad a wide table to a rectangle.

        In a long table someone wrote their rows, so they stay, to get a status.
        """
        keep = self.sums() > 0
        keep[list(self.problems)] = True
        if not keep.any():
            raise InputError(f"{self.source} has no values: every cell is missing.")
        if keep.all() or not is_wide:
            return
        self.notes.append(f"{int((~keep).sum()):,} populations with no values left out")
        renumbered = np.cumsum(keep) - 1
        self.rows = self.rows.assign(population=renumbered[self.owner])
        self.keys = self.keys[keep].reset_index(drop=True)
        self.sizes = None if self.sizes is None else self.sizes[keep]
        for name, column in self.keys.items():
            if column.dtype == "Int64" and not column.hasnans:
                self.keys[name] = column.astype("int64")
        for messages in (self.problems, self.doubts, self.remarks):
            kept = {int(renumbered[i]): text for i, text in messages.items() if keep[i]}
            messages.clear()
            messages.update(kept)

    def flag_repeats(
        self, repeated: Bool[np.ndarray, " rows"], what: Callable[[int], str], spare: Spare
    ) -> None:
        """A repeat is one population's fault, unless it shows that a key is missing."""
        if not repeated.any():
            return

        def finding(row: int, message: str) -> Finding:
            return Finding.of(Kind.REPEAT, message, what(row), spare.cures)

        is_common = len(np.unique(self.owner[repeated])) > len(self.keys) / 2
        if (is_common and spare.names) or repeated.mean() >= 0.5:
            row = int(np.argmax(repeated))
            name = describe(self.keys, self.owner[row]) or "the only population"
            cure = (
                "Nothing tells those rows apart: add a column that names them, or pick one "
                "block with cells."
            )
            if spare.names:
                cure = (
                    "Say with by which columns tell populations apart, from "
                    f"{headers.listed([*self.keys.columns, *spare.names])}; or pick rows with "
                    "where."
                )
            raise InputError(
                finding(row, f"{self.source}: {what(row)} is repeated in {name}. {cure}")
            )
        self.flag(
            repeated,
            lambda row: finding(row, f"{what(row).capitalize()} is repeated: keep one row for it."),
        )

    def raise_first_problem(self) -> None:
        for index, problem in self.problems.items():
            raise InputError(f"{self._name(index)}: {problem}")

    def tidy(self) -> pd.DataFrame:
        """The rows beside their keys."""
        return with_keys(self.keys, self.rows)


def with_keys(keys: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Replace the column `population` by the keys. A key named like a result gets `_key`."""
    values = rows.drop(columns="population").reset_index(drop=True)
    named = as_usual(keys).iloc[rows["population"].to_numpy()].reset_index(drop=True)
    named = named.rename(columns=lambda name: f"{name}_key" if name in values.columns else name)
    return pd.concat([named, values], axis=1)
