"""Step 3, align: give y, the weights and the covariates the rows of X, and settle which rows they allow."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.data import frames
from sven_ppl.data.coding import Features
from sven_ppl.data.missing import mend_gaps
from sven_ppl.data.names import THE_WEIGHTS, THE_Y
from sven_ppl.data.rows import Rows
from sven_ppl.matrices.dense import Dense
from sven_ppl.support.compiled import Array, Floats
from sven_ppl.support.messages import InputError, Kind, Notes
from sven_ppl.support.phrases import plural, quote


class Covariates(NamedTuple):
    values: Floats
    labels: pd.Index
    levels: frames.Levels


class Aligned(NamedTuple):
    """Each array has an entry for every row of X, which means something only where the row is `usable`."""

    rows: pd.Index
    usable: Array
    y: Floats
    target: str  #: the name of y
    weights: Floats
    covariates: Covariates


def align(features: Features, y: Any, covariates: Any, weights: Any, missing: str, notes: Notes) -> Aligned:
    rows = Rows(features.matrix.shape[0], features.rows, features.has_ids, notes)
    name = getattr(y, "name", None)
    y = rows.vector(y, THE_Y)
    weights = np.ones(rows.count) if weights is None else rows.vector(weights, THE_WEIGHTS)
    table = None if covariates is None else rows.table(covariates, "covariates")

    usable = _usable_rows(y, weights, rows, notes)
    coded = _code_covariates(table, usable, notes)
    is_complete = np.isfinite(coded.values)
    if not is_complete.all():
        suspects = np.flatnonzero(~is_complete.all(axis=0))
        matrix = Dense(coded.values[usable])
        mended = mend_gaps(matrix, suspects, coded.labels, rows.labels, usable, missing, "covariates", notes)
        usable = mended.usable
        if mended.fill is not None:
            coded = coded._replace(values=np.where(is_complete, coded.values, mended.fill))
    target = "y" if name is None else str(name)
    return Aligned(rows=rows.labels, usable=usable, y=y, target=target, weights=weights, covariates=coded)


def _usable_rows(y: Floats, weights: Floats, rows: Rows, notes: Notes) -> Array:
    observed = rows.present & ~np.isnan(y)
    infinite = observed & np.isinf(y)
    if infinite.any():
        row = quote(rows.labels[np.argmax(infinite)])
        raise InputError(
            Kind.RESPONSE,
            THE_Y,
            f" is infinite in row {row}. Correct it, or make it missing to drop the row.",
        )
    wrong = observed & ~(np.isfinite(weights) & (weights >= 0))
    if wrong.any():
        i = np.argmax(wrong)
        raise InputError(
            Kind.VALUES,
            THE_WEIGHTS,
            f" must be finite and not negative; row {quote(rows.labels[i])} has {weights[i]}.",
        )
    if unobserved := int((rows.present & ~observed).sum()):
        notes.warn(Kind.DROPPED_ROWS, f"Dropped {plural(unobserved, 'row')} where ", THE_Y, " is missing.")
    if weightless := int((observed & (weights == 0)).sum()):
        notes.warn(Kind.DROPPED_ROWS, f"Dropped {plural(weightless, 'row')} of weight 0.")
    return observed & (weights > 0)


def _code_covariates(table: pd.DataFrame | None, usable: Array, notes: Notes) -> Covariates:
    """They are coded after they are aligned, because only the levels of usable rows count as seen."""
    if table is None or table.shape[1] == 0:
        return Covariates(np.empty((len(usable), 0)), pd.RangeIndex(0), levels={})
    encoded = frames.encode(table[usable], name="covariates")
    refusals = [note for note in encoded.notes if note.kind is Kind.LEFT_OUT]
    if refusals:
        raise InputError(
            Kind.VALUES, "covariates cannot be used as they are. ", refusals[-1], " Recode or remove them."
        )
    notes += encoded.notes
    values = np.zeros((len(usable), len(encoded.labels)))
    values[usable] = encoded.values[:, :]
    return Covariates(values, encoded.labels, encoded.levels)
