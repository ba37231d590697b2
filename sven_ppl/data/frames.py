"""From a pandas or Polars data frame to labelled numbers, for fitting and for prediction."""

import sys
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.data.columns import (
    Factor,
    Unusable,
    as_factor,
    as_numbers,
    dummy_codes,
    dummy_label,
    interpret,
    is_numeric,
    lookalikes,
)
from sven_ppl.data.frame_values import FrameValues, as_float64
from sven_ppl.support.phrases import listing, plural, quote

MAX_COPY_BYTES = 256 << 20

# The levels of each text column, baseline first.
Levels = dict[Hashable, list[str]]


class Encoded(NamedTuple):
    values: np.ndarray | FrameValues
    labels: pd.Index
    levels: Levels
    notes: list[str]
    left_out: list[Hashable]


def is_frame(x: Any) -> bool:
    return isinstance(x, pd.DataFrame) or _is_polars(x, "DataFrame")


def to_pandas(frame: Any) -> pd.DataFrame:
    """A pandas or Polars frame as a pandas frame. A Series becomes its only column."""
    if isinstance(frame, pd.Series) or _is_polars(frame, "Series"):
        frame = frame.to_frame()
    if isinstance(frame, pd.DataFrame):
        return frame
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and all(dtype.is_integer() or dtype.is_float() for dtype in dtypes):
        # One block, and many times faster on a wide frame than going through Arrow.
        return pd.DataFrame(frame.to_numpy(), columns=frame.columns, copy=False)
    return frame.to_pandas()


def without(frame: pd.DataFrame, labels: Iterable[Hashable]) -> pd.DataFrame:
    """The other columns. `DataFrame.drop` can split a wide block into one a column, which is slow to read."""
    return frame.take(np.flatnonzero(~frame.columns.isin(list(labels))), axis=1)


def encode(frame: Any, *, name: str = "X") -> Encoded:
    """The frame's numbers, with text columns treatment-coded and missing cells as NaN.

    One numeric block is viewed in place. Anything else is copied once, in the smallest dtype that holds
    the values exactly, or read on demand if the copy would pass `MAX_COPY_BYTES`.
    """
    frame = to_pandas(frame)
    require_unique(frame.columns, name)
    if _is_one_numeric_block(frame):
        return Encoded(frame.to_numpy(), frame.columns, {}, [], [])

    converted: dict[int, np.ndarray | Factor] = {}
    unusable: dict[int, Unusable] = {}
    for position in np.flatnonzero(~_numeric_columns(frame)).tolist():
        meaning = interpret(frame.iloc[:, position], name)
        if isinstance(meaning, Unusable):
            unusable[position] = meaning
        else:
            converted[position] = meaning

    names = frame.columns.tolist()
    levels = {names[j]: column.levels for j, column in converted.items() if isinstance(column, Factor)}
    sources, codes, labels = _layout(names, levels, unusable)
    require_unique(labels, name)
    lazy = FrameValues(frame.copy(deep=False), sources, codes, converted)
    small = lazy.shape[0] * lazy.shape[1] * lazy.dtype.itemsize <= MAX_COPY_BYTES
    left_out = {names[position]: reason for position, reason in unusable.items()}
    return Encoded(lazy.to_numpy() if small else lazy, labels, levels, _notes(levels, left_out), [*left_out])


def select(frame: Any, labels: Iterable[Hashable], levels: Levels, *, name: str = "X_new") -> np.ndarray:
    """The features `labels` of new rows as float64, found by name and coded as in the fit."""
    labels = list(labels)
    dummies: dict[Hashable, tuple[Hashable, int]] = {
        dummy_label(column, known[code]): (column, code)
        for column, known in levels.items()
        for code in dummy_codes(known)
    }
    plain: list[int] = []
    coded: dict[Hashable, list[int]] = {}
    for j, label in enumerate(labels):
        (coded.setdefault(dummies[label][0], []) if label in dummies else plain).append(j)

    needed = _take(frame, [*(labels[j] for j in plain), *coded], name)
    values = np.empty((len(frame), len(labels)))
    numeric = _numeric_columns(needed)[: len(plain)]
    values[:, np.array(plain, dtype=int)[numeric]] = as_float64(needed.iloc[:, np.flatnonzero(numeric)])
    for position in np.flatnonzero(~numeric).tolist():
        values[:, plain[position]] = as_numbers(needed.iloc[:, position], name)
    for position, (column, places) in enumerate(coded.items(), start=len(plain)):
        factor = as_factor(needed.iloc[:, position], levels[column], name)
        values[:, places] = factor.dummies(slice(None), np.array([dummies[labels[j]][1] for j in places]))
    return values


def _is_polars(x: Any, kind: str) -> bool:
    # Whoever holds a Polars object has imported Polars already.
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(x, getattr(polars, kind))


def _is_one_numeric_block(frame: pd.DataFrame) -> bool:
    # pandas has no public way to ask whether `to_numpy` will copy. Without this one, we copy.
    blocks: Any = getattr(getattr(frame, "_mgr", None), "blocks", ())
    return len(blocks) == 1 and isinstance(blocks[0].dtype, np.dtype) and is_numeric(blocks[0].dtype)


def _numeric_columns(frame: pd.DataFrame) -> np.ndarray:
    return np.array([is_numeric(dtype) for dtype in frame.dtypes.to_numpy()], dtype=bool)


def require_unique(labels: pd.Index, name: str) -> None:
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise ValueError(f"{name} has repeated column names: {listing(repeated)}. Rename or remove them.")


def _layout(
    names: list[Hashable], levels: Levels, unusable: dict[int, Unusable]
) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """For each feature: its column in the frame, the level that it indicates, and its label."""
    features: list[tuple[int, int, Hashable]] = []
    for position, column in enumerate(names):
        if column in levels:
            known = levels[column]
            features += [(position, code, dummy_label(column, known[code])) for code in dummy_codes(known)]
        elif position not in unusable:
            features.append((position, -1, column))
    sources, codes, labels = zip(*features, strict=True) if features else ((), (), ())
    return np.array(sources, dtype=int), np.array(codes, dtype=int), pd.Index([*labels], tupleize_cols=False)


def _notes(levels: Levels, left_out: dict[Hashable, Unusable]) -> list[str]:
    notes = []
    if len(levels) > 8:
        notes.append(f"Dummy-coded {len(levels):,} columns, each against its first level: {listing(levels)}.")
    else:
        notes += [
            f"Dummy-coded {quote(column)}: {plural(len(known), 'level')}, with {known[0]!r} as the baseline."
            for column, known in levels.items()
        ]
    if alike := {column: found for column, known in levels.items() if (found := lookalikes(known))}:
        notes.append(
            f"Kept apart levels that look alike in {listing(alike)}, such as "
            f"{listing(next(iter(alike.values())))}. Spell them the same if they are one level."
        )
    for reason in Unusable:
        if columns := [column for column, why in left_out.items() if why is reason]:
            notes.append(f"Left out {listing(columns)}: {reason.value}.")
    return notes


def _take(frame: Any, wanted: list[Hashable], name: str) -> pd.DataFrame:
    """The wanted columns, in that order, without touching the others."""
    names = list(frame.columns) if _is_polars(frame, "DataFrame") else frame.columns.tolist()
    places: dict[Hashable, list[int]] = {}
    for position, column in enumerate(names):
        places.setdefault(column, []).append(position)
    # JSON and CSV both turn the label 3 into "3".
    spelt = {str(column): positions for column, positions in places.items()}
    found = [places.get(column) or spelt.get(str(column), []) for column in wanted]
    if absent := [column for column, positions in zip(wanted, found, strict=True) if not positions]:
        raise ValueError(
            f"{name} lacks {plural(len(absent), 'column')} that the fit needs: {listing(absent)}."
        )
    require_unique(pd.Index([names[j] for j in sorted({j for js in found for j in js})], dtype=object), name)
    positions = [js[0] for js in found]
    if isinstance(frame, pd.DataFrame):
        return frame.iloc[:, positions]
    return to_pandas(frame[:, positions]) if positions else pd.DataFrame(index=range(len(frame)))
