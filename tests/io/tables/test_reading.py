import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from sven_ppl.data.frames import encode
from sven_ppl.io.tables import fast_pass, read_table
from tests.io.tables.savings import SAVINGS, save_as
from tests.shared import shared


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def cells(frame):
    return {name: [None if pd.isna(cell) else cell for cell in column] for name, column in frame.items()}


def notes(frame):
    return " ".join(frame.attrs["notes"])


@pytest.mark.parametrize("saving", SAVINGS)
def test_bodyfat_however_saved(saving, tmp_path):
    source = shared("data/bodyfat.csv")
    clean = pd.read_csv(source, dtype=str).map(float)
    frame = read_table(save_as(saving, source, tmp_path))
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), clean, check_exact=True)
    assert np.shares_memory(encode(frame).values, frame.to_numpy())


@pytest.mark.parametrize("saving", SAVINGS)
def test_text_columns_however_saved(saving, tmp_path):
    source = tmp_path / "source"
    source.write_text("y,site,größe\n1.5,Zürich,NA\n-2,Bern,3\n3.25,Zürich,4.125\n4,None,5\n", "utf-8")
    assert cells(read_table(save_as(saving, source, tmp_path))) == {
        "y": [1.5, -2, 3.25, 4],
        "site": ["Zürich", "Bern", "Zürich", None if saving.endswith(("xlsx", "parquet")) else "None"],
        "größe": [None, 3, 4.125, 5],
    }


@pytest.mark.parametrize("name", ["wheat.csv.gz", "mice/phenotypes.csv"])
def test_agrees_with_pandas(name):
    path = shared(f"data/{name}")
    pd.testing.assert_frame_equal(read_table(path), pd.read_csv(path), check_dtype=False, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y\n1\n2\n", {"y": [1, 2]}),
        ("my y\n1.5\n2\n3\n", {"my y": [1.5, 2, 3]}),
        ("city\nNew York\nSan Jose\n", {"city": ["New York", "San Jose"]}),
        ("a,b\n1,2", {"a": [1], "b": [2]}),
        ("a;b\n1,5;2,5", {"a": [1.5], "b": [2.5]}),
        ("a b\n1,5 2,5\n3,5 4,5", {"a": [1.5, 3.5], "b": [2.5, 4.5]}),
        ("a\tb\nGroup 1\t2\nGroup 2\t3", {"a": ["Group 1", "Group 2"], "b": [2, 3]}),
        ("a,b\nx;y,1\nz;w,2", {"a": ["x;y", "z;w"], "b": [1, 2]}),
        ("a,b\nx,y\nz,w", {"a": ["x", "z"], "b": ["y", "w"]}),
        ("Title\na,b\n1,2\n3,4", {"a": [1, 3], "b": [2, 4]}),
        ("Survey, 1985\n\na,b\n1,2\n3,4", {"a": [1, 3], "b": [2, 4]}),
        ("A title of many words\na b\n1 2\n3 4", {"a": [1, 3], "b": [2, 4]}),
        ("# made today\n# by me\n# for you\na,b\n1,2", {"a": [1], "b": [2]}),
        ("# a b\n1 2\n3 4", {"a": [1, 3], "b": [2, 4]}),
        ("a,b,,\n1,2,,\n3,4,,", {"a": [1, 3], "b": [2, 4]}),
        (",Unnamed: 0,a\n0,0,5\n1,1,6", {"a": [5, 6]}),
        ("0,1,2\n5,3,1\n4,4,2", {"0": [5, 4], "1": [3, 4], "2": [1, 2]}),
        ("y,900,902\n1,2,3", {"y": [1], "900": [2], "902": [3]}),
        ('a,b\n"x, ""y""\nz",1\n5" nail,2', {"a": ['x, "y"\nz', '5" nail'], "b": [1, 2]}),
        ("a,b\nTRUE,1\nfalse,2\nNA,3", {"a": [1, 0, None], "b": [1, 2, 3]}),
        ("a,b\n.,1\n#N/A,2\n?,3\n,4\n5,5", {"a": [None] * 4 + [5], "b": [1, 2, 3, 4, 5]}),
        ("a,b\nNone,NA\nmild,EU\nNA,APAC", {"a": ["None", "mild", None], "b": ["NA", "EU", "APAC"]}),
        ('a,b\n"1,234",1\n950,2', {"a": [1234, 950], "b": [1, 2]}),
        ("a\tb\n1,234\t1.5\n950\t2", {"a": [1234, 950], "b": [1.5, 2]}),
        ("a;b\n1.234;1,5\n1.234.567;1.000,5", {"a": [1234, 1234567], "b": [1.5, 1000.5]}),
        ("a;b\n1.234;1,5\n1.25;2", {"a": [1.234, 1.25], "b": [1.5, 2]}),
        ("a;b\n1 234,5;−2\n1'000;+3", {"a": [1234.5, 1000], "b": [-2, 3]}),
        ('a,b\n"$1,200.50",50%\n($3),25%', {"a": [1200.5, -3], "b": [0.5, 0.25]}),
        ("g,a\nx,1\ny,2\nTotal,3", {"g": ["x", "y"], "a": [1, 2]}),
        ("a,b\nkg,cm\n1,2\n3,4\n5,6", {"a": [1, 3, 5], "b": [2, 4, 6]}),
        ("a,b\n-,-\n1,2\n3,4\n5,6", {"a": [1, 3, 5], "b": [2, 4, 6]}),
        ("| a | b |\n|---|---|\n| 1 | 2 |\n| 3 | 4 |\n| 5 | 6 |", {"a": [1, 3, 5], "b": [2, 4, 6]}),
        ("```csv\na,b\n1,2\n3,4\n```", {"a": [1, 3], "b": [2, 4]}),
        ('"a,""b"""\n"1,2"\n"3,4"\n', {"a": [1, 3], "b": [2, 4]}),
        ("a,b\n1.5-,１２．５\n2,－３", {"a": [-1.5, 2], "b": [12.5, -3]}),
        ("a,snp\n1,AA\n2,NA\n3,AG", {"a": [1, 2, 3], "snp": ["AA", None, "AG"]}),
        ("PAR1,b\n1,2", {"PAR1": [1], "b": [2]}),
    ],
)
def test_ordinary_files(read, text, expected):
    assert cells(read(text)) == expected


def test_no_header(read):
    frame = read("x,1.5,2\ny,3,4\n")
    assert cells(frame) == {"V1": ["x", "y"], "V2": [1.5, 3], "V3": [2, 4]}
    assert "no header" in notes(frame)
    assert frame.attrs["header"] is False


def test_row_names_become_the_index(read):
    assert list(read('"","a"\n"007",1\n"010",2').index) == ["007", "010"]
    assert list(read("a b\n1 5 6\n2 7 8").index) == [1, 2]


@pytest.mark.parametrize(("late", "value"), [("2.5", 2.5), ("2,5", 2.5), ("NA", np.nan), (" 7 ", 7)])
def test_first_surprise_comes_late(read, monkeypatch, late, value):
    monkeypatch.setattr(fast_pass, "_CHUNK_CELLS", 64)
    frame = read("a\tb\n" + "1\t2\n" * 500 + f"3\t{late}\n")
    assert_array_equal(frame["b"], [2] * 500 + [value])


@pytest.mark.parametrize("number", ["1.5", "1,5"])
def test_stray_word_is_named_when_encoded(read, number):
    frame = read("a;b\n" + f"1;{number}\n" * 300 + "2;oops\n")
    with pytest.raises(ValueError, match=r"'b'.*row 300.*'oops'"):
        encode(frame)


@pytest.mark.parametrize("header", ["FID IID y", "#FID\tIID\ty", "fid  iid  y"])
def test_plink_phenotypes(read, header):
    frame = read(f"{header}\n01\t007\t-9\nNA\t1e3\tNA\n02\t8\t1.5\n", text_columns=["FID", "IID", "absent"])
    assert frame.columns[0].upper() == "FID"
    assert list(cells(frame).values()) == [["01", "NA", "02"], ["007", "1e3", "8"], [-9, None, 1.5]]


def test_text_columns_by_position_or_all(read):
    assert cells(read("01 007 1\n02 008 2", text_columns=[1]))["V2"] == ["007", "008"]
    assert cells(read("a,b\n01,\n1.0,NA", text_columns=True)) == {"a": ["01", "1.0"], "b": [None, "NA"]}


def test_parquet_index_and_text(read):
    data = pd.DataFrame({"id": [7, 8], "a": [1.5, 2]}).set_index("id").to_parquet()
    assert cells(read(data, text_columns=["ID"])) == {"id": ["7", "8"], "a": [1.5, 2]}


def test_sheets(read):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, table in {"Blank": {}, "One": {"a": [1.234]}, "Two": {"b": ["007"]}}.items():
            pd.DataFrame(table).to_excel(writer, sheet_name=name, index=False)
    data = buffer.getvalue()
    assert cells(read(data, decimal=",")) == {"a": [1.234]}
    assert "Give sheet for another" in notes(read(data))
    for sheet in ("two", 3, "3"):
        assert cells(read(data, sheet=sheet, text_columns=True)) == {"b": ["007"]}
    with pytest.raises(ValueError, match=r"\. sheet 'Three'.*'One'"):
        read(data, sheet="Three")


def test_stray_byte_in_utf8(read):
    frame = read("a,city\n1,Genève\n".encode() + "2,Genève\n".encode("cp1252"))
    assert list(frame["city"]) == ["Genève", "Genève"]


def test_runs_of_accents_are_still_cp1252(read):
    assert list(read("pää,äää\n1,2".encode("cp1252"))) == ["pää", "äää"]


@pytest.mark.parametrize("first", ["oops,2", "<0.1,<0.1", "#DIV/0!,#REF!"])
def test_bad_first_row_is_not_taken_for_units(read, first):
    with pytest.raises(ValueError, match=r"'a'.*row 0"):
        encode(read(f"a,b\n{first}\n1,2\n3,4\n5,6"))


def test_other_alphabets(read):
    text = "возраст пациента,давление крови,город\n1,2,Москва\n3,4,Новосибирск\n"
    frame = read(text.encode("cp1251"))
    assert frame.columns[2] == "город"
    assert "give encoding." in notes(frame)
    assert read(text.encode("koi8-r"), encoding="koi8-r").columns[2] == "город"


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [("a\tb\n1,234\t1\n", 1234, 1.234), ("a;b\n1.234;1\n", 1.234, 1234), ("a\n1,234\n2,345\n", 1234, 1.234)],
)
def test_ambiguous_marks_need_an_option(read, text, point, comma):
    with pytest.raises(ValueError, match="Give decimal "):
        read(text)
    assert read(text, decimal=".")["a"][0] == point
    assert read(text, decimal=",")["a"][0] == comma


def two_file_zip():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("a.csv", "a\n1")
        archive.writestr("b.csv", "b\n1")
    return buffer.getvalue()


def repeated_parquet():
    buffer = io.BytesIO()
    pq.write_table(pa.table([[1], ["x"]], names=["b", "b"]), buffer)
    return buffer.getvalue()


FAILURES = {
    "is empty": b"",
    "It is empty": b"\n \n,,\n",
    "no rows of data": b"a,b\n",
    "repeated column names: 'a'": b"a,b,a\n1,2,3\n",
    "Line 4 has 2 cells": b"a,b,c\n1,2,3\n\n4,5\n6,7,8\n",
    "Line 3 has 3 cells": b"a,b\n1,2\n3,4,5\n6,7\n",
    "Line 3 has 1 cell ": b"a,b,c\n1,2,3\n4",
    "Line 1 has 3 cells where the table has 2": b"a,b,c\n1,2\n",
    "Line 1 has 3 cells": b"a,b,c\n1,2,3,4,5\n1,2,3,4,5\n",
    "Line 1 has 2 cells": b"a,b\n1.5,2,3\n2.5,2,3\n",
    "Line 2 opens a quotation": b'a,b\n1,"x\n2,y\n3,z\n',
    "Line 2 holds a zero byte": b"a,b\n1,x\0\n" + b"2,y\n" * 9,
    "HTML": b"<!DOCTYPE html>\n<html>",
    "JSON": b'[{"a": 1, "b": 2},\n{"a": 3, "b": 4}]',
    "neither text": bytes(range(256)) * 4,
    "cut short": gzip.compress(b"a,b\n1,2\n" * 100, mtime=0)[:-12],
    "Parquet file is cut short": pd.DataFrame({"a": [1]}).to_parquet()[:-20],
    "repeated column names: 'b'": repeated_parquet(),
    "'a.csv', 'b.csv'": two_file_zip(),
    "damaged or locked": b"\xd0\xcf\x11\xe0" + bytes(600),
}


@pytest.mark.parametrize("message", FAILURES)
def test_failures_name_the_cause(read, message):
    with pytest.raises(ValueError, match=f"Cannot read .*{message}"):
        read(FAILURES[message])


@pytest.mark.parametrize("option", [{"encoding": "klingon"}, {"separator": "ab"}, {"decimal": ";"}])
def test_bad_options(read, option):
    with pytest.raises(ValueError, match=f"(^| ){next(iter(option))} "):
        read("a,b\n1,2", **option)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(ValueError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="folder"):
        read_table(tmp_path)


def test_a_sparse_header_over_a_row_with_a_gap_is_no_title(read):
    frame = read(",y\nA9,\nA7,1.5\nA3,2.5\nA4,0.5\nA5,1\n")
    assert frame["y"].tolist()[1:] == [1.5, 2.5, 0.5, 1] and len(frame) == 5


def test_plinks_header_is_no_comment_where_the_first_id_is_text(read):
    frame = read(
        "#FID IID y\nA1 A1 1.5\n" + "".join(f"{i} {i} 0.{i}\n" for i in range(2, 9)), text_columns=True
    )
    assert frame.columns.tolist() == ["FID", "IID", "y"] and len(frame) == 8
