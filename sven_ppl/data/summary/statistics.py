"""The user's statistics, as one table."""

import os
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sven_ppl.data.names import has_names
from sven_ppl.matrices.loading import load
from sven_ppl.support.checks import number
from sven_ppl.support.compiled import Array
from sven_ppl.support.messages import Argument, InputError, Kind, Message, Notes, Part

THE_N = Argument("n")
#: A marker with less than this share of the usual sample size has too weak a z for its LD. The usual size is
#: this quantile.
_LEAST_SHARE_OF_N = 2 / 3
_USUAL_N = 0.9
#: Two degrees of freedom must be left after the intercept.
_LEAST_N = 3


def as_table(statistics: Any, notes: Notes, **vectors: Any) -> pd.DataFrame:
    """With the columns of `read_summary`. `vectors` are z, beta, se, n and prior_weight, or None."""
    if isinstance(statistics, str | os.PathLike):
        from sven_ppl.io.statistics.reading import read_summary_with_notes  # imports Arrow's parser

        table = read_summary_with_notes(statistics, None, notes)
    elif isinstance(statistics, pd.DataFrame):
        notes += [Message(Kind.FILE_READING, note) for note in statistics.attrs.get("notes", ())]
        table = statistics.copy(deep=False)
        if "marker" in table:
            table = table.set_index("marker")
    elif statistics is None:
        table = pd.DataFrame(index=_index_of(vectors["beta"] if vectors["z"] is None else vectors["z"]))
    else:
        text = " must be a table or a file, as for read_summary. Give bare z-scores as "
        raise InputError(Kind.ARGUMENT, Argument("statistics"), text, Argument("z"), "=.")
    table.attrs = {}
    for name, given in vectors.items():
        if given is not None:
            table[name] = _column(name, given, table)
    return _with_z(table)


def _index_of(vector: Any) -> pd.Index:
    if vector is None:
        raise _no_z()
    return vector.index if isinstance(vector, pd.Series) else pd.RangeIndex(np.size(vector))


def _no_z() -> InputError:
    parts: list[Part] = [Argument("z"), ", or else ", Argument("beta"), " and ", Argument("se")]
    return InputError(Kind.ARGUMENT, "Give the statistics as ", *parts, ", or in a table with such columns.")


def _column(name: str, given: Any, table: pd.DataFrame) -> Any:
    argument = Argument("prior_weights" if name == "prior_weight" else name)
    if isinstance(given, str):
        if given not in table:
            raise InputError(Kind.NAMES, argument, f" names the column {given!r}, which the statistics lack.")
        given = table[given].to_numpy()
    if isinstance(given, pd.Series) and has_names(given.index) and has_names(table.index):
        given = given if given.index.equals(table.index) else given.reindex(table.index)
    try:
        values = np.asarray(load(given), np.float64)
    except (TypeError, ValueError):
        raise InputError(Kind.VALUES, argument, f" must be numbers; got {given!r:.80}.") from None
    if name == "n" and not values.ndim:
        return number("n", float(values))
    if values.shape != (len(table),):
        text = f" must have a number for each of the {len(table):,} markers; got the shape {values.shape}."
        raise InputError(Kind.SHAPE, argument, text)
    return values


def _with_z(table: pd.DataFrame) -> pd.DataFrame:
    if "z" not in table:
        if "beta" not in table or "se" not in table:
            raise _no_z()
        table["z"] = table["beta"] / table["se"].where(table["se"] > 0)
    return table


def usual_size(table: pd.DataFrame) -> tuple[int, Array]:
    """n, and which markers have a much smaller one."""
    if "n" not in table or table["n"].isna().all():
        text = (
            ", the number of people in the study. With cases and controls it is 4 / (1/cases + 1/controls)."
        )
        raise InputError(Kind.ARGUMENT, "The statistics have no sample size. Give ", THE_N, text)
    sizes = table["n"].to_numpy(np.float64)
    is_small = sizes < _LEAST_SHARE_OF_N * np.nanquantile(sizes, _USUAL_N)
    n = round(np.nanmedian(sizes[~is_small]))
    if n < _LEAST_N:
        raise InputError(Kind.ARGUMENT, THE_N, f" must be at least {_LEAST_N}; got {n}.")
    return n, is_small


def names_of(table: pd.DataFrame) -> list[Hashable]:
    """For a message. A marker without a name goes by its place."""
    names: list[Hashable] = table.index.tolist()
    if not has_places(table):
        return names
    places = (f"{one}:{other:.0f}" for one, other in zip(table["chromosome"], table["position"], strict=True))
    return [name if isinstance(name, str) else place for name, place in zip(names, places, strict=True)]


def has_places(table: pd.DataFrame) -> bool:
    return "chromosome" in table and "position" in table and bool((table["position"] > 0).any())
