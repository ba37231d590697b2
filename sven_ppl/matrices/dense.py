"""Dense matrices: arrays in memory, and anything on disk that can be sliced like one."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sven_ppl.matrices.dense_kernels import cross_by_columns, cross_by_rows
from sven_ppl.matrices.protocol import Moments, compose, typical
from sven_ppl.support.compiled import Array, Floats, Ints, aligned
from sven_ppl.support.threads import in_parallel, spans

_TILE_ROWS, _TILE_COLUMNS = 1024, 2048
_CONVERTED_CELLS = 2**16  # a tile that has to be converted stays in the level 2 cache
_NO_SQUARES = np.empty(0)


@dataclass(frozen=True, eq=False)
class Dense:
    """A matrix read in tiles, so that no dtype, order or choice of rows makes a copy of it.

    `values` needs only `shape`, `dtype` and slicing. What lies on disk is read in blocks of about
    `block_bytes`, one at a time and in the order of storage.
    """

    values: Any
    block_bytes: int = 2**26
    rows: Ints | None = None
    fill: Floats | None = None
    cell_cost = 0.4
    is_remote = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0] if self.rows is None else len(self.rows), self.values.shape[1]

    @property
    def batch(self) -> int:
        return 16 if self._in_memory else 32

    @property
    def _in_memory(self) -> bool:
        mapped = isinstance(self.values, np.memmap) and self.values.nbytes > self.block_bytes
        return isinstance(self.values, np.ndarray) and not mapped

    def restrict(self, rows: Ints | None, fill: Floats | None) -> "Dense":
        return replace(self, rows=compose(self.rows, rows), fill=self.fill if fill is None else fill)

    def columns(self, features: Ints) -> Floats:
        indexable = isinstance(self.values, np.ndarray)
        picked = self.values.T[features] if indexable else self._read_columns(features)
        picked = np.asarray(picked if self.rows is None else picked[:, self.rows], np.float64, order="C")
        return (
            picked if self.fill is None else np.where(np.isfinite(picked), picked, self.fill[features, None])
        )

    def _read_columns(self, features: Ints) -> Array:
        """Each stored chunk that holds a wanted column is read once, and no other."""
        n = self.values.shape[0]
        width = self.chunk[1]
        picked = np.empty((len(features), n), self.values.dtype)
        for chunk in np.unique(features // width):
            wanted = np.flatnonzero(features // width == chunk)
            first, last = int(features[wanted].min()), int(features[wanted].max())
            for rows in spans(n, self._block_shape[0]):
                block = np.asarray(self.values[rows, first : last + 1])
                picked[wanted, rows] = block.T[features[wanted] - first]
        return picked

    def moments(self, weights: Floats, vectors: Floats) -> Moments:
        n, p = self.shape
        probes = compose(self.rows, np.array([0, n // 2, n - 1]))
        assert probes is not None
        shift = np.empty(p)
        for part in spans(p, p if self._in_memory else self._block_shape[1]):
            three = np.concatenate([np.asarray(self.values[i : i + 1, part], np.float64) for i in probes])
            shift[part] = typical(three)
        if self.fill is not None:
            shift = np.where(np.isfinite(shift), shift, self.fill)
        squares = np.zeros(p)
        return Moments.from_sums(shift, self._sums(np.vstack([weights, vectors]), shift, squares), squares, n)

    def cross(self, vectors: Floats, centre: Floats) -> Floats:
        return self._sums(vectors, centre, _NO_SQUARES)

    @property
    def chunk(self) -> tuple[int, int]:
        """The shape of what is stored in one piece."""
        if isinstance(self.values, np.ndarray) and self.values.strides[0] > self.values.strides[1]:
            return 1, self.values.shape[1]
        chunks = getattr(self.values, "chunksize", None) or getattr(self.values, "chunks", None)
        return chunks or (1, 1)

    @property
    def _block_shape(self) -> tuple[int, int]:
        """Whole stored chunks within the budget, of whole columns where that many fit."""
        (height, width), n = self.chunk, self.values.shape[0]
        chunks = max(1, self.block_bytes // (height * width * self.values.dtype.itemsize))
        down = min(chunks, math.ceil(n / height))
        return down * height, chunks // down * width

    def _sums(self, vectors: Floats, centre: Floats, squares: Floats) -> Floats:
        n, p = self.values.shape
        out = aligned((len(vectors), p))
        height, width = (n, p) if self._in_memory else self._block_shape
        for band in spans(n, height):
            rows, kept = None, band
            if self.rows is not None:
                kept = slice(*np.searchsorted(self.rows, [band.start, band.stop]))
                rows = self.rows[kept] - band.start
            for part in spans(p, width) if kept.stop > kept.start else ():
                fill = None if self.fill is None else self.fill[part]
                block = Dense(np.asarray(self.values[band, part]), rows=rows, fill=fill)
                block._add_sums(vectors[:, kept], centre[part], out[:, part], squares[part])
        return out

    def _add_sums(self, vectors: Floats, centre: Floats, out: Floats, squares: Floats) -> None:
        values, (n, p) = self.values, self.shape
        ready = values.dtype == np.float64 and 8 in values.strides and self.rows is None and self.fill is None
        by_rows = abs(values.strides[1]) <= abs(values.strides[0])
        height = min(n, _TILE_ROWS if ready or not by_rows else 64)
        width = _TILE_COLUMNS if ready else _CONVERTED_CELLS // height
        bands = [(band, _padded(vectors[:, band])) for band in spans(n, height)]

        def add_strip(strip: slice) -> None:
            for part in spans(strip.stop - strip.start, width):
                part = slice(strip.start + part.start, strip.start + part.stop)
                for band, padded in bands:
                    tile = values[band, part] if ready else self._converted(band, part, by_rows)
                    add, stride = (cross_by_rows, 0) if tile.strides[1] == 8 else (cross_by_columns, 1)
                    source = tile.ctypes.data, tile.strides[stride], len(tile)
                    add(
                        *source, centre[part], padded, out[:, part].ctypes.data, out.strides[0], squares[part]
                    )

        # Narrower strips for a tall matrix keep each piece of work short, and both cores busy.
        in_parallel(add_strip, spans(p, _TILE_COLUMNS if n <= 2**13 else 256))

    def _converted(self, band: slice, part: slice, by_rows: bool) -> Floats:
        tile = self.values[band if self.rows is None else self.rows[band], part]
        if self.fill is not None:
            tile = np.where(np.isfinite(tile), tile, self.fill[part])
        contiguous = tile.flags.c_contiguous or tile.flags.f_contiguous
        return np.asarray(tile, np.float64, order="K" if contiguous else "C" if by_rows else "F")


def _padded(vectors: Floats) -> Floats:
    padded = aligned((len(vectors), -(-vectors.shape[1] // 8) * 8 + 8))
    padded[:, : vectors.shape[1]] = vectors
    return padded
