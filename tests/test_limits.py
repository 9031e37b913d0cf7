"""What is too large is refused, with its cause, before memory is spent on it."""

import gzip
import zipfile

import pyarrow as pa
import pytest
from pyarrow import parquet

from fertjax.reading import limits


@pytest.mark.parametrize(
    "line",
    [
        "fit ethiopia2011 --draws 1000000000",
        "fit ethiopia2011 --chains 50000000",
        "estimate ethiopia2011 --warmup 1000000000",
        "estimate ethiopia2011 --thin 10000000000000000000",
        "forecast india --horizon 300 --draws 100000",
        "forecast wpp2022 --horizon 300 --keep-paths",
        "forecast wpp2022 --by-age --draws 100000",
        "bench --sizes 1000000000",
        "fit ethiopia2011 --curve cubic_spline --knots " + ",".join(map(str, range(100))),
    ],
)
def test_options(line, command):
    code, _, errors = command(*line.split())
    assert code == 2 and "the limit is" in errors


def test_a_gzip_of_too_many_rows(command, file, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 1000)
    monkeypatch.setattr("fertjax.reading.sources.decode", None)
    code, _, errors = command("fit", file(gzip.compress(b"age,rate\n" + b"20,1\n" * 5000)))
    assert code == 2 and "more than 1,000 rows" in errors


def test_a_parquet_dictionary_that_expands(command, tmp_path):
    names = pa.DictionaryArray.from_arrays(pa.array([0] * 200_000, pa.int32()), ["x" * 100_000])
    parquet.write_table(pa.table({"name": names}), tmp_path / "t", store_schema=False)
    code, _, errors = command("fit", tmp_path / "t")
    assert code == 2 and "bytes once unpacked" in errors


def test_a_workbook_that_repeats_its_cells(command, tmp_path):
    cell = '<t:table-cell t:number-columns-repeated="16000" t:value-type="float" t:value="1"/>'
    row = f'<t:table-row t:number-rows-repeated="1000000">{cell}</t:table-row>'
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as book:
        book.writestr("content.xml", f'<t:table xmlns:t="urn:table">{row}</t:table>')
    code, _, errors = command("fit", tmp_path / "t.ods")
    assert code == 2 and "cells" in errors and "the limit" in errors
