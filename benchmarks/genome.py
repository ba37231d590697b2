"""Packed genotypes: the paper's size, the mice, and a file larger than the process may hold.

python -m benchmarks.genome [--parts paper runs mice disk]

It writes up to 3 GB of temporary files.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import sven_ppl as sv
from benchmarks import linkage
from benchmarks.common import mice, peak_bytes, print_table, seconds, shared

N, P = 3951, 546_034
CAP = 1500 * 10**6


def search(
    genotypes: Any, y: np.ndarray, threads: int = 1, **options: Any
) -> tuple[sv.SpikeSlab, sv.Posterior]:
    """At the settings of the paper's study."""
    model = sv.SpikeSlab(genotypes, y, prior=sv.Bernoulli(1 / genotypes.shape[1]), threads=threads)
    return model, sv.sven(model, temperatures=3, steps=100, threads=threads, **options)


def paper(folder: Path) -> Iterator[list[str]]:
    codes = linkage.binary(N, P)
    words = codes.ravel()[: codes.size // 8 * 8].view(np.uint64)
    plain, gaps = (linkage.write_bed(folder / name, N, P, name == "gaps") for name in ("paper", "gaps"))
    sources: dict[str, Callable[[], sv.Genotypes]] = {
        "0/1, packed in memory": lambda: linkage.as_genotypes(codes, N),
        "0/1/2, from a .bed": lambda: sv.read_plink(plain),
        "the same, 0.8% of calls missing": lambda: sv.read_plink(gaps),
    }
    for name, source in sources.items():
        rows = []
        for seed in range(3):
            y, causal = linkage.trait(source(), seed)
            model, found = search(source(), y)
            read = median(seconds(words.sum) for _ in range(5))
            one, two = (seconds(lambda: search(source(), y, threads)) for threads in (1, 2))  # noqa: B023
            rows.append([one / read, one, one / two, found.map_log_posterior - model.log_posterior(causal)])
        reads, one, gain, ahead = np.array(rows).T
        summary = f"{np.median(reads):.0f} ({reads.min():.0f}–{reads.max():.0f})"
        yield [
            name,
            summary,
            f"{np.median(one):.1f} s",
            f"{np.median(gain):.2f}×",
            f"{(ahead > -1e-6).sum()} of 3",
        ]


def in_own_process(bed: Path, runs: int, cap: int = 0) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.genome", "--child", str(bed), str(runs), str(cap)]
    # Arrow's own allocator reserves a gigabyte that it does not use, which a cap would count.
    environment = os.environ | ({"ARROW_DEFAULT_MEMORY_POOL": "system"} if cap else {})
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment).stdout)


def child(bed: str, runs: str, cap: str) -> None:
    """RLIMIT_DATA counts all that a process allocates, and not the pages of a file that it maps to read."""
    if int(cap):
        resource.setrlimit(resource.RLIMIT_DATA, (int(cap), int(cap)))
    y, causal = linkage.trait(sv.read_plink(bed))
    search(sv.read_plink(bed).subset(markers=slice(100)), y)
    start = time.perf_counter()
    model, found = search(sv.read_plink(bed), y, runs=int(runs))
    result = found.diagnostics | {"seconds": time.perf_counter() - start}
    ahead = found.map_log_posterior - model.log_posterior(causal)
    print(json.dumps(result | {"peak": peak_bytes(), "ahead": ahead}))


def runs(folder: Path) -> Iterator[list[str]]:
    bed = (
        folder / "paper.bed" if (folder / "paper.bed").exists() else linkage.write_bed(folder / "paper", N, P)
    )
    for count in (1, 50):
        found = in_own_process(bed, count)
        yield [count, f"{found['seconds']:.1f} s", found["gram_columns"], f"{found['peak'] / 1e9:.2f} GB"]


def on_one_thread(X: Any, y: np.ndarray) -> sv.Posterior:
    return sv.sven(sv.SpikeSlab(X, y, threads=1), threads=1)


def gram_seconds(X: Any, y: np.ndarray) -> float:
    """Of eight Gram columns: the only part of a search that depends on how X is stored."""
    design = sv.SpikeSlab(X, y).dataset.design
    return median(seconds(partial(design.gram, design.probe(np.arange(8)))) for _ in range(9))


def on_mice() -> Iterator[list[str]]:
    """The files are opened anew each time, and the dense matrix is in memory already."""
    (genotypes, phenotypes), bed = mice(), shared("data/mice/mice.bed")
    for name in ("Obesity.BMI", "Biochem.ALP", "Biochem.HDL"):
        y = phenotypes[name].reindex(genotypes.samples).to_numpy()
        dense, known = np.ascontiguousarray(genotypes.to_numpy()), ~np.isnan(y)
        sources = [(bed, y), (dense, y), (dense[known], y[known])]
        fits = [on_one_thread(*source) for source in sources]
        rounds = [[seconds(partial(on_one_thread, *source)) for source in sources] for _ in range(9)]
        packed, plain, trimmed = np.median(rounds, axis=0)
        gap = abs(fits[0].pip.to_numpy() - fits[1].pip.to_numpy()).max()
        yield [
            name,
            f"{1e3 * packed:.0f} ms",
            f"{gram_seconds(*sources[2]) / gram_seconds(*sources[0]):.1f}×",
            f"{plain / packed:.1f}×",
            f"{trimmed / packed:.1f}×",
            f"{gap:.0e}",
        ]


def disk(folder: Path) -> Iterator[list[str]]:
    for n, p in [(12_500, 50_000), (50_000, 50_000), (12_500, 200_000), (50_000, 200_000)]:
        found = in_own_process(bed := linkage.write_bed(folder / "large", n, p), 1, CAP)
        sizes = f"{n:,} × {p:,}", f"{bed.stat().st_size / 1e9:.2f} GB"
        rate = f"{1e9 * found['seconds'] / n / p:.2f}"
        yield [
            *sizes,
            f"{found['seconds']:.1f} s",
            rate,
            found["gram_columns"],
            "yes" if found["ahead"] > -1e-6 else "no",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["paper", "runs", "mice", "disk"])
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sv.SvenWarning)
    if options.child:
        return child(*options.child)
    with tempfile.TemporaryDirectory() as folder:
        if "paper" in options.parts:
            header = [
                "Genotypes",
                "Reads (range)",
                "Time",
                "Gain from a second thread",
                "Reached the true model's score",
            ]
            print_table(f"{N:,} × {P:,}", header, paper(Path(folder)))
        if "runs" in options.parts:
            print_table(
                "From the .bed", ["Runs", "Time", "Gram columns", "Peak resident memory"], runs(Path(folder))
            )
        if "mice" in options.parts:
            header = [
                "Trait",
                "From PLINK files",
                "Gram columns faster by",
                "Faster than dense float64",
                "Than dense, cut to the rows in use",
                "Largest difference in pip",
            ]
            print_table("The mice", header, on_mice())
        if "disk" in options.parts:
            header = ["n × p", "File", "Time", "ns a call", "Gram columns", "Reached the true model's score"]
            print_table(f"Memory capped at {CAP / 1e9} GB", header, disk(Path(folder)))


if __name__ == "__main__":
    main()
