"""Reading, from new rows, the columns that a fit needs, coded as they were in the fit."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sven_ppl.data import frames
from sven_ppl.data.alignment import Rows
from sven_ppl.data.blocks import Blocks
from sven_ppl.data.columns import dummy_codes, dummy_label
from sven_ppl.data.dataset import Schema
from sven_ppl.data.missing import describe
from sven_ppl.data.source import DEFAULT_MEMORY, as_array, as_matrix, block_labels, has_names, opened
from sven_ppl.io.genotypes import Genotypes
from sven_ppl.matrices.dense import Dense
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.messages import Notes
from sven_ppl.support.phrases import listing, plural, quote
from sven_ppl.support.threads import spans


class _Reader(NamedTuple):
    height: int
    labels: pd.Index | None
    has_ids: bool
    read: Callable[[slice], Floats]


class NewRows:
    """Some `features` of X_new, read a block of rows at a time. `means` stand in for missing values."""

    def __init__(self, X: Any, schema: Schema, features: Ints, means: Floats, impute: bool) -> None:
        self._X = _as_table(opened(X), schema.labels)
        self._schema, self._labels, self._means, self._impute = schema, schema.labels[features], means, impute
        self._reader = _reader(self._X, schema, features)
        self.count = self._reader.height
        self.rows = Rows(self.count, self._reader.labels, self._reader.has_ids, Notes())
        self._imputable = np.full(len(features), impute or isinstance(self._X, Genotypes))
        if schema.markers is not None:
            self._imputable |= self._labels.isin(schema.markers.index)

    def values(self, rows: slice) -> Floats:
        return self._filled(
            self._reader.read(rows), self._means, self._imputable, self._labels, rows, "X_new"
        )

    def covariates(self, given: Any, means: Floats) -> Floats:
        """From `given`, or where that is None, from columns of X_new with the covariates' names."""
        labels, levels = self._schema.covariates, self._schema.covariate_levels
        if not len(labels):
            if given is not None:
                raise ValueError("This fit has no covariates. Leave the argument out.")
            return np.empty((self.count, 0))
        sources = _source_columns(labels, levels)
        if given is None and not (frames.is_frame(self._X) and all(isinstance(c, str) for c in sources)):
            raise ValueError(f"This fit has the covariates {listing(sources)}. Pass theirs as covariates=.")
        name = "X_new" if given is None else "covariates"
        table = self._X if given is None else self._covariate_table(given, sources)
        values = frames.select(table, labels, levels, name=name)
        return self._filled(values, means, np.array(self._impute), labels, slice(None), name)

    def _covariate_table(self, given: Any, sources: pd.Index) -> pd.DataFrame:
        if self.count == 1 and isinstance(given, pd.Series):
            given = given.to_dict() if len(given) > 1 or sources[0] in given.index else given
        elif self.count == 1 and not (isinstance(given, Mapping) or frames.is_frame(given)):
            given = np.array(given.toarray() if sparse.issparse(given) else given, object).reshape(1, -1)
        if isinstance(given, Mapping):
            given = pd.DataFrame(dict(given), self.rows.labels)
        table = self.rows.table(given, "covariates").infer_objects()
        if _pairs_by_position(table.columns, sources):
            return table.set_axis(sources, axis=1)
        if not has_names(table.columns) and table.shape[1] != len(sources):
            raise ValueError(
                f"covariates has {plural(table.shape[1], 'column')}, but the fit has {len(sources)}: "
                f"{listing(sources)}."
            )
        return table

    def weights(self, given: Any) -> Floats:
        """Relative to the mean weight of the training rows."""
        if given is None:
            return np.ones(self.count)
        weights = self.rows.vector(np.full(self.count, given) if np.ndim(given) == 0 else given, "weights")
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise ValueError("weights of new rows must be finite and above 0.")
        return weights / self._schema.mean_weight

    def _filled(
        self, values: Floats, means: Floats, imputable: Array, labels: Any, rows: slice, name: str
    ) -> Floats:
        gaps = ~np.isfinite(values)
        if (gaps & ~imputable).any():
            i, j = np.argwhere(gaps & ~imputable)[0]
            raise ValueError(
                f"{describe(values[i, j], name, labels[j], self.rows.labels[rows][i])} Fill it in, or pass "
                "missing='mean' (--missing mean) to use the training mean."
            )
        np.copyto(values, means, where=gaps)
        return values


def _source_columns(labels: pd.Index, levels: frames.Levels) -> pd.Index:
    """The user's columns, before text ones were dummy-coded."""
    source = {
        dummy_label(name, known[code]): name for name, known in levels.items() for code in dummy_codes(known)
    }
    return pd.Index([source.get(label, label) for label in labels], tupleize_cols=False).unique()


def _pairs_by_position(columns: pd.Index, labels: pd.Index) -> bool:
    """Where only one side has names, and those are not the other's numbers, reordered or as text."""
    one_is_unnamed = has_names(columns) != has_names(labels)
    return one_is_unnamed and len(columns) == len(labels) and set(map(str, columns)) != set(map(str, labels))


def _as_table(X: Any, labels: pd.Index) -> Any:
    """One row, however it is given, becomes a table. For a fit of one feature, a vector is a column."""
    if isinstance(X, Mapping):
        return pd.DataFrame([X] if all(np.ndim(value) == 0 for value in X.values()) else X)
    if isinstance(X, pd.Series):
        if len(labels) == 1 and (X.index.dtype.kind in "iu" or labels[0] not in X.index):
            return X.to_frame()
        row = X.to_frame().T
        return row.infer_objects() if X.dtype == object else row
    if frames.is_frame(X) or isinstance(X, Genotypes | Blocks):
        return X
    X = X if hasattr(X, "shape") else as_array(X, "X_new")
    if len(X.shape) != 1:
        return X
    vector = X if sparse.issparse(X) else np.asanyarray(X)
    return vector.reshape((-1, 1) if len(labels) == 1 else (1, -1))


def _reader(X: Any, schema: Schema, features: Ints) -> _Reader:
    if isinstance(X, Blocks):
        return _from_blocks(X, schema, features)
    if isinstance(X, Genotypes):
        return _from_genotypes(X, schema, features)
    if not frames.is_frame(X):
        return _from_array(X, schema, features)
    columns, index = pd.Index(X.columns), getattr(X, "index", None)
    by_position = not schema.levels and _pairs_by_position(columns, schema.labels)
    wanted = (columns if by_position else schema.labels)[features]
    rows = X if index is None else X.iloc
    return _Reader(len(X), index, False, lambda part: frames.select(rows[part], wanted, schema.levels))


def _require_width(width: int, schema: Schema) -> None:
    if width != len(schema.labels):
        raise ValueError(
            f"X_new has {plural(width, 'column')}, but the fit has {len(schema.labels):,}. Without names, "
            "it needs them all, in their order."
        )


def _from_array(X: Any, schema: Schema, features: Ints) -> _Reader:
    matrix = as_matrix(X, DEFAULT_MEMORY, "X_new")
    _require_width(matrix.shape[1], schema)
    values: Any = matrix.values  # type: ignore[attr-defined]
    if sparse.issparse(values):
        chosen = values[:, features].tocsr()
        return _Reader(X.shape[0], None, False, lambda part: chosen[part].toarray().astype(np.float64))
    stored = values if isinstance(values, np.ndarray) else None
    return _Reader(
        X.shape[0],
        None,
        False,
        lambda part: (
            np.asarray(stored[part, features], np.float64)
            if stored is not None
            else Dense(values, rows=np.arange(part.start, part.stop)).columns(features).T
        ),
    )


def _from_genotypes(X: Genotypes, schema: Schema, features: Ints) -> _Reader:
    labels, flipped = schema.labels[features], np.zeros(len(features), bool)
    if has_names(X.markers.index) and has_names(schema.labels):
        if not X.markers.index.is_unique:
            repeated = X.markers.index[X.markers.index.duplicated()].unique()
            raise ValueError(f"X_new has repeated marker names: {listing(repeated)}. Rename or remove them.")
        found = X.markers.index.get_indexer(labels)
        if (found < 0).any():
            absent = labels[found < 0]
            raise ValueError(
                f"X_new lacks {plural(len(absent), 'marker')} that the fit needs: {listing(absent)}."
            )
        if schema.markers is not None and "allele" in schema.markers and "allele" in X.markers:
            flipped = _flipped(schema.markers.reindex(labels), X.markers.iloc[found])
    else:
        _require_width(X.shape[1], schema)
        found = features

    def read(rows: slice) -> Floats:
        packed = X.packed.restrict(np.arange(rows.start, rows.stop))
        values = np.empty((rows.stop - rows.start, len(found)))
        for part in spans(len(found), 2**19 // packed.codes.shape[1]):
            values[:, part] = packed.calls(found[part]).T
        values[:, flipped] = 2 - values[:, flipped]
        return values

    return _Reader(len(X), X.samples, X.samples is not None, read)


def _flipped(ours: pd.DataFrame, theirs: pd.DataFrame) -> Array:
    """Which markers count the other allele. PLINK writes 0 for an allele that no sample has."""
    (a, b), (c, d) = (
        [table[column].fillna("0").str.upper().to_numpy() for column in ("allele", "other_allele")]
        for table in (ours, theirs)
    )

    def agree(x: Array, y: Array) -> Array:
        return (x == y) | np.isin(x, ("0", ".")) | np.isin(y, ("0", "."))

    same, swapped = agree(a, c) & agree(b, d), agree(a, d) & agree(b, c)
    if not (same | swapped).all():
        j = int(np.argmin(same | swapped))
        raise ValueError(
            f"Marker {quote(ours.index[j])} has the alleles {c[j]}/{d[j]} in X_new, but {a[j]}/{b[j]} "
            "in the fit. Put both on one strand and genome build, with plink --flip."
        )
    return ~same


def _from_blocks(X: Blocks, schema: Schema, features: Ints) -> _Reader:
    if set(X.blocks) != set(schema.blocks):
        raise ValueError(f"X_new has the blocks {list(X.blocks)}, but the fit has {list(schema.blocks)}.")
    readers = []
    for name, span in schema.blocks.items():
        labels, counted = schema.labels[span], pd.RangeIndex(span.stop - span.start)
        own = schema._replace(labels=counted if labels.equals(block_labels(name, counted)) else labels)
        local = features[(features >= span.start) & (features < span.stop)] - span.start
        readers.append(_reader(_as_table(opened(X.blocks[name]), labels), own, local))
    named = [reader for reader in readers if has_names(reader.labels)]
    if len({reader.height for reader in readers}) > 1 or len({tuple(map(str, r.labels)) for r in named}) > 1:  # type: ignore[arg-type]
        raise ValueError("The blocks of X_new must have the same rows, in the same order.")
    first = max(named, key=lambda reader: reader.has_ids) if named else readers[0]
    return first._replace(read=lambda rows: np.hstack([reader.read(rows) for reader in readers]))
