"""The options that all jobs share. Nothing heavy is imported here, so that `--help` is quick."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from fertjax.declarations import Option

if TYPE_CHECKING:
    import pandas as pd

Folder = str | os.PathLike[str]

reading, sampling, running = (
    partial(Option, section=name) for name in ("Reading", "Sampling", "Running")
)


class TableOptions(TypedDict, total=False):
    """For any table."""

    by: Annotated[
        str | Sequence[str] | None,
        reading(None, "Columns that tell populations apart.", "A,B", "names"),
    ]
    where: Annotated[
        Mapping[str, Any] | None,
        reading(None, "Keep the rows with these values.", "COLUMN=VALUE", "choices"),
    ]
    sheet: Annotated[str | None, reading(None, "The workbook's sheet, or the archive's file.")]
    decimal: Annotated[str | None, reading(None, "The decimal mark.", ".|,")]
    encoding: Annotated[str | None, reading(None, "The text encoding, such as cp1250.")]
    header_rows: Annotated[
        int | Sequence[int] | None,
        reading(None, "The lines or rows that hold the header, from 1.", "3,4", "whole numbers"),
    ]
    missing: Annotated[
        str | Sequence[str] | None,
        reading(None, "A further word for a missing value.", "WORD", "texts"),
    ]
    cells: Annotated[str | None, reading(None, "The block to read, with its header.", "B5:K12")]


class RateTableOptions(TypedDict, total=False):
    """For a table of rates or counts."""

    columns: Annotated[
        Mapping[str, str | int] | None,
        reading(
            None,
            "A column's name, letter or position, as in age=B.",
            "ROLE=COLUMN",
            "texts by name",
        ),
    ]
    per: Annotated[float | None, reading(None, "Rates are per this many women.", "N")]
    age_definition: Annotated[str | None, reading(None, "completed, or reached during the year.")]


class ReadingOptions(TableOptions, RateTableOptions):
    pass


class AgeOptions(TypedDict, total=False):
    ages: Annotated[
        Sequence[float] | None, reading(None, "The first and last age to use.", "15-49", "numbers")
    ]


class ExposureOptions(TypedDict, total=False):
    exposure: Annotated[
        "float | pd.DataFrame | Folder | None",
        reading(
            None,
            "Women per age for bare rates, or a file of exposures.",
            "N|FILE",
            "number or text",
        ),
    ]


class HiddenCountOptions(TypedDict, total=False):
    suppressed_below: Annotated[
        int | None, reading(None, "A hidden count of births is under this number.", "N")
    ]


class HistoryOptions(TypedDict, total=False):
    """For a survey's birth histories."""

    years: Annotated[
        int | None, reading(None, "Give rates for each of this many calendar years.", "N")
    ]
    year_width: Annotated[int, reading(1, "Join those years into periods of this length.", "N")]
    births: Annotated[
        "pd.DataFrame | Folder | None",
        reading(None, "A second table with a row for each birth, such as MICS's bh.", "FILE"),
    ]


class SamplingOptions(TypedDict, total=False):
    chains: Annotated[int, sampling(4, "Chains for each population.")]
    draws: Annotated[int, sampling(500, "Kept draws in each chain.")]
    warmup: Annotated[int | None, sampling(None, "Draws discarded first.")]
    thin: Annotated[int | None, sampling(None, "Keep one draw in this many.")]
    level: Annotated[float, sampling(0.95, "The probability of intervals and bands.")]
    seed: Annotated[int, sampling(0, "The seed of the random numbers.")]


class RunningOptions(TypedDict, total=False):
    chunk_size: Annotated[int | None, running(None, "Populations computed together.")]
    progress: Annotated[bool, running(True, "Show a bar on a terminal.")]
    device: Annotated[
        str | None, running(None, "cpu or gpu; by default, the one that JAX prefers.", "cpu|gpu")
    ]
    scheduler: Annotated[str | None, running(None, "Send chunks to this Dask cluster.", "ADDRESS")]
    executor: Annotated[
        Any, running(None, "Send chunks to this Dask client or Executor.", form="python")
    ]


class SavingOptions(TypedDict, total=False):
    out: Annotated[Folder | None, running(None, "Write the results to this folder.", "DIR")]


class DrawOptions(TypedDict, total=False):
    keep_draws: Annotated[bool, running(False, "Also write the draws, as draws.nc.")]
