"""From whatever the user passes as X to a matrix with names."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sven_ppl.data import frames
from sven_ppl.data.blocks import Blocks, SideBySide
from sven_ppl.io.genotypes import Genotypes
from sven_ppl.io.plink import read_plink
from sven_ppl.matrices.dense import Dense
from sven_ppl.matrices.protocol import Matrix
from sven_ppl.matrices.sparse import Sparse
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import listing

DEFAULT_MEMORY = 2**30


@dataclass(frozen=True, eq=False)
class Source:
    """A matrix and what its rows and columns are called."""

    matrix: Matrix
    labels: pd.Index
    rows: pd.Index | None = None
    #: Whether `rows` are sample IDs, to which other tables are joined as text.
    has_ids: bool = False
    levels: frames.Levels = field(default_factory=dict)
    #: A row for each genotype column.
    markers: pd.DataFrame | None = None
    blocks: dict[str, slice] = field(default_factory=dict)


def opened(X: Any) -> Any:
    """The array at a path. Anything else is returned as it is."""
    if not isinstance(X, str | os.PathLike):
        return X
    path = Path(X)
    if path.suffix in (".bed", ".bim", ".fam"):
        return read_plink(path)
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    try:
        if path.suffix == ".npy":
            return np.load(path, mmap_mode="r", allow_pickle=False)
        if path.is_dir():
            import zarr

            return zarr.open_array(path, mode="r")
    except ImportError:
        raise ValueError(f"Reading {path} needs Zarr: pip install 'sven-ppl[zarr]'.") from None
    except (OSError, ValueError, EOFError) as error:
        raise ValueError(f"{path} cannot be opened as an array of numbers: {error}") from None
    raise ValueError(f"{path} is no .npy, Zarr or PLINK file. Read a table with read_table first.")


def as_source(X: Any, notes: Notes, memory: int = DEFAULT_MEMORY, name: str = "X") -> Source:
    X = opened(X)
    if isinstance(X, Blocks):
        return _from_blocks(X, notes, memory)
    if isinstance(X, Genotypes):
        notes += X.notes
        source = Source(X.packed, X.markers.index, X.samples, X.samples is not None, markers=X.markers)
    elif frames.is_frame(X) or isinstance(X, pd.Series):
        source = _from_frame(X, notes, memory, name)
    else:
        matrix = as_matrix(X, memory, name)
        source = Source(matrix, pd.RangeIndex(matrix.shape[1]))
    if 0 in source.matrix.shape:
        n, p = source.matrix.shape
        raise ValueError(f"{name} has {n:,} rows and {p:,} usable columns; it needs at least one of each.")
    _require_names(source.labels, name)
    return source


def as_matrix(X: Any, memory: int, name: str) -> Matrix:
    """An array without names. Only lists and arrays of objects are copied."""
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    if hasattr(X, "dims"):  # xarray, whose data may be on disk
        X = X.data
    on_disk = getattr(X, "chunks", None) is not None
    if not (on_disk or sparse.issparse(X) or isinstance(X, np.memmap)):
        X = as_array(X, name)
    if len(X.shape) != 2:
        raise ValueError(
            f"{name} must have two dimensions, rows by features; got the shape {X.shape}. "
            "For one feature, use reshape(-1, 1)."
        )
    if X.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers; got the dtype {X.dtype}.")
    if sparse.issparse(X):
        return Sparse.of(X.astype(np.float64) if X.dtype == np.longdouble else X)
    return Dense(X, block_bytes=memory // 8)


def as_array(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "OUS":
            array = np.where(pd.isna(array), np.nan, array.astype(object)).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold numbers, in rows of equal length ({error}). For text columns, use a DataFrame."
        ) from None
    # JAX's 16-bit floats are no NumPy type.
    return array.astype(np.float32) if array.dtype.name == "bfloat16" else array


def _from_frame(frame: Any, notes: Notes, memory: int, name: str) -> Source:
    rows = frame.index if isinstance(frame, pd.DataFrame | pd.Series) else None
    if isinstance(frame, pd.DataFrame) and _is_sparse(frame):
        return Source(Sparse.of(frame.sparse.to_coo()), frame.columns, rows)
    encoded = frames.encode(frame, name=name)
    for note in encoded.notes:
        (notes.warn if note.startswith("Left out") else notes.add)(Kind.CODING, note)
    return Source(Dense(encoded.values, memory // 8), encoded.labels, rows, levels=encoded.levels)


def _is_sparse(frame: pd.DataFrame) -> bool:
    def zeros_left_out(dtype: Any) -> bool:
        return isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0

    first = frame.iloc[:, :1].dtypes
    return len(first) == 1 and zeros_left_out(first.iloc[0]) and all(map(zeros_left_out, frame.dtypes))


def _from_blocks(X: Blocks, notes: Notes, memory: int) -> Source:
    parts = {name: as_source(block, notes, memory, f"block {name!r}") for name, block in X.blocks.items()}
    heights = {name: part.matrix.shape[0] for name, part in parts.items()}
    if len(set(heights.values())) > 1:
        raise ValueError(f"Blocks must have the same rows, but their counts are {heights}.")
    named = [(name, part.rows) for name, part in parts.items() if has_names(part.rows)]
    for name, rows in named[1:]:
        assert rows is not None
        if list(map(str, rows)) != list(map(str, named[0][1])):  # type: ignore[arg-type]
            raise ValueError(
                f"Blocks {named[0][0]!r} and {name!r} name different rows, or order them differently. "
                "Reorder one with .loc or Genotypes.subset."
            )
    matrix = SideBySide(tuple(part.matrix for part in parts.values()))
    names = [block_labels(name, part.labels) for name, part in parts.items()]
    labels = names[0].append(names[1:])
    _require_names(labels, "Blocks")
    markers = [
        part.markers.set_axis(own)
        for part, own in zip(parts.values(), names, strict=True)
        if part.markers is not None
    ]
    with_ids = [part.rows for part in parts.values() if part.has_ids]
    return Source(
        matrix,
        labels,
        with_ids[0] if with_ids else named[0][1] if named else None,
        bool(with_ids),
        {column: known for part in parts.values() for column, known in part.levels.items()},
        pd.concat(markers) if markers else None,
        {name: slice(*map(int, matrix.edges[i : i + 2])) for i, name in enumerate(parts)},
    )


def has_names(index: pd.Index | None) -> bool:
    """Whether an index is more than the count 0, 1, 2, ... that pandas gives by default."""
    return index is not None and not (index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index))))


def block_labels(block: str, labels: pd.Index) -> pd.Index:
    return labels if has_names(labels) else pd.Index([f"{block}[{j}]" for j in labels])


def _require_names(labels: pd.Index, name: str) -> None:
    frames.require_unique(labels, name)
    if labels.nlevels == 1 and labels.hasnans:
        raise ValueError(f"{name} has a column without a name, among {listing(labels)}. Name it.")
