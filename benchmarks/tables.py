"""Time `read_table` on a wide CSV file against the parsers of pandas, PyArrow and Polars.

Run with `python -m benchmarks.tables`. Each parser has its default options and threads.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.csv

from sven_ppl.io.tables import read_table

READERS: dict[str, Callable[[Path], object]] = {
    "read_table": read_table,
    "pandas": pd.read_csv,
    "PyArrow": pyarrow.csv.read_csv,
    "Polars": pl.read_csv,
}


def write_table(path: Path, values: np.ndarray, spelling: str, *, with_text: bool = False) -> Path:
    """A CSV file with `values` in the format `spelling`, and empty cells for NaN."""
    columns = values.shape[1]
    names = [f"x{j}" for j in range(columns)]
    formats = [spelling] * columns
    if with_text:
        names.insert(0, "site")
        formats.insert(0, "north")
    template = ",".join(formats)
    lines = [(template % tuple(row.tolist())).replace("nan", "") for row in values]
    path.write_text("\n".join([",".join(names), *lines, ""]))
    return path


def write_tables(folder: Path, rows: int, columns: int) -> dict[str, Path]:
    """A file for each kind of cell."""
    rng = np.random.default_rng(0)
    decimals = rng.normal(size=(rows, columns))
    gappy = np.where(rng.random(decimals.shape) < 0.01, np.nan, decimals)
    genotypes = rng.integers(3, size=decimals.shape)
    return {
        "Genotypes 0, 1, 2": write_table(folder / "genotypes.csv", genotypes, "%d"),
        "6 decimals": write_table(folder / "short.csv", decimals, "%.6f"),
        "17 digits": write_table(folder / "long.csv", decimals, "%.17g"),
        "6 decimals, a text column, 1% empty": write_table(
            folder / "mixed.csv", gappy, "%.6f", with_text=True
        ),
    }


def best_seconds(path: Path, repeats: int) -> dict[str, float]:
    """The readers take turns, so that a busy moment on the machine does not fall on one of them."""
    best = dict.fromkeys(READERS, np.inf)
    for _ in range(repeats):
        for name, reader in READERS.items():
            start = time.perf_counter()
            reader(path)
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def main(rows: int = 400, columns: int = 20_000, repeats: int = 3) -> None:
    print(f"{rows:,} rows by {columns:,} columns, best of {repeats}. In brackets: time over read_table's.\n")
    print("| Cells | MB | " + " | ".join(READERS) + " |")
    print("|---|" + "---:|" * (len(READERS) + 1))
    with tempfile.TemporaryDirectory() as folder:
        for kind, path in write_tables(Path(folder), rows, columns).items():
            seconds = best_seconds(path, repeats)
            times = [f"{value:.2f} s ({value / seconds['read_table']:.2f})" for value in seconds.values()]
            print(f"| {kind} | {path.stat().st_size / 1e6:.0f} | " + " | ".join(times) + " |", flush=True)


if __name__ == "__main__":
    main()
