"""The fast pass over a table's body, which converts every column of plain numbers.

Arrow sees the cells of many rows as one array, so a wide table costs no more than a long one of the same
size. Parsers that work a column at a time spend most of a wide table's time on overhead.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sven_ppl.io.cells import NUMBER
from sven_ppl.io.tables.records import JOINT

_CHUNK_CELLS = 1 << 17
# Rarer spellings are left to the slow pass, which reports them.
PLAIN_MISSING = ("", "NA", "NaN", "nan")


class Grid(NamedTuple):
    """`numbers` is valid outside the columns `rest`, whose cells are `spellings[codes]`."""

    numbers: np.ndarray
    rest: np.ndarray
    codes: np.ndarray
    spellings: list[str]


def parse_grid(rows: list[str], keep_text: np.ndarray, mark: str | None) -> Grid:
    """Convert the numbers whose decimal mark is `mark`; with None, only those that have no mark."""
    width = len(keep_text)
    numbers = np.empty((len(rows), width))
    parser = _Parser(keep_text.copy(), mark)
    # A short first chunk finds the text columns, so that the others seldom need a second try.
    starts = [0, *range(1, len(rows), max(1, _CHUNK_CELLS // width))]
    chunks = []
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        cells = _split(rows[start:stop])
        numbers[start:stop] = parser.parse(cells).reshape(-1, width)
        chunks.append((start, stop, cells if parser.rest.any() else None))

    rest = np.flatnonzero(parser.rest)
    if not len(rest):
        return Grid(numbers, rest, np.empty((len(rows), 0), dtype=int), [])
    taken = []
    for start, stop, cells in chunks:
        if cells is None:
            cells = _split(rows[start:stop])
        taken.append(cells.take((np.arange(stop - start)[:, None] * width + rest).ravel()))
    coded = pc.utf8_trim_whitespace(pa.concat_arrays(taken)).dictionary_encode()
    return Grid(numbers, rest, coded.indices.to_numpy().reshape(len(rows), -1), coded.dictionary.to_pylist())


class _Parser:
    """Converts chunks of cells, and takes each precaution only once a chunk has shown the need."""

    def __init__(self, rest: np.ndarray, mark: str | None) -> None:
        self.rest = rest
        self._mark = mark
        self._padded = False
        self._gaps = False

    def parse(self, cells: pa.Array) -> np.ndarray:
        if self._mark != ".":
            cells = pc.replace_substring(cells, ".", "_")
        if self._mark == ",":
            cells = pc.replace_substring(cells, ",", ".")
        try:
            return self._cast(cells)
        except pa.ArrowInvalid:
            trimmed = pc.ascii_trim_whitespace(cells)
            gaps = self._missing(trimmed)
            number = _mask(pc.match_substring_regex(trimmed, f"(?i)^(?:{NUMBER.pattern})$"))
            self.rest |= ~(number | gaps).reshape(-1, len(self.rest)).all(axis=0)
            self._padded |= not trimmed.equals(cells)
            self._gaps |= bool(gaps.any())
            return self._cast(cells)

    def _cast(self, cells: pa.Array) -> np.ndarray:
        if self._padded:
            cells = pc.ascii_trim_whitespace(cells)
        if self._gaps or self.rest.any():
            skip = np.tile(self.rest, len(cells) // len(self.rest))
            if self._gaps:
                skip |= self._missing(cells)
            # Laying a validity bitmap over the same buffers makes those cells null without a copy.
            valid = pa.py_buffer(np.packbits(~skip, bitorder="little"))
            cells = pa.Array.from_buffers(cells.type, len(cells), [valid, *cells.buffers()[1:]])
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)

    @staticmethod
    def _missing(cells: pa.Array) -> np.ndarray:
        return _mask(pc.is_in(cells, pa.array(PLAIN_MISSING, cells.type)))


def _split(rows: list[str]) -> pa.Array:
    return pc.split_pattern(pa.array(rows, pa.large_string()), JOINT).flatten()


def _mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)
