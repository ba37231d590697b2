"""Parsing millions of lines as a program wrote them, without holding the text."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow
from pyarrow import csv

MISSING = ["", "NA", "#NA", "na", "n/a", "N/A", "#N/A", "NaN", "nan", "-nan", "NAN", ".", "NULL", "null"]
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}
#: The header lies within so many bytes, and text is parsed so many at a time.
_BLOCK_BYTES = 2**20
_SPACE = ord(" ")


class Head(NamedTuple):
    names: list[str]
    separator: str
    skipped: int  #: the lines before the first row
    is_padded: bool  #: whether runs of white space stand between fields, as PLINK 1.9 aligns them


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        start = file.read(4)
    compression = next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), None)
    with pyarrow.input_stream(str(path), compression=compression) as stream:
        yield stream


def read_head(path: Path) -> Head | None:
    """None for any file that is not plain in its layout, which the reader of all tables then takes."""
    try:
        with _opened(path) as stream:
            lines = stream.read(_BLOCK_BYTES).split(b"\n")[:-1]
        comments = next(i for i, line in enumerate(lines) if not line.startswith(b"##"))
        header, *rows = (line.decode("utf-8-sig").rstrip("\r") for line in lines[comments:])
    except (OSError, StopIteration, UnicodeError):
        return None
    separator = next((mark for mark in "\t, " if mark in header), None)
    if separator is None or not rows or not header.replace("\t", "").isprintable() or ";" in header:
        return None
    widths = {len(line.split(separator)) for line in (header, *rows)}
    is_padded = separator != "," and (len(widths) > 1 or "" in header.split(separator))
    names = header.split() if is_padded else header.split(separator)
    if is_padded and {len(row.split()) for row in rows} != {len(names)}:
        return None
    names = [name.strip('"') for name in names]
    return Head(names, " " if is_padded else separator, comments + 1, is_padded)


def read_columns(path: Path, head: Head, types: dict[str, Any]) -> pyarrow.Table:
    """It raises `pyarrow.ArrowInvalid` at a line or a cell that does not fit."""
    with _opened(path) as stream:
        return csv.read_csv(
            io.BufferedReader(_Squeezed(stream)) if head.is_padded else stream,
            csv.ReadOptions(column_names=head.names, skip_rows=head.skipped, block_size=_BLOCK_BYTES),
            csv.ParseOptions(delimiter=head.separator),
            csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=MISSING, strings_can_be_null=True
            ),
        )


class _Squeezed(io.RawIOBase):
    """A stream with one space between fields, and none at either end of a line."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self._unfinished = b""
        self._ready = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not len(self._ready):
            block = self._stream.read(_BLOCK_BYTES)
            if not (block or self._unfinished):
                return 0
            lines, newline, self._unfinished = (self._unfinished + (block or b"\n")).rpartition(b"\n")
            self._ready = memoryview(_squeeze(lines + newline))
        count = min(len(buffer), len(self._ready))
        buffer[:count] = self._ready[:count]
        self._ready = self._ready[count:]
        return count


def _squeeze(lines: bytes) -> bytes:
    text = np.frombuffer(lines.translate(bytes.maketrans(b"\t\r", b"  ")), np.uint8)
    is_kept = text != _SPACE
    is_kept[1:] |= text[:-1] > _SPACE
    return text[is_kept].tobytes().replace(b" \n", b"\n")
