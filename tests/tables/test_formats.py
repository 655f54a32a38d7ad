"""Archives, Parquet and workbooks, and the limits on what a file may unpack to."""

import gzip
import io
import sys
import zipfile

import pandas as pd
import pytest

from jaxfourier import read_quotes
from jaxfourier.books.files import read_book_file
from jaxfourier.tables import source, table
from jaxfourier.tables.formats import workbook

from ..quotes import lookalikes as fake
from ..quotes.conftest import refusal
from ..quotes.lookalikes import CALLS, assert_true_surface, plain, zipped


def test_size_limits(write, monkeypatch):
    assert "rows are over the limit" in refusal(write("strike,maturity\n" + "1,1\n" * 1_010_000))
    monkeypatch.setattr(table, "MAX_ROWS", 3000)
    book = "A title\nstrike,maturity\n" + "1,1\n" * 3000
    assert len(read_book_file(write(book))) == 3000
    assert "3,001 rows are over the limit" in refusal(write(book + "1,1\n"), read_book_file)
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    for content in (plain().encode(), gzip.compress(plain().encode()), zipped(chain=plain())):
        assert "over the limit" in refusal(write(content))


@pytest.mark.slow
def test_a_file_at_the_limit_is_read(write):
    assert len(read_book_file(write("strike,maturity\n" + "1,1\n" * 10**6))) == 10**6


def test_archives_of_several_files(write):
    path = write(zipped(**{"a.csv": plain(CALLS), "b.csv": plain(), "README.txt": "Hello"}))
    assert "sheet= (a.csv, b.csv)" in refusal(path)
    assert_true_surface(read_quotes(path, sheet="b.csv"))


def test_parquet(write, monkeypatch):
    pytest.importorskip("pyarrow")
    frame = pd.read_csv(io.StringIO(plain()), parse_dates=["date", "expiry"])
    frame["type"], frame["book"] = frame["type"].astype("category"), [[1, 2]] * len(frame)
    frame.loc[0, "bid"] = None
    data = frame.to_parquet()
    quotes = read_quotes(write(data))
    assert_true_surface(quotes)
    assert quotes.dropped["no bid"] == 1
    assert "damaged" in refusal(write(data[:-100]))
    monkeypatch.setattr(table, "MAX_ROWS", 50)
    assert "72 rows are over the limit" in refusal(write(data))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r"jaxfourier\[parquet\]"):
        read_quotes(write(data))


def test_workbooks_that_expand_hugely_are_refused_unopened(write, monkeypatch):
    corners = (
        '<row r="1"><c r="A1"><v>1</v></c></row><row r="9000"><c r="ZZZ9000"><v>1</v></c></row>'
    )
    assert "cells are over the limit" in refusal(write(fake.workbook({"A": corners})))
    staircase = "<row>" + "<c><v>1</v></c>" * 4000 + "</row>" + "<row><c><v>1</v></c></row>" * 4000
    assert "cells are over the limit" in refusal(write(fake.workbook({"A": staircase})))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 100_000)
    assert "unpacks" in refusal(write(fake.workbook({"A": " " * 200_000})))
    data = io.BytesIO(fake.workbook({"A": "<row>" + '<c t="s"><v>0</v></c>' * 200 + "</row>"}))
    with zipfile.ZipFile(data, "a") as archive:
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 1000}</t></si></sst>")
    assert "unpacks" in refusal(write(data.getvalue()))
