"""The one way in: a path to a data frame, whatever the format."""

import os
from pathlib import Path

import pandas as pd

from sven_ppl.io.tables import limits
from sven_ppl.io.tables.assembly import assemble
from sven_ppl.io.tables.decoding import decode
from sven_ppl.io.tables.names import TextColumns
from sven_ppl.io.tables.parquet import is_parquet, read_parquet
from sven_ppl.io.tables.records import split_lines, split_records, unwrap
from sven_ppl.io.tables.separators import NAMES, declared_separator, detect_separator, named_separator
from sven_ppl.io.tables.unpacking import load
from sven_ppl.io.tables.workbooks import is_workbook, read_sheet
from sven_ppl.support.messages import Kind, Notes


def read_table(
    path: str | os.PathLike[str],
    *,
    text_columns: TextColumns = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read delimited text, a workbook or Parquet, compressed or not.

    Options left as None are detected. `text_columns` (names in any letter case, positions, or True for
    all) are kept as written. `attrs["notes"]` of the result says what was detected or dropped, and
    `attrs["header"]` whether the file named its columns. Every failure is a `ValueError`.
    """
    return read_table_with_notes(
        path,
        Notes(),
        text_columns=text_columns,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        sheet=sheet,
    )


def read_table_with_notes(
    path: str | os.PathLike[str],
    notes: Notes,
    *,
    text_columns: TextColumns = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """`read_table`, which also adds to `notes` the messages that `attrs["notes"]` has as text."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal takes '.' or ',', not {decimal!r}.")
    separator = None if separator is None else named_separator(separator)
    earlier = len(notes)
    try:
        data = load(Path(path).expanduser())
        if is_parquet(data):
            frame = read_parquet(data, text_columns)
        elif is_workbook(data):
            frame = assemble(read_sheet(data, sheet, notes), text_columns, None, decimal, notes)
        else:
            # Each form of the file is freed as soon as the next exists.
            lines = unwrap(split_lines(decode(data, encoding, notes)))
            del data
            separator = _separator(lines, separator, decimal, notes)
            records = split_records(lines, separator)
            del lines
            frame = assemble(records, text_columns, separator, decimal, notes)
    except MemoryError:
        raise ValueError(f"Cannot read {path}. It does not fit in memory. {limits.WAY_OUT}") from None
    except ValueError as error:
        raise ValueError(f"Cannot read {path}. {error}") from None
    frame.attrs = {
        "header": frame.attrs.get("header", True),
        "notes": [str(note) for note in notes[earlier:]],
    }
    return frame


def _separator(lines: list[str], given: str | None, decimal: str | None, notes: Notes) -> str:
    if declared := declared_separator(lines[0]):
        lines[0] = ""
    separator = given or declared or detect_separator(lines, decimal)
    if not given and separator != "," and any(separator in line for line in lines[:200]):
        notes.add(Kind.FILE_READING, f"Read the cells as {NAMES.get(separator, repr(separator))}-separated.")
    return separator
