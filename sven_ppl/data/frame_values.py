"""The numbers of a mixed data frame, read a block at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sven_ppl.data.columns import Factor

_BLOCK_CELLS = 1 << 21


class FrameValues:
    """A matrix whose column j comes from column `sources[j]` of a frame.

    `converted` holds, by position, the columns that had no numeric dtype. Where one is a `Factor`,
    `codes[j]` is the level that column j indicates.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        sources: np.ndarray,
        codes: np.ndarray,
        converted: dict[int, np.ndarray | Factor],
    ) -> None:
        self._frame = frame
        self._sources = sources
        self._codes = codes
        self._converted = converted
        self._plain = ~np.isin(sources, list(converted))
        self.shape = (len(frame), len(sources))
        self.dtype = self._smallest_dtype()

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        return self._read(*index).astype(self.dtype, copy=False)

    def to_numpy(self) -> np.ndarray:
        values = np.empty(self.shape, dtype=self.dtype, order="F")
        for columns in self._blocks(self.shape[1]):
            values[:, columns] = self._read(slice(None), columns)
        return values

    def _blocks(self, count: int) -> Iterator[slice]:
        width = max(1, _BLOCK_CELLS // max(1, self.shape[0]))
        return (slice(start, start + width) for start in range(0, count, width))

    def _read(self, rows: slice, columns: slice | np.ndarray) -> np.ndarray:
        sources, codes, plain = self._sources[columns], self._codes[columns], self._plain[columns]
        first, last = (sources.min(), sources.max()) if len(sources) else (0, 0)
        # Slicing first is free, and keeps the cost of the selection to the size of the block.
        window = self._frame.iloc[:, first : last + 1].iloc[rows]
        numbers = as_float64(window.iloc[:, sources[plain] - first])
        if plain.all():
            return numbers
        block = np.empty((len(numbers), len(sources)), order="F")
        block[:, plain] = numbers
        for source in np.unique(sources[~plain]):
            here, column = np.flatnonzero(sources == source), self._converted[source]
            block[:, here] = (
                column.dummies(rows, codes[here]) if isinstance(column, Factor) else column[rows, None]
            )
        return block

    def _smallest_dtype(self) -> np.dtype:
        low, high, whole, single = 0.0, 0.0, True, True
        # One dummy speaks for all those of its column, which can be thousands.
        firsts = np.unique(self._sources, return_index=True)[1]
        for columns in self._blocks(len(firsts)) if self.shape[0] else ():
            block = self._read(slice(None), firsts[columns])
            whole = whole and bool(np.array_equal(block, np.rint(block)))
            if whole:
                low, high = min(low, block.min()), max(high, block.max())
            with np.errstate(over="ignore"):
                single = single and bool(np.array_equal(block, block.astype(np.float32), equal_nan=True))
            if not (whole or single):
                break
        for integer in ("int8", "uint8", "int16", "uint16", "int32", "uint32") if whole else ():
            if np.iinfo(integer).min <= low and high <= np.iinfo(integer).max:
                return np.dtype(integer)
        return np.dtype(np.float32 if single else np.float64)


def as_float64(frame: pd.DataFrame) -> np.ndarray:
    """Numeric columns of any dtype as one array, with NaN for missing cells."""
    if all(isinstance(dtype, np.dtype) for dtype in set(frame.dtypes.to_numpy())):
        return frame.to_numpy(dtype=np.float64)
    values = np.empty(frame.shape, order="F")
    for position, (_, column) in enumerate(frame.items()):
        values[:, position] = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return values
