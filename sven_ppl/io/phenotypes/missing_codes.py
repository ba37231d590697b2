"""Numbers that stand for a missing phenotype."""

import pandas as pd

from sven_ppl.io.cells import is_numeric
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import plural, quote


def without_minus_nine(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """PLINK writes -9 for a missing phenotype."""
    table = table.copy()
    for name, column in table.items():
        is_coded = _is_minus_nine(column).fillna(False)
        count = int(is_coded.sum())
        if count:
            table[name] = column.mask(is_coded)
            notes.warn(
                Kind.MISSING_VALUES,
                f"Read -9 as missing in {plural(count, 'row')} of {quote(name)}, as PLINK does. "
                "If -9 is a real value, give --keep-minus-nine.",
            )
    return table


def _is_minus_nine(column: pd.Series) -> pd.Series:
    if is_numeric(column.dtype):
        return column == -9
    return column.astype(str).str.fullmatch(r"-9(\.0*)?")
