"""SVEN's speed, scaling and memory.

python -m benchmarks.search [--parts speed scaling memory] [--no-bravo]
"""

import argparse
import tracemalloc
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import sven_ppl as sv
from benchmarks.common import print_table, seconds
from benchmarks.peers import bravo_seconds


def search(X: Any, y: np.ndarray, threads: int = 1, seed: int = 0, **options: Any) -> sv.Posterior:
    return sv.sven(sv.SpikeSlab(X, y, threads=threads, **options), seed=seed, threads=threads)


def timings(X: np.ndarray, y: np.ndarray, repeats: int) -> tuple[float, float, float]:
    """Median seconds of a pass, and of a search on one and two threads. They take turns, against drift."""
    search(X, y)
    rows = []
    for seed in range(repeats):
        with threadpool_limits(1):
            one_pass = median(seconds(lambda: y @ X) for _ in range(3))
        rows.append([one_pass, *(seconds(lambda: search(X, y, threads, seed)) for threads in (1, 2))])  # noqa: B023
    return tuple(np.median(rows, axis=0))


def speed(with_bravo: bool) -> Iterator[list[str]]:
    for design in sv.datasets.DESIGNS:
        data = [sv.datasets.simulate(design, n_test=0, seed=seed) for seed in range(5)]
        times = np.array([timings(one.X, one.y, 7) for one in data])
        passes, peer = times[:, 1] / times[:, 0], bravo_seconds(data[0].X, data[0].y) if with_bravo else None
        yield [
            design,
            f"{np.median(passes):.1f} ({passes.min():.1f}–{passes.max():.1f})",
            f"{1e3 * np.median(times[:, 1]):.0f} ms",
            f"{np.median(times[:, 1] / times[:, 2]):.2f}×",
            *([f"{peer:.0f} s", f"{peer / times[0, 1]:,.0f}×"] if peer else ["", ""]),
        ]


def scaling() -> Iterator[list[str]]:
    first = None
    for n, p in [(400, 20_000), (400, 200_000), (4000, 20_000)]:
        data = sv.datasets.simulate("independent", n=n, p=p, n_test=0)
        one_pass, one, two = timings(data.X, data.y, 5)
        first = first or one
        yield [
            f"{n:,} × {p:,}",
            f"{1e3 * one:.0f} ms",
            f"{one / first:.1f}×",
            f"{one / one_pass:.1f}",
            f"{one / two:.2f}×",
        ]


def memory() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    for n, p in [(1000, 20_000), (10_000, 20_000), (1000, 200_000)]:
        bits = rng.integers(20, size=(n, p), dtype=np.int8) == 0
        y = bits[:, :5] @ np.full(5, 3.0) + rng.normal(size=n)
        row = [f"{n:,} × {p:,}"]
        for store in (np.float64, np.float32, np.int8, sparse.csr_array, sparse.csc_array):
            X = (
                np.array(bits, store, order="F" if store is np.float32 else "C")
                if hasattr(store, "itemsize")
                else store(bits)
            )
            search(X[:, :100], y)
            tracemalloc.start()
            cached = search(X, y).diagnostics["gram_columns"] * 8 * p
            row.append(f"{(tracemalloc.get_traced_memory()[1] - cached) / 1e6:.1f}")
            tracemalloc.stop()
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["speed", "scaling", "memory"])
    parser.add_argument("--no-bravo", action="store_true")
    options = parser.parse_args()
    if "speed" in options.parts:
        header = ["Design", "Passes (range)", "Time", "Gain from a second thread", "bravo", "Faster by"]
        print_table("Building the model and searching", header, speed(not options.no_bravo))
    if "scaling" in options.parts:
        print_table("Scaling", ["n × p", "Time", "Growth", "Passes", "Gain from a second thread"], scaling())
    if "memory" in options.parts:
        header = ["n × p", "float64", "float32, Fortran", "int8", "CSR", "CSC"]
        print_table("Peak MB beyond X and the Gram cache", header, memory())


if __name__ == "__main__":
    main()
