"""The names of rows and columns, and what messages call the user's arguments."""

import pandas as pd

from sven_ppl.support.messages import Argument, InputError, Kind, Part
from sven_ppl.support.phrases import listing

THE_X = Argument("X")
THE_Y = Argument("y")
THE_NEW_X = Argument("X_new")
THE_WEIGHTS = Argument("weights")
THE_OFFSET = Argument("offset")


def has_names(index: pd.Index | None) -> bool:
    """Whether an index is more than the count 0, 1, 2, ... that pandas gives by default."""
    if index is None:
        return False
    return not (index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index))))


def same_as_text(first: pd.Index, second: pd.Index) -> bool:
    return list(map(str, first)) == list(map(str, second))


def block_labels(block: str, labels: pd.Index) -> pd.Index:
    """A block's own column names, or if it has none `block[0]`, `block[1]` and so on."""
    return labels if has_names(labels) else pd.Index([f"{block}[{j}]" for j in labels])


def require_unique(labels: pd.Index, name: Part) -> None:
    if not labels.is_unique:
        repeated = listing(labels[labels.duplicated()].unique())
        raise InputError(Kind.NAMES, name, f" has repeated column names: {repeated}. Rename or remove them.")
