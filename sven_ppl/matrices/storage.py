"""Any matrix as a few plain arrays, in about as little room as it had."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sven_ppl.matrices.dense import Dense
from sven_ppl.matrices.packed import Packed, pack
from sven_ppl.matrices.protocol import Matrix
from sven_ppl.matrices.side_by_side import SideBySide
from sven_ppl.matrices.sparse import Sparse
from sven_ppl.support.compiled import Array, Floats
from sven_ppl.support.machine import memory
from sven_ppl.support.messages import InputError, Kind
from sven_ppl.support.threads import spans

#: Columns are read so many cells at a time (32 MB).
_READ_CELLS = 2**22
#: Writing a file holds an array and two copies of its bytes.
_COPIES = 3


def as_arrays(matrix: Matrix) -> dict[str, Array]:
    """The names of a part of a `SideBySide` begin with its number."""
    n, p = matrix.shape
    if isinstance(matrix, SideBySide):
        parts = enumerate(map(as_arrays, matrix.parts))
        return {f"{number}_{name}": values for number, part in parts for name, values in part.items()}
    if isinstance(matrix, Packed) or all(np.isin(block, (0, 1, 2)).all() for block in _blocks(matrix)):
        return {"codes": np.vstack([pack(block, bits=2) for block in _blocks(matrix)]), "rows": np.array([n])}
    if isinstance(matrix, Sparse):
        by_column = sparse.vstack([sparse.csr_array(block) for block in _blocks(matrix)], format="csr")
        cells = {"cells": by_column.data, "indices": by_column.indices, "pointers": by_column.indptr}
        return cells | {"rows": np.array([n])}
    if _COPIES * 8 * n * p > memory():
        text = (
            f"The features of a polygenic effect take {8 * n * p / 1e9:,.0f} GB, which is too much to save. "
        )
        raise InputError(Kind.LIMIT, text, "Fit with their kinship matrix instead.")
    return {"columns": np.vstack(list(_blocks(matrix)))}


def from_arrays(arrays: dict[str, Array]) -> Matrix:
    if "columns" in arrays:
        return Dense(arrays["columns"].T)
    if "codes" in arrays:
        codes = arrays["codes"]
        return Packed(
            codes,
            2,
            markers=np.arange(len(codes)),
            samples=np.arange(4 * codes.shape[1])[: arrays["rows"][0]],
        )
    if "cells" in arrays:
        shape = int(arrays["rows"][0]), len(arrays["pointers"]) - 1
        by_column = sparse.csc_array((arrays["cells"], arrays["indices"], arrays["pointers"]), shape=shape)
        by_column.check_format(full_check=True)
        return Sparse.of(by_column)
    parts: dict[int, dict[str, Array]] = {}
    for name, values in arrays.items():
        number, own_name = name.split("_", 1)
        parts.setdefault(int(number), {})[own_name] = values
    return SideBySide(tuple(from_arrays(parts[number]) for number in range(len(parts))))


def _blocks(matrix: Matrix) -> Iterator[Floats]:
    """A row for each column. Genotypes keep their gaps."""
    n, p = matrix.shape
    read = matrix.calls if isinstance(matrix, Packed) else matrix.columns
    return (read(np.arange(part.start, part.stop)) for part in spans(p, _READ_CELLS // n))
