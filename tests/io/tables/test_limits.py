import io

import openpyxl
import pytest

from sven_ppl.io.tables import limits, read_table
from tests.io.tables.savings import save_as

FORMATS = ["clean.csv", "table.csv.gz", "table.csv.xz", "table.zip", "table.xlsx", "table.parquet"]


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "source"
    path.write_text("a,b,c\n" + "".join(f"{i},2,3\n" for i in range(500)))
    return path


@pytest.mark.parametrize("saving", FORMATS)
@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_BYTES", 3_000, "Uncompressed, it passes the limit"),
        ("MAX_COLUMNS", 2, "3 columns, and the limit is 2"),
        ("memory", lambda: 20_000, "GiB of memory"),
    ],
)
def test_refusals_name_the_way_out(source, monkeypatch, saving, limit, value, message):
    path = save_as(saving, source, source.parent)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match=f"{message}.*Keep fewer rows or columns"):
        read_table(path)


def test_long_line(source, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE", 5)
    with pytest.raises(ValueError, match="A line passes the limit of 5"):
        read_table(source)


def test_workbook_with_one_far_cell(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 1 << 30)
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "a", 1
    book.save(buffer)
    (tmp_path / "far.xlsx").write_bytes(buffer.getvalue())
    with pytest.raises(ValueError, match="as far as XFD1048576"):
        read_table(tmp_path / "far.xlsx")
