"""CSV output whose text a spreadsheet will not run as a formula."""

import os
from typing import IO, Any

import pandas as pd

from sven_ppl.io.cells import NUMBER, is_numeric

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(
    frame: pd.DataFrame, path_or_buffer: str | os.PathLike[str] | IO[str], *, index: bool = True
) -> None:
    """Write UTF-8 CSV, with an apostrophe before any text that starts as a formula does."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if not is_numeric(dtype):
            cells = [_defuse(cell) for cell in frame.iloc[:, position]]
            safe.isetitem(position, pd.Series(cells, index=frame.index, dtype=object))
    safe.index = _defuse_labels(frame.index)
    safe.columns = _defuse_labels(frame.columns)
    safe.to_csv(path_or_buffer, index=index, lineterminator="\n")


def _defuse(cell: Any) -> Any:
    if not isinstance(cell, str) or NUMBER.fullmatch(cell):
        return cell
    # A bare carriage return is not always quoted, and would start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text


def _defuse_labels(labels: pd.Index) -> pd.Index:
    names = [_defuse(name) for name in labels.names]
    if isinstance(labels, pd.MultiIndex):
        levels = [[_defuse(label) for label in labels.get_level_values(i)] for i in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index([_defuse(label) for label in labels], name=names[0], tupleize_cols=False)
