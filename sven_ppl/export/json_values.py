"""Labels, settings and tables as strict JSON. What JSON lacks is written {"$": kind, "value": ...}."""

import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from sven_ppl.support.messages import warn

_NATIVE = {str, int, bool, type(None)}

#: For each kind: its type, its plain value, and the way back. A subclass comes before its base.
_KINDS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, repr, float),
    "tuple": (tuple, list, tuple),
    "set": (frozenset, list, frozenset),
    "map": (dict, lambda value: [list(item) for item in value.items()], dict),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (Decimal, str, Decimal),
    "missing": (type(pd.NA), lambda value: None, lambda value: pd.NA),
    "timestamp": (datetime.datetime, datetime.datetime.isoformat, pd.Timestamp),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "nanoseconds": (datetime.timedelta, lambda value: pd.Timedelta(value).value, pd.Timedelta),
    "period": (pd.Period, lambda value: [str(value), value.freqstr], lambda parts: pd.Period(*parts)),
    "interval": (
        pd.Interval,
        lambda value: [value.left, value.right, value.closed],
        lambda parts: pd.Interval(*parts),
    ),
    "array": (
        np.ndarray,
        lambda value: [value.ravel().tolist(), value.dtype.name, list(value.shape)],
        lambda parts: np.array(parts[0], parts[1]).reshape(parts[2]),
    ),
}


def encode(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return value if set(map(type, value)) <= _NATIVE else [encode(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) and key != "$" for key in value):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, pd.Timestamp):  # its own method keeps the nanoseconds
        return {"$": "timestamp", "value": value.isoformat()}
    for kind, (base, plain, _) in _KINDS.items():
        if isinstance(value, base):
            return {"$": kind, "value": encode(plain(value))}
    warn(f"Labels and settings of the type {type(value).__name__} are saved as text.")
    return str(value)


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return value if set(map(type, value)) <= _NATIVE else [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$" in value:
        return _KINDS[value["$"]][2](decode(value["value"]))
    return {key: decode(item) for key, item in value.items()}


def from_index(index: pd.Index) -> dict[str, Any]:
    """Values that `encode` takes, from which `to_index` makes the index again."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [from_index(index.get_level_values(level)) for level in range(index.nlevels)]}
    if isinstance(index, pd.RangeIndex):
        return {"name": index.name, "range": [index.start, index.stop, index.step]}
    return {"name": index.name, "type": str(index.dtype), "values": index.tolist()}


def to_index(stored: dict[str, Any]) -> pd.Index:
    if "levels" in stored:
        return pd.MultiIndex.from_arrays([to_index(level) for level in stored["levels"]])
    if "range" in stored:
        return pd.RangeIndex(*stored["range"], name=stored["name"])
    # To pandas 2, "str" would mean turning a missing value into the text "nan".
    dtype = None if stored["type"] == "str" else stored["type"]
    try:
        return pd.Index(stored["values"], dtype, name=stored["name"], tupleize_cols=False)
    except (TypeError, ValueError):  # a type that this pandas lacks
        return pd.Index(stored["values"], name=stored["name"], tupleize_cols=False)


def from_table(table: pd.DataFrame, usual_index: pd.Index) -> dict[str, Any]:
    return {
        "index": None if table.index.identical(usual_index) else from_index(table.index),
        "columns": [from_index(pd.Index(column)) for _, column in table.items()],
    }


def to_table(stored: dict[str, Any], usual_index: pd.Index) -> pd.DataFrame:
    index = usual_index if stored["index"] is None else to_index(stored["index"])
    columns = map(to_index, stored["columns"])
    return pd.DataFrame({column.name: pd.Series(column, index) for column in columns}, index)
