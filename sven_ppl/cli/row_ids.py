"""Which column of a table holds the IDs of its rows, when the user has not said."""

from collections.abc import Collection, Hashable

import pandas as pd

from sven_ppl.data.columns import Unusable, interpret
from sven_ppl.io.cells import is_numeric
from sven_ppl.io.phenotypes import ID_NAMES

#: IDs come early in a table, and a look at each of very many columns would be slow.
_COLUMNS_EXAMINED = 20


def guess_id_column(
    table: pd.DataFrame, reserved: Collection[Hashable], *, trust_first: bool
) -> Hashable | None:
    """A column of text that differs in every row, and is none of `reserved` in any letter case.

    It must have a usual name or look like identifiers. With `trust_first`, it may just be the first column.
    """
    taken = {str(name).casefold() for name in reserved}
    candidates = [
        name
        for name, dtype in zip(table.columns.tolist(), table.dtypes.tolist(), strict=True)
        if not is_numeric(dtype) and str(name).casefold() not in taken
    ]
    by_folded_name = {str(name).casefold(): name for name in candidates}
    for usual in ID_NAMES:
        if usual in by_folded_name and table[by_folded_name[usual]].is_unique:
            return by_folded_name[usual]
    for name in candidates[:_COLUMNS_EXAMINED]:
        if table[name].is_unique and _looks_like_identifiers(table[name]):
            return name
    if trust_first and candidates and candidates[0] == table.columns[0] and table[candidates[0]].is_unique:
        return candidates[0]
    return None


def _looks_like_identifiers(column: pd.Series) -> bool:
    try:
        return interpret(column, "X") is Unusable.IDENTIFIER
    except ValueError:
        return False  # it is an error only if the column is used
