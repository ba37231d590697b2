"""The records of a spreadsheet."""

import io
import re
import zipfile
from typing import Any

from sven_ppl.io.tables import limits
from sven_ppl.io.tables.names import match_column
from sven_ppl.io.tables.records import JOINT, Records, is_empty
from sven_ppl.io.tables.unpacking import intact, is_zip, pieces
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import listing

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Z]{1,7})([0-9]{1,10})["'][^<>/]{0,200}>""")
_BYTES_PER_CELL = 100


def is_workbook(data: bytes) -> bool:
    return is_zip(data) or data.startswith(b"\xd0\xcf\x11\xe0")


def read_sheet(data: bytes, sheet: str | int | None, notes: Notes) -> Records:
    """The sheet with that name or number (from 1), or else the first visible one that is not empty."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    if is_zip(data):
        _check_extent(data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        for name in visible if sheet is None else [_named(sheet, book.sheet_names)]:
            records = _records(book.get_sheet_by_name(name))
            if records.rows:
                if sheet is None and len(visible) > 1:
                    notes.add(
                        Kind.FILE_READING,
                        f"Read sheet {name!r} of {listing(visible)}. Give --sheet for another.",
                    )
                return records
    except BaseException as error:
        # A panic in the Rust parser arrives as an exception that cannot be imported.
        if not isinstance(error, CalamineError | OSError) and type(error).__name__ != "PanicException":
            raise
        raise ValueError(f"The workbook is damaged or locked ({error}). Save it again, or as CSV.") from None
    return Records([], [])


def _named(sheet: str | int, names: list[str]) -> str:
    if sheet not in names and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    try:
        return str(match_column(sheet, names))
    except ValueError:
        raise ValueError(f"--sheet {sheet!r} is not one of its sheets: {listing(names)}.") from None


def _records(sheet: Any) -> Records:
    records = Records([], [])
    if sheet.start is not None:
        for number, cells in enumerate(sheet.to_python(), start=sheet.start[0] + 1):
            if not is_empty(row := JOINT.join(map(_spell, cells))):
                records.rows.append(row)
                records.lines.append(number)
    return records


def _spell(cell: Any) -> str:
    if not isinstance(cell, float):
        return str(cell).replace(JOINT, "")
    text = repr(cell).removesuffix(".0")
    # A fourth decimal keeps 1.234 from being taken for a grouped 1234.
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def _check_extent(data: bytes) -> None:
    """The parser allocates a sheet's whole rectangle, and ends the process if that fails."""
    with intact(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_size(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            rows, letters, tail = 0, {b"A"}, b""
            with archive.open(member) as stream:
                for piece in pieces(stream):
                    if "sheet" in member.filename and (found := _FILLED_CELL.findall(tail + piece)):
                        letters.update(column for column, _ in found)
                        rows = max(rows, *map(int, {row for _, row in found}))
                    tail = piece[-256:]
            last = max(letters, key=lambda column: (len(column), column))
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))
            limits.check_memory(
                rows * columns * _BYTES_PER_CELL, f"cells, which reach as far as {last.decode()}{rows},"
            )
