"""Finding, in each kind of X_new, the columns that a fit needs."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sven_ppl.data import frames
from sven_ppl.data.blocks import Blocks
from sven_ppl.data.names import THE_NEW_X, block_labels, has_names, same_as_text
from sven_ppl.data.reading import DEFAULT_MEMORY, as_array, as_matrix
from sven_ppl.data.schema import Schema
from sven_ppl.io.arrays import opened
from sven_ppl.io.genotypes import Genotypes
from sven_ppl.matrices.dense import Dense
from sven_ppl.matrices.loading import is_lazy, load
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.messages import InputError, Kind
from sven_ppl.support.phrases import listing, plural, quote
from sven_ppl.support.threads import spans

_PACKED_BYTES = 2**19  # of markers unpacked at a time, which as floats take 16 to 32 MB
_UNKNOWN_ALLELES = ("0", ".")  # how PLINK writes an allele that no sample has


class Reader(NamedTuple):
    height: int
    read: Callable[[slice], Floats]  #: some rows of the wanted columns, as a new array
    rows: pd.Index | None = None
    has_ids: bool = False


def as_table(X: Any, labels: pd.Index) -> Any:
    """One row, however it is given, becomes a table. For a fit of one feature, a vector is a column."""
    X = opened(X)
    if isinstance(X, Mapping):
        is_one_row = all(np.ndim(value) == 0 for value in X.values())
        return pd.DataFrame([loaded_columns(X)] if is_one_row else loaded_columns(X))
    if isinstance(X, pd.Series):
        if len(labels) == 1 and (X.index.dtype.kind in "iu" or labels[0] not in X.index):
            return X.to_frame()
        row = X.to_frame().T
        return row.infer_objects() if X.dtype == object else row
    if frames.is_frame(X) or isinstance(X, Genotypes | Blocks):
        return X
    if not hasattr(X, "shape"):
        X = as_array(X, THE_NEW_X)
    if len(X.shape) != 1:
        return X
    vector = X if sparse.issparse(X) else load(X)
    return vector.reshape((-1, 1) if len(labels) == 1 else (1, -1))


def loaded_columns(columns: Mapping[Any, Any]) -> dict[Any, Any]:
    """pandas would read a lazy column without its mask. `[()]` unwraps a single value."""
    return {
        name: load(column)[()] if is_lazy(column) or np.ma.isMaskedArray(column) else column
        for name, column in columns.items()
    }


def reader_of(X: Any, schema: Schema, features: Ints) -> Reader:
    """For what `as_table` returns."""
    if isinstance(X, Blocks):
        return _from_blocks(X, schema, features)
    if isinstance(X, Genotypes):
        return _from_genotypes(X, schema, features)
    if frames.is_frame(X):
        return _from_frame(X, schema, features)
    return _from_array(X, schema, features)


def pairs_by_position(columns: pd.Index, labels: pd.Index) -> bool:
    """Where only one side has names, and those are not the other's numbers, reordered or as text."""
    one_is_unnamed = has_names(columns) != has_names(labels)
    return one_is_unnamed and len(columns) == len(labels) and set(map(str, columns)) != set(map(str, labels))


def _require_width(width: int, schema: Schema) -> None:
    if width != len(schema.labels):
        raise InputError(
            Kind.SHAPE,
            THE_NEW_X,
            f" has {plural(width, 'column')}, but the fit has {len(schema.labels):,}. Without names, "
            "it needs them all, in their order.",
        )


def _from_frame(X: Any, schema: Schema, features: Ints) -> Reader:
    columns = pd.Index(X.columns)
    by_position = not schema.levels and pairs_by_position(columns, schema.labels)
    wanted = columns[features] if by_position else schema.labels[features]
    is_pandas = isinstance(X, pd.DataFrame)

    def read(rows: slice) -> Floats:
        return frames.select(X.iloc[rows] if is_pandas else X[rows], wanted, schema.levels)

    return Reader(len(X), read, rows=X.index if is_pandas else None)


def _from_array(X: Any, schema: Schema, features: Ints) -> Reader:
    values = as_matrix(X, DEFAULT_MEMORY, THE_NEW_X).values
    height, width = values.shape
    _require_width(width, schema)
    if sparse.issparse(values):
        wanted = values[:, features].tocsr()
        return Reader(height, lambda rows: wanted[rows].toarray().astype(np.float64))
    if isinstance(values, np.ndarray):
        return Reader(height, lambda rows: np.asarray(values[rows, features], np.float64))
    return Reader(height, lambda rows: Dense(values, rows=np.arange(height)[rows]).columns(features).T)


def _from_genotypes(X: Genotypes, schema: Schema, features: Ints) -> Reader:
    labels = schema.labels[features]
    flipped = np.zeros(len(features), bool)
    if has_names(X.markers.index) and has_names(schema.labels):
        found = _find_markers(labels, X.markers.index)
        if schema.markers is not None and "allele" in schema.markers and "allele" in X.markers:
            flipped = _count_other_allele(schema.markers.reindex(labels), X.markers.iloc[found])
    else:
        _require_width(X.shape[1], schema)
        found = features

    def read(rows: slice) -> Floats:
        packed = X.packed.restrict(np.arange(rows.start, rows.stop))
        values = np.empty((rows.stop - rows.start, len(found)))
        for part in spans(len(found), _PACKED_BYTES // packed.codes.shape[1]):
            values[:, part] = packed.calls(found[part]).T
        values[:, flipped] = 2 - values[:, flipped]
        return values

    return Reader(len(X), read, rows=X.samples, has_ids=X.samples is not None)


def _find_markers(wanted: pd.Index, names: pd.Index) -> Ints:
    if not names.is_unique:
        repeated = listing(names[names.duplicated()].unique())
        raise InputError(
            Kind.NAMES, THE_NEW_X, f" has repeated marker names: {repeated}. Rename or remove them."
        )
    found = names.get_indexer(wanted)
    absent = wanted[found < 0]
    if len(absent):
        raise InputError(
            Kind.NAMES,
            THE_NEW_X,
            f" lacks {plural(len(absent), 'marker')} that the fit needs: {listing(absent)}.",
        )
    return found


def _count_other_allele(fitted: pd.DataFrame, new: pd.DataFrame) -> Array:
    """Which of the new markers have the alleles of the fitted ones the other way round."""
    first, second = _alleles(fitted)
    new_first, new_second = _alleles(new)
    same = _agree(first, new_first) & _agree(second, new_second)
    swapped = _agree(first, new_second) & _agree(second, new_first)
    if not (same | swapped).all():
        j = int(np.argmin(same | swapped))
        raise InputError(
            Kind.VALUES,
            f"Marker {quote(fitted.index[j])} has the alleles {new_first[j]}/{new_second[j]} in ",
            THE_NEW_X,
            f", but {first[j]}/{second[j]} in the fit. Put both on one strand and genome build, "
            "with plink --flip.",
        )
    return ~same


def _alleles(markers: pd.DataFrame) -> list[Array]:
    return [markers[column].fillna("0").str.upper().to_numpy() for column in ("allele", "other_allele")]


def _agree(ours: Array, theirs: Array) -> Array:
    return (ours == theirs) | np.isin(ours, _UNKNOWN_ALLELES) | np.isin(theirs, _UNKNOWN_ALLELES)


def _from_blocks(X: Blocks, schema: Schema, features: Ints) -> Reader:
    if set(X.blocks) != set(schema.blocks):
        raise InputError(
            Kind.NAMES, THE_NEW_X, f" has the blocks {list(X.blocks)}, but the fit has {list(schema.blocks)}."
        )
    readers = [_from_block(X.blocks[name], name, schema, features) for name in schema.blocks]
    named = [reader for reader in readers if has_names(reader.rows)]
    same_height = all(reader.height == readers[0].height for reader in readers)
    if not (same_height and all(same_as_text(reader.rows, named[0].rows) for reader in named[1:])):
        raise InputError(
            Kind.JOIN, "The blocks of ", THE_NEW_X, " must have the same rows, in the same order."
        )
    with_ids = [reader for reader in named if reader.has_ids]
    best_named = (with_ids or named or readers)[0]
    return best_named._replace(read=lambda rows: np.hstack([reader.read(rows) for reader in readers]))


def _from_block(block: Any, name: str, schema: Schema, features: Ints) -> Reader:
    span = schema.blocks[name]
    labels = schema.labels[span]
    counted = pd.RangeIndex(len(labels))
    had_no_names = labels.equals(block_labels(name, counted))
    own_schema = schema._replace(labels=counted if had_no_names else labels)
    own_features = features[(features >= span.start) & (features < span.stop)] - span.start
    return reader_of(as_table(block, labels), own_schema, own_features)
