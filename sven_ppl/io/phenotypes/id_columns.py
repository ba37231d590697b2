"""Which columns of a table hold the sample IDs. Where that is in doubt, the user is asked."""

import os
import re
from collections.abc import Hashable

import pandas as pd

from sven_ppl.io.phenotypes.sample_ids import individual_ids, no_id_in_common
from sven_ppl.support.messages import InputError, Kind
from sven_ppl.support.phrases import listing

_OWNERS = ("sample", "subject", "patient", "participant", "individual", "animal", "row", "record")
#: What a column of IDs is usually called, in lower case.
ID_NAMES = ("iid", "id", "eid", *(f"{owner}{gap}id" for owner in _OWNERS for gap in ("", "_", ".", " ")))
_COUNT = re.compile(r"0|[1-9][0-9]*")
_NOT_IN_A_NUMBER = r"[^\d.,eE+-]"
# Where PLINK has the individual ID, as the table reader names it in a file without a header.
_SECOND_COLUMN = "V2"


def is_id_name(name: Hashable) -> bool:
    return str(name).casefold() in ID_NAMES


def find_individual_column(cells: pd.DataFrame, samples: pd.Index, path: str | os.PathLike[str]) -> Hashable:
    """The column of a table of text that shares most values with the samples' IDs."""
    known = individual_ids(samples)
    overlaps = {name: len(known.intersection(column.dropna())) for name, column in cells.items()}
    most = max(overlaps.values())
    if most == 0:
        likeliest = next(filter(is_id_name, cells.columns), cells.columns[0])
        raise no_id_in_common(path, likeliest, cells[likeliest], samples)

    # The largest overlap need not be the right one, so a name or PLINK's order counts for more.
    candidates = [name for name, overlap in overlaps.items() if overlap > most / 2]
    named = _called("iid", candidates) or list(filter(is_id_name, candidates))
    if len(named) == 1:
        return named[0]
    if not cells.attrs["header"] and len(cells.columns) > 2 and overlaps.get(_SECOND_COLUMN) == most:
        return _SECOND_COLUMN

    # Parents, mates and counts repeat, or miss the sample that another column finds.
    candidates = [name for name in candidates if cells[name].dropna().is_unique] or candidates
    best = max(candidates, key=overlaps.__getitem__)
    rivals = [name for name in candidates if not cells[name].equals(cells[best])]
    if all(map(_COUNT.fullmatch, known.intersection(cells[best].dropna()))):
        # Any column of small counts, or of row numbers, overlaps with IDs that are numbers.
        rivals += [name for name in _columns_like_ids(cells) if name not in candidates]
    if rivals:
        raise InputError(
            Kind.JOIN,
            f"Cannot tell which column of {path} has the sample IDs: "
            f"{listing(dict.fromkeys([best, *rivals]))}. Name it with --id.",
        )
    return best


def find_family_column(cells: pd.DataFrame, individual: Hashable, path: str | os.PathLike[str]) -> Hashable:
    """The column called FID, or else the first if the individuals are in the second."""
    named = _called("fid", list(cells.columns))
    if named:
        return named[0]
    if cells.columns.get_loc(individual) == 1:
        return cells.columns[0]
    raise InputError(
        Kind.JOIN, f"Individual IDs repeat across families, so {path} needs the columns FID and IID."
    )


def _called(wanted: str, names: list[Hashable]) -> list[Hashable]:
    return [name for name in names if str(name).casefold() == wanted]


def _columns_like_ids(cells: pd.DataFrame) -> list[Hashable]:
    """Those with the name of an ID or with distinct words, and a first column of distinct whole numbers."""
    names = [name for name, column in cells.items() if is_id_name(name) or _has_distinct_words(column)]
    first = cells.iloc[:, 0]
    if first.is_unique and first.str.isdecimal().all():
        names.append(first.name)
    return names


def _has_distinct_words(column: pd.Series) -> bool:
    is_word = column.dropna().str.contains(_NOT_IN_A_NUMBER)
    return bool(column.is_unique and len(is_word) > 0 and is_word.all())
