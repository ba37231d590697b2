"""The columns that options name, and those that are declared to be categories."""

import re
from collections.abc import Hashable, Iterable, Mapping

import pandas as pd

from sven_ppl.io.cells import MISSING_NUMBERS
from sven_ppl.io.tables import match_column

# Among categories, the spellings taken out here are usually answers.
_MISSING_LEVELS = MISSING_NUMBERS - {"none", "?", "-", "--", "–", "—"}


def possible_names(arguments: list[str]) -> list[str]:
    """Every name that a list option may mean, before the columns are known."""
    return [*arguments, *(name for argument in arguments for name in _split(argument))]


def named_columns(
    arguments: list[str], columns: list[Hashable], option: str, *, wildcards: bool = True
) -> list[Hashable]:
    """What a list option names, each once. Commas separate names, unless a whole argument is a name."""
    exact = set(columns)
    found: list[Hashable] = []
    for argument in arguments:
        for name in [argument] if argument in exact else _split(argument):
            if name in exact:
                found.append(name)
            elif wildcards and "*" in name and (fitting := _fitting(name, columns)):
                found += fitting
            else:
                found.append(match_column(name, columns, option=option))
    return list(dict.fromkeys(found))


def with_categories(table: pd.DataFrame, known_levels: Mapping[Hashable, Iterable[str]]) -> pd.DataFrame:
    """Make categories of those named columns that the table has, which were read as text.

    A spelling of a missing value becomes a gap, unless it is a known level of its column.
    """
    table = table.copy(deep=False)
    for name, levels in known_levels.items():
        if name in table:
            column = table[name]
            gaps = column.astype(str).str.lower().isin(_MISSING_LEVELS) & ~column.isin(list(levels))
            table[name] = column.mask(gaps).astype("category")
    return table


def _split(argument: str) -> list[str]:
    return [part.strip() for part in argument.split(",") if part.strip()]


def _fitting(pattern: str, columns: list[Hashable]) -> list[Hashable]:
    """Only * is special: names such as site[south] would mislead `fnmatch`."""
    literals = map(re.escape, pattern.split("*"))
    expression = re.compile(".*".join(literals), re.IGNORECASE | re.DOTALL)
    return [column for column in columns if expression.fullmatch(str(column))]
