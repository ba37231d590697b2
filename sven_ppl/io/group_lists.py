"""A file that gives each feature its group."""

from collections.abc import Collection

import pandas as pd

from sven_ppl.io.tables import read_table_with_notes
from sven_ppl.support.messages import InputError, Kind, Notes
from sven_ppl.support.phrases import plural


def read_group_list(path: str, features: Collection[str], notes: Notes) -> pd.DataFrame:
    """The columns `feature` and `group`, as text. A feature without a group is left out.

    In the file the columns may have either order, and any header or none.
    """
    table = read_table_with_notes(path, notes, text_columns=True)
    if table.shape[1] != 2:
        raise InputError(
            Kind.FILE_FORMAT,
            f"{path} has {plural(table.shape[1], 'column')}. It needs two: a feature, and its group.",
        )
    header = list(map(str, table.columns))
    rows = pd.DataFrame([header, *table.to_numpy(object).tolist()])
    folded = [name.casefold() for name in header]
    matches = rows.isin(set(features)).sum()
    if "group" in folded[:1] or (matches[1] > matches[0] and "group" not in folded):
        rows = rows[[1, 0]]
    rows = rows.set_axis(["feature", "group"], axis=1)
    has_header = "group" in folded or rows["feature"][0] not in features
    return rows.iloc[int(has_header) :].dropna().drop_duplicates()
