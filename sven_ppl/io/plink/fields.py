"""The text files of a set, which have six fields a line and no header."""

import codecs
import csv
from pathlib import Path

import numpy as np
import pandas as pd

from sven_ppl.support.messages import InputError, Kind


def read_fields(path: Path, names: list[str]) -> pd.DataFrame:
    """A column of text for each of `names`."""
    try:
        table = _read_tab_separated(path, names)
        if table is None:
            table = _read_any_spacing(path)
    except (OSError, ValueError) as error:
        raise InputError(
            Kind.FILE_FORMAT, f"{path} is not a PLINK {path.suffix} file: {str(error).strip()}."
        ) from None
    short_rows = np.flatnonzero(table.iloc[:, -1] == "")
    if table.shape[1] != len(names) or len(short_rows):
        line = short_rows[0] + 1 if len(short_rows) else 1
        raise InputError(
            Kind.FILE_FORMAT,
            f"{path}, line {line}: a {path.suffix} file has six fields ({', '.join(names)}).",
        )
    return table.set_axis(names, axis=1)


def _read_tab_separated(path: Path, names: list[str]) -> pd.DataFrame | None:
    """The fast way, for the files that PLINK itself writes: UTF-8, tabs, and no other white space."""
    # Slow to import, and every fit imports this module.
    import pyarrow
    from pyarrow import csv as arrow_csv

    raw = path.read_bytes()
    if b" " in raw or b"\0" in raw or b"\t\t" in raw:
        return None
    try:
        table = arrow_csv.read_csv(
            pyarrow.py_buffer(raw),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter="\t", quote_char=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    return table.to_pandas(use_threads=False)


def _read_any_spacing(path: Path) -> pd.DataFrame:
    return pd.read_csv(
        path,
        sep=r"\s+",
        header=None,
        encoding=_encoding(path),
        dtype=str,
        na_filter=False,
        quoting=csv.QUOTE_NONE,
    )


def _encoding(path: Path) -> str:
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    try:
        raw.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"
