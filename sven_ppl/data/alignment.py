"""Pairing the rows of y, covariates and weights with those of X."""

from typing import Any

import numpy as np
import pandas as pd

from sven_ppl.data import frames
from sven_ppl.data.columns import as_numbers, is_numeric
from sven_ppl.data.source import as_array, has_names
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import listing, plural


class Rows:
    """The rows of X, to which everything else is aligned.

    Where X has no index, the first pandas object that comes supplies one.
    """

    def __init__(self, count: int, index: pd.Index | None, has_ids: bool, notes: Notes) -> None:
        self.count, self.index, self._has_ids, self._notes = count, index, has_ids, notes
        self._owner = "X"
        #: False for samples that a joined table lacks.
        self.present = np.ones(count, bool)

    @property
    def labels(self) -> pd.Index:
        return pd.RangeIndex(self.count) if self.index is None else self.index

    def vector(self, values: Any, name: str) -> Floats:
        """One number for each row, with NaN where there is none."""
        if frames.is_frame(values) and values.shape[1] == 1:
            values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values.to_series().to_numpy()
        if isinstance(values, pd.Series):
            return _numbers(self._aligned(values, name), name)
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        array = np.asarray(values) if not isinstance(values, list | tuple) else as_array(values, name)
        if array.ndim != 1 and array.shape[1:] != (1,):
            raise ValueError(f"{name} must be one number for each row of X; got the shape {array.shape}.")
        self._require_length(len(array), name)
        return _numbers(pd.Series(array.ravel(), copy=False), name)

    def table(self, values: Any, name: str) -> pd.DataFrame:
        """A frame with the rows of X."""
        if isinstance(values, pd.DataFrame | pd.Series):
            return self._aligned(frames.to_pandas(values), name)
        if not frames.is_frame(values):
            array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
            if array.ndim not in (1, 2):
                raise ValueError(f"{name} must have a row for each row of X; got the shape {array.shape}.")
            values = pd.DataFrame(array)
        self._require_length(len(values), name)
        return frames.to_pandas(values).set_axis(self.labels)

    def _require_length(self, length: int, name: str) -> None:
        if length != self.count:
            raise ValueError(
                f"{name} has {plural(length, 'row')}, but X has {self.count:,}. They must match."
            )

    def _aligned(self, values: Any, name: str) -> Any:
        if self.index is None:
            self._require_length(len(values), name)
            self.index, self._owner = values.index, name
        if values.index.equals(self.index):
            return values
        if self._has_ids and not has_names(values.index) and len(values) == self.count:
            self._notes.warn(
                Kind.VALUES, f"{name} has no sample IDs as its index, so it was paired with X by position."
            )
            return values.set_axis(self.index)
        places = self._join(values.index, name) if self._has_ids else self._reorder(values.index, name)
        return values.reset_index(drop=True).reindex(places).set_axis(self.index)

    def _reorder(self, index: pd.Index, name: str) -> Ints:
        cure = "Give them the same index, or pass .to_numpy() to pair rows by position."
        if not (index.is_unique and self.labels.is_unique):
            raise ValueError(
                f"The indexes of {name} and {self._owner} differ, and one repeats labels. {cure}"
            )
        places = index.get_indexer(self.labels)
        if (places < 0).any():
            absent = self.labels[places < 0]
            raise ValueError(f"The index of {name} lacks the rows {listing(absent)} of {self._owner}. {cure}")
        self._notes.append(f"Aligned {name} with {self._owner} by index.")
        return places

    def _join(self, index: pd.Index, name: str) -> Ints:
        ours = self.labels
        if ours.nlevels > index.nlevels:
            raise ValueError(f"Individual IDs repeat across families, so index {name} by FID and IID.")
        index = index.get_level_values(-1) if index.nlevels > ours.nlevels else index
        ids = pd.Index([tuple(map(str, i)) if ours.nlevels > 1 else str(i) for i in index])
        if not ids.is_unique:
            raise ValueError(
                f"{name} repeats the IDs {listing(ids[ids.duplicated()].unique())}. Keep one row each."
            )
        places = ids.get_indexer(ours)
        found = int((places >= 0).sum())
        if not found:
            raise ValueError(
                f"{name} and the genotypes have no sample ID in common: {listing(ids, 3)} against "
                f"{listing(ours, 3)}. IDs are compared as text, so read them as text."
            )
        note = (
            f"Joined by ID: {plural(found, 'sample')} in both, {self.count - found:,} with genotypes only, "
            f"{len(ids) - found:,} with phenotypes only."
        )
        if note not in map(str, self._notes):
            (self._notes.add if found == self.count == len(ids) else self._notes.warn)(Kind.JOIN, note)
        self.present &= places >= 0
        return places


def _numbers(values: pd.Series, name: str) -> Floats:
    if is_numeric(values.dtype):
        return values.to_numpy(np.float64, na_value=np.nan, copy=True)
    return as_numbers(values if values.name is not None else values.rename(name), name)
