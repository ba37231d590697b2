"""Kinship matrices, as GEMMA, PLINK and GCTA write them, or as a table with IDs."""

import math
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from sven_ppl.io.cells import NUMBER, is_numeric
from sven_ppl.io.joining import has_real_families, read_id_list
from sven_ppl.io.tables import read_table
from sven_ppl.io.tables.reading import errors_naming, text_lines
from sven_ppl.support.compiled import Floats
from sven_ppl.support.messages import InputError, Kind
from sven_ppl.support.phrases import listing, plural

#: What follows the name that a matrix shares with its file of IDs.
_PACKING = re.compile(r"(\.bin)?(\.gz|\.bz2|\.xz|\.zip)?$")
_GAPS = ("nan", "-nan", "na")


def read_kinship(path: str | os.PathLike[str], *, ids: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Read a kinship matrix for `Kernel`, as GEMMA, PLINK or GCTA writes it.

    The result is square, and is indexed by the samples' IDs if those are known.

    Args:
        path: A text file of a square or a lower triangle, a .bin file of GCTA or PLINK, or a table with IDs.
        ids: A file with a line for each row, which begins with FID and IID, such as a .fam. The default is
            the .id file beside the matrix. GEMMA writes none: its rows are those of the genotypes.
    """
    matrix_file, *beside = kinship_files(path)
    id_file = Path(ids).expanduser() if ids is not None else next(iter(beside), None)
    samples = None if id_file is None else _read_ids(id_file)
    if matrix_file.suffix == ".bin":
        with errors_naming(matrix_file):
            return pd.DataFrame(_read_binary(matrix_file, samples), samples, samples, copy=False)
    with errors_naming(matrix_file):
        values = _read_plain(matrix_file)
    table = _read_as_table(matrix_file) if values is None else pd.DataFrame(values, copy=False)
    if samples is None:
        return table
    if len(samples) != len(table):
        text = f"{id_file} has {plural(len(samples), 'ID')}, but {matrix_file} has {len(table):,} rows."
        raise InputError(Kind.SHAPE, text, " Give the two files of one run.")
    return table.set_axis(samples).set_axis(samples, axis=1)


def kinship_files(path: str | os.PathLike[str]) -> list[Path]:
    """The matrix, and its file of IDs if there is one. As in GCTA, `path` may be their prefix."""
    given = Path(path).expanduser()
    stem = str(given).removesuffix(".id")
    names = [stem, f"{stem}.bin", f"{stem}.grm.bin", f"{stem}.rel"]
    matrix = next((Path(name) for name in names if os.path.isfile(name)), given)
    ids = Path(_PACKING.sub("", str(matrix), count=1) + ".id")
    return [matrix, ids] if ids.is_file() else [matrix]


def _read_ids(path: Path) -> pd.Index:
    """Pairs of family and individual ID, or the latter alone where the families are only placeholders."""
    ids = read_id_list(path)
    if not ids.is_unique:
        raise InputError(Kind.NAMES, f"{path} repeats the IDs {listing(ids[ids.duplicated()])}.")
    return ids if has_real_families(ids) else ids.get_level_values(-1)


def _read_binary(path: Path, samples: pd.Index | None) -> Floats:
    """The size tells a triangle from a square, and single precision from double."""
    if not path.is_file():
        raise InputError(Kind.FILE, "There is no such file. Check the spelling and the working folder.")
    if samples is None:
        raise InputError(Kind.FILE, f"It needs its IDs, in {path.with_suffix('.id').name} beside it.")
    n = len(samples)
    size = path.stat().st_size
    for dtype in ("<f4", "<f8"):
        if size == np.dtype(dtype).itemsize * n * (n + 1) // 2:
            return _from_triangle(np.fromfile(path, dtype))
        if size == np.dtype(dtype).itemsize * n * n:
            return np.fromfile(path, dtype).astype(np.float64).reshape(n, n)
    raise InputError(
        Kind.FILE_FORMAT,
        f"It has {size:,} bytes, but GCTA's matrix of its {plural(n, 'ID')} has {2 * n * (n + 1):,}. "
        "It is cut short, or its .id file is of another run.",
    )


def _from_triangle(cells: np.ndarray) -> Floats:
    """The lower one, row after row."""
    n = math.isqrt(2 * len(cells))
    matrix = np.empty((n, n))
    for i in range(n):
        matrix[i, : i + 1] = matrix[: i + 1, i] = cells[i * (i + 1) // 2 :][: i + 1]
    return matrix


def _read_plain(path: Path) -> Floats | None:
    """Numbers with white space between. None for anything else."""
    try:
        lines = text_lines(path)
    except InputError as error:
        if error.message.kind is Kind.FILE_FORMAT:  # it may be a workbook
            return None
        raise
    rows = []
    for line in lines:
        cells = line.split()
        if not (NUMBER.fullmatch(cells[0]) or cells[0].lower() in _GAPS):
            return None
        try:
            rows.append(np.array(line.replace("NA", "nan").split(), np.float64))
        except ValueError:
            return None
    lengths = [len(row) for row in rows]
    if rows and lengths == list(range(1, len(rows) + 1)):
        return _from_triangle(np.concatenate(rows))
    if set(lengths) != {len(rows)}:
        return None
    matrix = np.array(rows)
    is_lower = not np.triu(matrix, 1).any()  # as PLINK's square0
    return matrix + np.tril(matrix, -1).T if is_lower else matrix


def _read_as_table(path: Path) -> pd.DataFrame:
    """The IDs may head the columns, begin the rows, or both."""
    table = read_table(path)
    has_header = table.attrs["header"]
    if not isinstance(table.index, pd.RangeIndex):
        table.index = table.index.astype(str)
    elif table.shape[1] == len(table) + 1:
        table = read_table(path, text_columns=[0])
        table = table.set_index(table.columns[0])
    elif has_header and table.shape[1] == len(table):
        table.index = table.columns
    if table.shape[1] != len(table):
        raise InputError(
            Kind.SHAPE,
            f"{path} has {plural(len(table), 'row')} of {plural(table.shape[1], 'number')}, but a kinship "
            "matrix is square. Is it cut short? IDs that are numbers need a column of their own, under a "
            "name such as id.",
        )
    if words := [name for name, dtype in table.dtypes.items() if not is_numeric(dtype)]:
        raise InputError(Kind.VALUES, f"{path} has text among its numbers, in the columns {listing(words)}.")
    return table if has_header else table.set_axis(table.index, axis=1)
