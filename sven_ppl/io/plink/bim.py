"""The markers of a `.bim` file."""

from pathlib import Path

import numpy as np
import pandas as pd

from sven_ppl.io.plink.fields import read_fields
from sven_ppl.support.messages import InputError, Kind, Message, warn
from sven_ppl.support.phrases import listing, plural

_BIM_FIELDS = ["chromosome", "name", "centimorgans", "position", "allele", "other_allele"]
# Past this, a float64 no longer holds every whole number.
_LARGEST_EXACT = 2**53


def read_markers(bim: Path) -> pd.DataFrame:
    """A row for each marker, indexed by distinct names."""
    table = read_fields(bim, _BIM_FIELDS)
    table["position"] = _positions(table["position"], bim)
    names = pd.Index(table["name"]).rename(None)
    if not names.is_unique:
        names = _distinct_names(table, bim)
    return table[["chromosome", "position", "allele", "other_allele"]].set_axis(names)


def _positions(cells: pd.Series, bim: Path) -> np.ndarray:
    try:
        return cells.astype("int64[pyarrow]").to_numpy(np.int64)
    except ValueError:
        numbers = pd.to_numeric(cells, errors="coerce")  # R writes 100000 as 1e+05
    is_whole = (abs(numbers) < _LARGEST_EXACT) & (numbers == numbers.round())
    if not is_whole.all():
        row = int(np.argmin(is_whole))
        raise InputError(
            Kind.FILE_FORMAT, f"{bim}, line {row + 1}: the position {cells.iloc[row]!r} is no whole number."
        )
    return numbers.to_numpy(np.int64)


def _distinct_names(table: pd.DataFrame, bim: Path) -> pd.Index:
    """Files converted from VCF often call many markers ".": those are named by what they are."""
    is_repeated = table["name"].duplicated(keep=False)
    names = pd.Index(table["name"].mask(is_repeated, _names_by_place(table))).rename(None)
    if not names.is_unique:
        raise InputError(
            Kind.NAMES,
            f"{bim} repeats the markers {listing(names[names.duplicated()].unique())}, by name and position. "
            "Remove them with plink2 --rm-dup.",
        )
    repeated = table["name"][is_repeated]
    warn(
        Message(
            Kind.NAMES,
            f"{bim} gives {plural(len(repeated), 'marker')} a repeated name "
            f"({listing(repeated.unique(), 3)}). They are named chromosome:position:alleles.",
        )
    )
    return names


def _names_by_place(table: pd.DataFrame) -> pd.Series:
    """The alleles are sorted, so that a marker has one name whichever of them a file counts."""
    is_sorted = table["allele"] < table["other_allele"]
    first = table["allele"].where(is_sorted, table["other_allele"])
    second = table["other_allele"].where(is_sorted, table["allele"])
    return table["chromosome"] + ":" + table["position"].astype(str) + ":" + first + ":" + second
