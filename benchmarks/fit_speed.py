"""How long `fit` takes on one thread, building the model included, beside another checkout.

python -m benchmarks.fit_speed [--cases HDL human ...] [--beside CHECKOUT] [--seeds 3]
"""

import argparse
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sven_ppl as sv
from benchmarks.cases import CASES, Case
from benchmarks.common import ROOT, peak_bytes, print_table, seconds

#: Imports the package from a checkout, and the benchmarks from this one.
CHILD = """
import sys
sys.path.insert(0, sys.argv[1])
import sven_ppl
sys.path.pop(0)
from benchmarks.fit_speed import child
child(sys.argv[2], int(sys.argv[3]))
"""


def load_compiled_code() -> None:
    calls = np.random.default_rng(0).integers(3, size=(60, 2000)).astype(np.float64)
    gaps = np.where(np.eye(*calls.shape), np.nan, calls)
    for X in (calls, np.asfortranarray(calls), sv.Genotypes.from_array(gaps)):
        sv.fit(sv.SpikeSlab(X, 9 * calls[:, 0] + np.arange(60) % 3), budget=0.002)


def run(backend: Any, case: Case, seed: int) -> tuple[float, sv.Posterior]:
    found = []
    time = seconds(lambda: found.append(backend(sv.SpikeSlab(*case, threads=1), seed=seed, threads=1)))
    return time, found[0]


def pass_seconds(case: Case) -> float:
    with threadpool_limits(1):
        return median(seconds(lambda: case.y @ case.X) for _ in range(9))


def measure(case: Case, seed: int) -> dict[str, float]:
    search, _ = run(sv.sven, case, seed)
    time, found = run(sv.fit, case, seed)
    return {
        "seconds": time,
        "searches": time / search,
        "passes": time / pass_seconds(case) if isinstance(case.X, np.ndarray) else np.nan,
        "converged": bool(found.converged),
        "error": found.pip_error.max(),
    }


def child(name: str, seeds: int) -> None:
    warnings.simplefilter("ignore", sv.SvenWarning)
    case = CASES[name]()
    load_compiled_code()
    runs = [] if case is None else [measure(case, seed) for seed in range(seeds)]
    print(json.dumps({"runs": runs, "peak": peak_bytes()}))


def in_own_process(checkout: Path, name: str, seeds: int) -> Any:
    command = [sys.executable, "-c", CHILD, str(checkout), name, str(seeds)]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT, env=environment)
    return json.loads(done.stdout.splitlines()[-1])


def summary(runs: list[dict[str, float]]) -> list[str]:
    """The median time, the largest error, and how many converged."""
    time = median(run["seconds"] for run in runs)
    converged = sum(run["converged"] for run in runs)
    return [f"{time:.3g} s", f"{max(run['error'] for run in runs):.4f}", f"{converged} of {len(runs)}"]


def rows(names: list[str], seeds: int, beside: Path | None) -> Iterator[list[str]]:
    for name in names:
        ours = in_own_process(ROOT, name, seeds)
        if not ours["runs"]:
            continue
        passes, searches = (median(run[key] for run in ours["runs"]) for key in ("passes", "searches"))
        yield [
            name,
            *summary(ours["runs"]),
            "" if np.isnan(passes) else f"{passes:,.0f}",
            f"{searches:.1f}",
            f"{ours['peak'] / 1e9:.1f} GB",
            ", ".join(summary(in_own_process(beside, name, 1)["runs"])) if beside else "",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--beside", type=Path, help="a checkout of another release, which gets one seed")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    header = [
        "Data",
        "Time",
        "Largest error",
        "Converged",
        "Passes",
        "Searches",
        "Peak memory",
        "Other",
    ]
    print_table("`fit`", header, rows(options.cases, options.seeds, options.beside))


if __name__ == "__main__":
    main()
