"""SciPy sparse matrices, read in place: only the stored cells are touched."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sven_ppl.matrices.protocol import Moments, compose
from sven_ppl.support.compiled import Array, Floats, Ints, kernel
from sven_ppl.support.threads import in_parallel, spans

_CELLS_PER_PIECE = 2**20


@kernel
def _add_cells(
    pointers: Array, indices: Array, data: Array, first: int, by_columns: bool, kept: Array,
    vectors: Floats, shift: Floats, fill: Floats, sums: Floats, squares: Floats, stored: Floats,
) -> None:  # fmt: skip
    """Add each stored cell, less its column's shift, against `vectors` (n × m) into `sums` (p × m).

    Where `squares` is not empty, the first vector holds weights, and the weighted squares and the
    count of cells are kept too.
    """
    for major in range(len(pointers) - 1):
        for cell in range(pointers[major], pointers[major + 1]):
            minor = np.int64(indices[cell])
            i, j = (minor, first + major) if by_columns else (first + major, minor)
            if not kept[i]:
                continue
            value: Any = np.float64(data[cell])
            if not np.isfinite(value):
                value = fill[j] if len(fill) else np.nan
            value -= shift[j]
            for c in range(vectors.shape[1]):
                sums[j, c] += value * vectors[i, c]
            if len(squares):
                squares[j] += value * value * vectors[i, 0]
                stored[j] += 1.0


@dataclass(frozen=True, eq=False)
class Sparse:
    """A CSR or CSC matrix without repeated cells."""

    values: Any
    rows: Ints | None = None
    fill: Floats | None = None
    batch = 8
    cell_cost = 0.4
    is_remote = False

    @classmethod
    def of(cls, values: Any) -> "Sparse":
        """Other formats, and repeated cells, cost one sparse copy."""
        if values.format not in ("csr", "csc"):
            values = values.tocsc()
        elif not values.has_canonical_format:
            values = values.copy()
            values.sum_duplicates()
        return cls(values)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0] if self.rows is None else len(self.rows), self.values.shape[1]

    def restrict(self, rows: Ints | None, fill: Floats | None) -> "Sparse":
        return replace(self, rows=compose(self.rows, rows), fill=self.fill if fill is None else fill)

    def columns(self, features: Ints) -> Floats:
        picked = self.values[:, features].T.toarray()
        picked = np.asarray(picked if self.rows is None else picked[:, self.rows], np.float64, order="C")
        return (
            picked if self.fill is None else np.where(np.isfinite(picked), picked, self.fill[features, None])
        )

    @cached_property
    def _shift(self) -> Floats:
        """The mean of each column that is stored in full, else 0.

        Only such a column can have a mean far beyond its spread, and only it can be centred in place.
        """
        n, p = self.shape
        stored = np.zeros(p)
        sums = self._sums(np.ones((1, n)), np.zeros(p), np.zeros(p), stored)
        return np.where(stored == n, sums[0] / n, 0.0)

    def moments(self, weights: Floats, vectors: Floats) -> Moments:
        n, p = self.shape
        squares = np.zeros(p)
        sums = self._sums(np.vstack([weights, vectors]), self._shift, squares, np.zeros(p))
        return Moments.from_sums(self._shift, sums, squares, n)

    def cross(self, vectors: Floats, centre: Floats) -> Floats:
        return self._sums(vectors, self._shift, np.empty(0), np.empty(0))

    def _sums(self, vectors: Floats, shift: Floats, squares: Floats, stored: Floats) -> Floats:
        values = self.values
        spread = np.zeros((values.shape[0], len(vectors)))
        kept = np.zeros(values.shape[0], bool)
        rows = slice(None) if self.rows is None else self.rows
        spread[rows], kept[rows] = vectors.T, True
        sums = np.zeros((values.shape[1], len(vectors)))
        fill = np.empty(0) if self.fill is None else self.fill
        by_columns = values.format == "csc"

        def add(part: slice) -> None:
            cells = values.indptr[part.start : part.stop + 1], values.indices, values.data
            _add_cells(*cells, part.start, by_columns, kept, spread, shift, fill, sums, squares, stored)

        majors = len(values.indptr) - 1
        pieces = spans(majors, majors * _CELLS_PER_PIECE // max(1, values.nnz))
        if by_columns:
            in_parallel(add, pieces)
        else:  # every row adds to the same sums
            for piece in pieces:
                add(piece)
        return np.ascontiguousarray(sums.T)
