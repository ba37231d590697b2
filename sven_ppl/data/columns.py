"""What one column of a data frame holds: numbers, levels, dates or an identifier."""

import datetime
import re
from collections.abc import Hashable
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from sven_ppl.support.phrases import listing, quote

MAX_LEVELS = 5_000

# How R, pandas, SAS, Stata, SQL and spreadsheets spell a missing number, in lower case.
MISSING_NUMBERS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", ".", "?", "-", "--", "–", "—"}
)
NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.IGNORECASE | re.ASCII)
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\2\d\d(?:\d\d)?)(?:[T ]\d.*)?"
)


class Unusable(Enum):
    """Why a column is left out, as the end of a sentence."""

    DATES = "dates and times are not features until converted to numbers"
    IDENTIFIER = "text that differs in most rows is taken for an identifier"


class Factor(NamedTuple):
    """A column of levels. A code is a position in `levels`, or -1 where the cell is missing."""

    codes: np.ndarray
    levels: list[str]

    def dummies(self, rows: slice, codes: np.ndarray) -> np.ndarray:
        cells = self.codes[rows, None]
        return np.where(cells < 0, np.float32("nan"), cells == codes)


def dummy_codes(levels: list[str]) -> range:
    """The levels that get a dummy: all but the baseline, unless it is the only one."""
    return range(len(levels) > 1, len(levels))


def dummy_label(column: Hashable, level: str) -> str:
    return f"{column}[{level}]"


def lookalikes(levels: list[str]) -> list[str]:
    """Levels that may be one, typed in two ways. They are not merged, because Aa and AA can differ."""
    groups: dict[str, list[str]] = {}
    for level in levels:
        groups.setdefault(normalize("NFKC", level).casefold().rstrip("."), []).append(level)
    return [level for group in groups.values() if len(group) > 1 for level in group]


def is_numeric(dtype: Any) -> bool:
    return dtype.kind in "biuf"


def interpret(column: pd.Series, name: str) -> np.ndarray | Factor | Unusable:
    """Decide what a column without a numeric dtype stands for."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return Unusable.DATES
    codes, cells = _distinct(column, name)
    if cells and all(_is_date(cell) for cell in cells):
        return Unusable.DATES
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if not (declared and cells):
        numbers = [_number(cell) for cell in cells]
        if mostly_numbers(codes, numbers):
            return as_numbers(column, name)
    factor = _factor(codes, cells, sort=not declared)
    count, present = len(factor.levels), np.count_nonzero(factor.codes >= 0)
    if count == present > 2 or count > max(20, present / 2):
        return Unusable.IDENTIFIER
    if count > MAX_LEVELS:
        raise ValueError(
            f"Column {quote(column.name)} of {name} has {count:,} levels, and the limit is {MAX_LEVELS:,}. "
            "Leave the column out, merge its rare levels, or pass its dummies in a sparse matrix."
        )
    return factor


def as_numbers(column: pd.Series, name: str) -> np.ndarray:
    """A column that must hold numbers, as float64."""
    codes, cells = _distinct(column, name)
    numbers = [_number(cell) for cell in cells]
    words = [code for code, number in enumerate(numbers) if number is None]
    if words:
        row = int(np.argmax(np.isin(codes, words)))
        raise ValueError(
            f"Column {quote(column.name)} of {name} should hold numbers, but row {quote(column.index[row])} "
            f"has {quote(cells[codes[row]])}. Correct or empty that cell. If the values are categories, "
            "give them names that are not numbers, or a categorical dtype."
        )
    return np.array([*numbers, np.nan], dtype=np.float64)[codes]


def as_factor(column: pd.Series, levels: list[str], name: str) -> Factor:
    """A column that must hold the given levels."""
    found = _factor(*_distinct(column, name), sort=False)
    known = {level: code for code, level in enumerate(levels)}
    unseen = [level for level in found.levels if level not in known]
    if unseen:
        raise ValueError(
            f"Column {quote(column.name)} of {name} has levels that the fit never saw: {listing(unseen)}. "
            f"The known levels are {listing(levels)}."
        )
    return Factor(np.array([*(known[level] for level in found.levels), -1])[found.codes], levels)


def _distinct(column: pd.Series, name: str) -> tuple[np.ndarray, list[Any]]:
    """Codes and distinct cells, so that each spelling is looked at once."""
    try:
        codes, distinct = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    except (TypeError, NotImplementedError):
        raise ValueError(
            f"Column {quote(column.name)} of {name} holds lists or other containers. "
            "Give each value a column of its own, or leave the column out."
        ) from None
    cells = distinct.tolist()
    if any(isinstance(cell, complex | np.complexfloating) for cell in cells):
        raise ValueError(
            f"Column {quote(column.name)} of {name} holds complex numbers. "
            "Give the real and imaginary parts a column each."
        )
    return codes, cells


def _is_date(cell: Any) -> bool:
    if isinstance(cell, str):
        return _DATE.fullmatch(cell.strip()) is not None
    return isinstance(cell, datetime.date | datetime.time | datetime.timedelta | np.datetime64)


def _number(cell: Any) -> float | None:
    """The cell's value, NaN if it spells a missing one, or None if it is a word."""
    if isinstance(cell, str):
        text = cell.strip().lower()
        return np.nan if text in MISSING_NUMBERS else float(text) if NUMBER.fullmatch(text) else None
    return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else None


def mostly_numbers(codes: np.ndarray, numbers: list[float | None]) -> bool:
    """Whether a column is meant as numbers. `numbers` has None for a word, and NaN for a missing cell."""
    counts = np.bincount(codes[codes >= 0], minlength=len(numbers))
    word = np.array([number is None for number in numbers], dtype=bool)
    value = ~np.isnan(np.array(numbers, dtype=np.float64))
    # A measurement can be "<0.1" in most rows, so many distinct numbers count as well as many cells.
    return bool(counts[value].sum() >= counts[word].sum() or value.sum() > 5 * word.sum())


def _factor(codes: np.ndarray, cells: list[Any], *, sort: bool) -> Factor:
    # A missing cell turns a column of integers into floats, and 2.0 must stay the level "2".
    spelt = [str(int(c) if isinstance(c, float) and c.is_integer() else c) for c in cells]
    # Differences that nobody can see do not make a new level.
    names = [" ".join(normalize("NFC", name).split()) for name in spelt]
    levels = [level for level in dict.fromkeys(names) if level]
    if sort:
        levels.sort()
    position = {level: code for code, level in enumerate(levels)}
    return Factor(np.array([*(position.get(n, -1) for n in names), -1], dtype=np.int32)[codes], levels)
