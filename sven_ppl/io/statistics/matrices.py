"""A square matrix of LD, from a file."""

import os
from pathlib import Path

import pandas as pd

from sven_ppl.io.arrays import opened
from sven_ppl.io.kinship import read_kinship
from sven_ppl.io.tables.reading import errors_naming, text_lines
from sven_ppl.support.messages import InputError, Kind


def read_ld(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Text as PLINK writes it, a table with names, or a .npy file.

    PLINK 2 lists the markers in a .vars file.
    """
    given = Path(path).expanduser()
    matrix = pd.DataFrame(opened(given)[:]) if given.suffix == ".npy" else read_kinship(given)
    beside = Path(f"{given}.vars")
    if not beside.is_file():
        return matrix
    with errors_naming(beside):
        names = [line.strip() for line in text_lines(beside)]
        if len(names) != len(matrix):
            raise InputError(
                Kind.SHAPE, f"It has {len(names):,} names, and the matrix has {len(matrix):,} rows."
            )
    return matrix.set_axis(names).set_axis(names, axis=1)
