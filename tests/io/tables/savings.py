"""One clean CSV file, saved again in each of the ways that people save tables."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import pandas as pd


def _text(rows, separator=",", ending="\n", **options):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator=ending, **options).writerows(rows)
    return buffer.getvalue()


def _saved(rows, *args, encoding="utf-8", **options):
    return _text(rows, *args, **options).encode(encoding)


def _frame(rows):
    return pd.read_csv(io.StringIO(_text(rows)))


def _commas(rows):
    return [rows[0], *([cell.replace(".", ",") for cell in row] for row in rows[1:])]


def _numbered(rows, corner, start):
    return [[*corner, *rows[0]], *([i, *row] for i, row in enumerate(rows[1:], start))]


def _titled(rows, padding=0):
    return [["Mesures de l'été, 1985", *[""] * padding], [""] * padding, *rows]


def _zip(rows):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", _text(rows))
        archive.writestr("__MACOSX/._table.csv", b"\0")
    return buffer.getvalue()


def _xlsx(rows, **options):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        _frame(rows).to_excel(writer, sheet_name="Data", **options)
        if options.get("startrow"):
            writer.sheets["Data"]["A1"] = "Measurements"
    return buffer.getvalue()


SAVINGS = {
    "clean.csv": _saved,
    "bom.csv": lambda rows: _saved(rows, encoding="utf-8-sig"),
    "utf16.txt": lambda rows: _saved(rows, "\t", "\r\n", encoding="utf-16"),
    "utf16-unmarked.csv": lambda rows: _saved(rows, encoding="utf-16-be"),
    "cp1252.csv": lambda rows: _saved(_titled(rows), encoding="cp1252"),
    "crlf.csv": lambda rows: _saved(rows, ",", "\r\n"),
    "cr.csv": lambda rows: _saved(rows, ",", "\r"),
    "quoted.csv": lambda rows: _saved(rows, quoting=csv.QUOTE_ALL),
    "rows-quoted-whole.csv": lambda rows: _saved([[line] for line in _text(rows).splitlines()]),
    "units.csv": lambda rows: _saved([rows[0], ["cm"] * len(rows[0]), *rows[1:]]),
    "tabs.tsv": lambda rows: _saved(rows, "\t"),
    "spaces.txt": lambda rows: _saved(rows, " "),
    "aligned.txt": lambda rows: "\n".join(" ".join(f"{c:>12}" for c in row) for row in rows).encode(),
    "padded.csv": lambda rows: "\n".join(", ".join(row) for row in rows).encode(),
    "semicolons.csv": lambda rows: _saved(_commas(rows), ";"),
    "declared.csv": lambda rows: b"sep=;\n" + _saved(rows, ";"),
    "tabs-decimal-commas.txt": lambda rows: _saved(_commas(rows), "\t"),
    "quoted-decimal-commas.csv": lambda rows: _saved(_commas(rows)),
    "title.csv": lambda rows: _saved([["Measurements"], *rows]),
    "padded-title.csv": lambda rows: _saved(_titled(rows, len(rows[0]) - 1)),
    "footer.csv": lambda rows: _saved([*rows, [], ["Source: a survey"]]),
    "empty-rows.csv": lambda rows: _saved([[], *rows[:3], [], [""] * len(rows[0]), *rows[3:], [], []]),
    "trailing-commas.csv": lambda rows: _saved([rows[0], *([*row, ""] for row in rows[1:])]),
    "pandas-index.csv": lambda rows: _saved(_numbered(rows, [""], 0)),
    "r-row-names.csv": lambda rows: _saved(_numbered(rows, [""], 1), quoting=csv.QUOTE_ALL),
    "short-header.txt": lambda rows: _saved(_numbered(rows, [], 1), " "),
    "table.csv.gz": lambda rows: gzip.compress(_saved(rows)),
    "table.csv.bz2": lambda rows: bz2.compress(_saved(rows)),
    "table.csv.xz": lambda rows: lzma.compress(_saved(rows)),
    "table.zip": _zip,
    "table.xlsx": lambda rows: _xlsx(rows, index=False),
    "offset.xlsx": lambda rows: _xlsx(rows, startrow=2, startcol=1),
    "table.parquet": lambda rows: _frame(rows).to_parquet(),
}


def save_as(name, source, folder):
    """Save the CSV file `source` in `folder` in the way `name` of `SAVINGS`, and return the path."""
    with open(source, newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    path = folder / name
    path.write_bytes(SAVINGS[name](rows))
    return path
