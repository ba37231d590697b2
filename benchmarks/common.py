"""What the benchmarks share: data, timing and tables."""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sven_ppl as sv

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
RESULTS = ROOT / "benchmarks" / "results"


def shared(relative: str) -> Path:
    if not (SHARED / relative).exists():
        raise SystemExit(f"This benchmark needs ../shared/{relative}, which is absent.")
    return SHARED / relative


def reference(name: str) -> Any:
    return json.loads(shared(f"reference/{name}.json").read_text())


def wheat() -> tuple[pd.DataFrame, pd.Series]:
    table = pd.read_csv(shared("data/wheat.csv.gz"))
    return table.drop(columns="yield").astype(float), table["yield"]


def mice() -> tuple[sv.Genotypes, pd.DataFrame]:
    """The genotypes, and the phenotypes by ID."""
    phenotypes = pd.read_csv(shared("data/mice/phenotypes.csv"), dtype={"SUBJECT.NAME": str})
    return sv.read_plink(shared("data/mice/mice.bed")), phenotypes.set_index("SUBJECT.NAME")


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_bytes() -> int:
    """The most memory that this process has held, mapped files included."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return 1024 * int(line.split()[1])


def share(events: np.ndarray) -> str:
    """With its standard error."""
    rate = events.mean()
    return f"{rate:.1%} ± {np.sqrt(rate * (1 - rate) / len(events)):.1%}"


def mean_and_error(values: Any, digits: int = 2) -> str:
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.{digits}f}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """In Markdown, as the docs have it. Rows are printed as they come, and the whole table is returned."""
    lines = [f"| {' | '.join(header)} |", f"|{'---|' * len(header)}"]
    print(f"\n{title}\n", *lines, sep="\n", flush=True)
    for row in rows:
        lines.append(f"| {' | '.join(map(str, row))} |")
        print(lines[-1], flush=True)
    return "\n".join(lines)


def run_parts(parts: dict[str, Any], description: str | None) -> None:
    """The command line of a benchmark. Each part is a function of a count, its usual count, and a header."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--parts", nargs="+", default=list(parts), choices=list(parts))
    parser.add_argument("--count", type=int, help="of data sets, in place of each part's own")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sv.SvenWarning)
    for name in options.parts:
        rows, count, header = parts[name]
        print_table(name, header, rows(options.count or count))
