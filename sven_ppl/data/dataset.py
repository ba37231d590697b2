"""The user's X, y, covariates and weights, checked, aligned and standardised."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.data import frames
from sven_ppl.data.alignment import Rows
from sven_ppl.data.baseline import fit_baseline, require_rows
from sven_ppl.data.design import Design
from sven_ppl.data.gram_source import GramSource
from sven_ppl.data.missing import POLICIES, find_gaps
from sven_ppl.data.response import Response
from sven_ppl.data.source import DEFAULT_MEMORY, Source, as_source, opened
from sven_ppl.matrices.dense import Dense
from sven_ppl.matrices.protocol import Matrix, Moments
from sven_ppl.support.checks import one_of
from sven_ppl.support.compiled import Array, Floats
from sven_ppl.support.messages import Kind, Message, Notes
from sven_ppl.support.phrases import listing, nearest, plural, quote


class Schema(NamedTuple):
    """What the columns are called and how they were coded, which new rows must follow."""

    labels: pd.Index
    levels: frames.Levels
    markers: pd.DataFrame | None
    blocks: dict[str, slice]
    covariates: pd.Index
    covariate_levels: frames.Levels
    missing: str
    mean_weight: float
    target: str


@dataclass(frozen=True, eq=False)
class Dataset:
    """Everything is for the rows in use."""

    schema: Schema
    design: Design
    response: Response
    covariates: Floats
    rows: pd.Index
    notes: list[Message]

    @property
    def gram_source(self) -> GramSource:
        baseline = self.response.baseline
        return GramSource(self.design, self.design.diagonal, self.response.cross_y, baseline.n, baseline.dof)


def prepare(
    X: Any,
    y: Any,
    *,
    covariates: Any = None,
    weights: Any = None,
    missing: str = "error",
    memory: int = DEFAULT_MEMORY,
    client: Any = None,
) -> Dataset:
    one_of("missing", missing, POLICIES)
    notes = Notes()
    X, covariates = _split_off(opened(X), covariates)
    source = as_source(X, notes, memory)
    rows = Rows(source.matrix.shape[0], source.rows, source.has_ids, notes)
    response = rows.vector(y, "y")
    precisions = np.ones(rows.count) if weights is None else rows.vector(weights, "weights")
    table = None if covariates is None else rows.table(covariates, "covariates")
    keep = _usable_rows(response, precisions, rows, notes)
    fixed = _covariates(table, keep, notes)
    fixed_values = _complete_covariates(fixed, keep, rows.labels, missing, notes)

    matrix, fill = source.matrix, None
    if client is not None:
        from sven_ppl.data.sharded import distribute

        matrix = distribute(X, matrix, client)
    for attempt in range(2):
        used = np.flatnonzero(keep)
        require_rows(len(used), 0)
        mean_weight = float(precisions[used].mean())
        relative = precisions[used] / mean_weight
        baseline, basis, residual = fit_baseline(response[used], fixed_values[used], relative)
        chosen = matrix.restrict(None if keep.all() else used, fill)
        moments = chosen.moments(relative, np.vstack([residual, basis]) * np.sqrt(relative))
        suspects = np.flatnonzero(~np.isfinite(moments.squares))
        if not len(suspects):
            break
        if attempt:
            raise ValueError(
                f"Columns {listing(source.labels[suspects])} are too large to square. Rescale them."
            )
        fill = _mend(chosen, suspects, source.labels, keep, rows.labels, missing, "X", notes)

    design = _design(chosen, relative, basis, moments, source, notes)
    if len(np.unique(response[used])) == 2:
        notes.warn(Kind.VALUES, "y takes only two values. The model is still linear, not logistic.")
    name = getattr(y, "name", None)
    schema = Schema(
        *(source.labels, source.levels, source.markers, source.blocks, fixed.labels, fixed.levels),
        *(missing, mean_weight, "y" if name is None else str(name)),
    )
    target = Response(response[used], baseline, residual, design.standardise_products(moments.products[0]))
    return Dataset(schema, design, target, fixed_values[used], rows.labels[used], list(notes))


def with_response(dataset: Dataset, y: Floats) -> Dataset:
    """The same design with another y."""
    design = dataset.design
    baseline, _, residual = fit_baseline(y, dataset.covariates, design.weights)
    (products,) = design.matrix.cross(residual[None] * np.sqrt(design.weights), design.mean)
    return replace(dataset, response=Response(y, baseline, residual, design.standardise_products(products)))


def _split_off(X: Any, covariates: Any) -> tuple[Any, Any]:
    """Covariates may be given as the names of columns of X."""
    names: list[Hashable] = [covariates] if isinstance(covariates, str) else covariates
    if not (isinstance(names, list | tuple | pd.Index) and all(isinstance(name, str) for name in names)):
        return X, covariates
    if len(names) == 0:
        return X, None
    if not frames.is_frame(X):
        if (len(names),) == getattr(X, "shape", ())[:1]:
            return X, covariates  # a level for each row
        raise ValueError("covariates can be names only where X is a DataFrame. Pass their values instead.")
    unknown = [name for name in names if name not in X.columns]
    if unknown and len(names) == len(X):
        return X, covariates
    if unknown:
        raise ValueError(
            f"covariates names {quote(unknown[0])}, which X lacks. {nearest(unknown[0], X.columns)}"
        )
    frame = frames.to_pandas(X)
    return frames.without(frame, names), frame[list(names)]


def _usable_rows(y: Floats, weights: Floats, rows: Rows, notes: Notes) -> Array:
    absent = np.isnan(y) & rows.present
    keep = ~absent & rows.present
    if np.isinf(y[keep]).any():
        row = rows.labels[np.argmax(np.isinf(y) & keep)]
        raise ValueError(
            f"y is infinite in row {quote(row)}. Correct it, or make it missing to drop the row."
        )
    wrong = keep & ~(np.isfinite(weights) & (weights >= 0))
    if wrong.any():
        i = np.argmax(wrong)
        raise ValueError(
            f"weights must be finite and not negative; row {quote(rows.labels[i])} has {weights[i]}."
        )
    if absent.any():
        notes.warn(Kind.VALUES, f"Dropped {plural(int(absent.sum()), 'row')} where y is missing.")
    if weightless := int((keep & (weights == 0)).sum()):
        notes.warn(Kind.VALUES, f"Dropped {plural(weightless, 'row')} of weight 0.")
    return keep & (weights > 0)


def _covariates(table: pd.DataFrame | None, keep: Array, notes: Notes) -> frames.Encoded:
    """Only the levels of rows in use count as seen."""
    if table is None or table.shape[1] == 0:
        return frames.Encoded(np.empty((len(keep), 0)), pd.RangeIndex(0), {}, [], [])
    encoded = frames.encode(table[keep], name="covariates")
    if encoded.left_out:
        raise ValueError(f"covariates cannot be used as they are. {encoded.notes[-1]} Recode or remove them.")
    notes += encoded.notes
    values = np.zeros((len(keep), len(encoded.labels)))
    values[keep] = encoded.values[:, :]
    return encoded._replace(values=values)


def _complete_covariates(
    fixed: frames.Encoded, keep: Array, rows: pd.Index, policy: str, notes: Notes
) -> Floats:
    values = np.asarray(fixed.values)
    suspects = np.flatnonzero(~np.isfinite(values).all(axis=0))
    if not len(suspects):
        return values
    fill = _mend(Dense(values[keep]), suspects, fixed.labels, keep, rows, policy, "covariates", notes)
    return values if fill is None else np.where(np.isfinite(values), values, fill)


def _mend(
    matrix: Matrix, suspects: Array, labels: pd.Index, keep: Array, rows: pd.Index, policy: str, name: str,
    notes: Notes,
) -> Floats | None:  # fmt: skip
    """For a matrix of the kept rows: return what fills its gaps, or take rows out of `keep`."""
    gaps = find_gaps(matrix, suspects, labels, rows[keep], policy, name)
    if not gaps.cells:
        return None
    where = f"in {name} ({listing(labels[suspects], 4)})"
    if policy == "mean":
        notes.warn(Kind.VALUES, f"Imputed column means for {plural(gaps.cells, 'missing value')} {where}.")
        return gaps.fill
    keep[np.flatnonzero(keep)[gaps.rows]] = False
    notes.warn(Kind.VALUES, f"Dropped {plural(int(gaps.rows.sum()), 'row')} with missing values {where}.")
    return None


def _design(
    matrix: Matrix, weights: Floats, basis: Floats, moments: Moments, source: Source, notes: Notes
) -> Design:
    design = Design.from_moments(matrix, weights, basis, moments)
    varies = design.varies
    if not varies.any():
        raise ValueError(
            f"Every column of X is constant ({listing(source.labels)}), so none can be selected."
        )
    if moments.imputed:
        notes.append(f"Imputed marker means for {plural(moments.imputed, 'missing call')}.")
    if not varies.all():
        constant = source.labels[~varies]
        notes.warn(
            Kind.VALUES,
            f"Gave probability 0 to {plural(len(constant), 'constant column')}: {listing(constant)}.",
        )
    spanned = varies & (design.diagonal == 0)
    if spanned.any():
        notes.append(
            f"The covariates span {listing(source.labels[spanned])}: the data says nothing about them."
        )
    return design
