"""Missing and infinite cells: finding them, and the error that names the first."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.matrices.protocol import Matrix
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.phrases import quote
from sven_ppl.support.threads import spans

POLICIES = ("error", "mean", "drop")


class Gaps(NamedTuple):
    rows: Array  #: True for a row with a gap
    fill: Floats  #: for a column with gaps, the mean of its other cells
    cells: int


def find_gaps(
    matrix: Matrix, suspects: Ints, labels: pd.Index, rows: pd.Index, policy: str, name: str
) -> Gaps:
    """Look through some columns. Under the policy "error", the first gap is one."""
    n, p = matrix.shape
    incomplete, fill, cells = np.zeros(n, bool), np.zeros(p), 0
    for part in spans(len(suspects), 2**20 // n):
        block = matrix.columns(suspects[part])
        gaps = ~np.isfinite(block)
        if policy == "error" and gaps.any():
            j, i = np.argwhere(gaps)[0]
            raise ValueError(
                f"{describe(block[j, i], name, labels[suspects[part][j]], rows[i])} Pass missing='mean' to "
                "impute column means, or missing='drop' to drop such rows (--missing on the command line)."
            )
        incomplete |= gaps.any(axis=0)
        fill[suspects[part]] = np.where(gaps, 0.0, block).sum(axis=1) / np.maximum((~gaps).sum(axis=1), 1)
        cells += int(gaps.sum())
    return Gaps(incomplete, fill, cells)


def describe(value: float, name: str, column: object, row: object) -> str:
    kind = "a missing" if np.isnan(value) else "an infinite"
    return f"{name} has {kind} value in column {quote(column)}, row {quote(row)}."
