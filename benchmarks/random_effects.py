"""Random effects: credible sets among relatives, prediction beside GBLUP, and cost at large sizes.

python -m benchmarks.random_effects [--parts sets prediction traits errors genome groups] [--count 40]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, optimize
from threadpoolctl import threadpool_limits

import sven_ppl as sv
from benchmarks import linkage
from benchmarks.accuracy import spread_over_error
from benchmarks.calibration import Answers, coverage
from benchmarks.cases import GENOME, mouse_traits, table
from benchmarks.common import mice, peak_bytes, print_table, seconds, share
from benchmarks.learning import FOLDS, standardised

#: Sets and predictions need no finer probabilities.
ROUGH = 0.05
#: XX' is timed on so many columns, as its time is proportional to their number.
TIMED_COLUMNS = 20_000


def sets(count: int) -> Iterator[list[str]]:
    """Three causal markers of 4% each, on a background of 40% from all markers."""
    genotypes = mice()[0]
    X = standardised(genotypes.to_numpy())
    n, p = X.shape
    truth = np.zeros((count, p), bool)
    found: dict[str, list[Any]] = {"`Polygenic()`": [], "No random effect": []}
    for seed in range(count):
        rng = np.random.default_rng(seed)
        causal = rng.choice(p, 3, replace=False)
        truth[seed, causal] = True
        background = X @ rng.normal(size=p)
        y = 0.2 * X[:, causal] @ rng.choice([-1, 1], 3) + 0.4**0.5 * background / background.std()
        y += 0.48**0.5 * rng.normal(size=n)
        for own, random in zip(found.values(), (sv.Polygenic(), None), strict=True):
            fit = sv.fit(sv.SpikeSlab(genotypes, y, random=random), seed=seed, tolerance=ROUGH, checks=False)
            own.append([fit.pip.index.get_indexer(one) for one in fit.credible_sets()["features"]])
    yield from coverage({name: Answers(np.empty(0), own) for name, own in found.items()}, truth)


def gblup(X: np.ndarray, y: np.ndarray, X_new: np.ndarray) -> np.ndarray:
    """By restricted maximum likelihood, without the package."""
    varying = X.std(axis=0) > 0
    Z, Z_new = (
        (one[:, varying] - X[:, varying].mean(axis=0)) / X[:, varying].std(axis=0) for one in (X, X_new)
    )
    values, vectors = linalg.eigh(Z @ Z.T / Z.shape[1], driver="evd")
    rotated = vectors.T @ (y - y.mean())

    def cost(log_ratio: float) -> float:
        variances = 1 + np.exp(log_ratio) * values
        return np.log(variances).sum() + (len(y) - 1) * np.log(rotated**2 @ (1 / variances))

    ratio = np.exp(optimize.minimize_scalar(cost, bounds=(-10, 10)).x)
    return y.mean() + Z_new @ (Z.T @ (vectors @ (ratio * rotated / (1 + ratio * values)))) / Z.shape[1]


def cross_validated(X: np.ndarray, y: np.ndarray, packed: bool) -> tuple[float, float, np.ndarray]:
    """Our R², that of GBLUP, and whether each row lies in its 90% interval."""
    ours = np.empty((len(y), 3))
    peer = np.empty(len(y))
    stored = sv.Genotypes.from_array if packed else np.asarray
    for fold in range(FOLDS):
        held = np.arange(len(y)) % FOLDS == fold
        model = sv.SpikeSlab(stored(X[~held]), y[~held], random=sv.Polygenic())
        fit = sv.fit(model, tolerance=ROUGH, checks=False)
        ours[held] = fit.predict(X[held], level=0.9)[["mean", "lower", "upper"]]
        peer[held] = gblup(X[~held], y[~held], X[held])
    mean, lower, upper = ours.T
    own, other = (1 - np.mean((y - predicted) ** 2) / y.var() for predicted in (mean, peer))
    return own, other, (lower < y) & (y < upper)


def _prediction_rows(problems: Iterator[tuple[str, np.ndarray, np.ndarray, bool]]) -> Iterator[list[str]]:
    results = []
    for name, X, y, packed in problems:
        own, other, covered = cross_validated(X, y, packed)
        results.append((own, other, covered))
        yield [name, f"{own:.3f}", f"{other:.3f}", share(covered)]
    owns, others, all_covered = zip(*results, strict=True)
    yield ["All", f"{np.mean(owns):.3f}", f"{np.mean(others):.3f}", share(np.concatenate(all_covered))]


def prediction(_: int) -> Iterator[list[str]]:
    targets = {"eye": "TRIM32", "riboflavin": "production", "wheat": "yield"}
    problems = [(name, *table(name, target), False) for name, target in targets.items()]
    rows, y = mouse_traits()["Biochem.HDL"]
    yield from _prediction_rows(iter([*problems, ("HDL", mice()[0].to_numpy()[rows], y, True)]))


def traits(_: int) -> Iterator[list[str]]:
    X = mice()[0].to_numpy()
    yield from _prediction_rows((name, X[rows], y, True) for name, (rows, y) in mouse_traits().items())


def errors(count: int) -> Iterator[list[str]]:
    """Whether `pip_error` is the spread of the probabilities across seeds."""
    genotypes, phenotypes = mice()
    for name in ("Biochem.HDL", "Biochem.ALP"):
        model = sv.SpikeSlab(genotypes, phenotypes[name], random=sv.Polygenic())
        fits = [sv.fit(model, seed=seed, checks=False) for seed in range(count)]
        yield [name, f"{sum(bool(fit.converged) for fit in fits)} of {count}", spread_over_error(fits)]


def _in_own_process(*arguments: str) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.random_effects", "--child", *arguments]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def child(work: str, argument: str) -> None:
    """One fit on one thread, after a small one of its kind."""
    rng = np.random.default_rng(0)
    if work == "genome":
        X: Any = sv.read_plink(argument)
        y, _ = linkage.trait(X)
        small = X.subset(samples=slice(200), markers=slice(2000))
        y += 0.6 * y.std() * standardised(X.subset(markers=slice(0, None, 300)).to_numpy().sum(axis=1))
        random: Any = sv.Polygenic()
    else:
        X = rng.standard_normal((200_000, int(argument)), np.float32)
        labels = rng.integers(20_000, size=len(X))
        y = 0.03 * X[:, :5].sum(axis=1) + rng.normal(size=20_000)[labels] + rng.normal(size=len(X))
        small = X[:200, :40]
        random = sv.Grouped(labels) if work == "grouped" else None
    for effect in (sv.Polygenic(), None):
        sv.fit(sv.SpikeSlab(small, y[:200], random=effect, learn=True), budget=0.001)
    fits = []
    time = seconds(
        lambda: fits.append(sv.fit(sv.SpikeSlab(X, y, random=random, learn=True, threads=1), threads=1))
    )
    print(json.dumps({"seconds": time, "peak": peak_bytes(), "converged": fits[0].converged}))


def genome(_: int) -> Iterator[list[str]]:
    n, p = GENOME
    columns = np.random.default_rng(0).standard_normal((n, TIMED_COLUMNS), np.float32)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        before = [seconds(lambda: columns @ columns.T) for _ in range(3)]
        found = _in_own_process("genome", str(linkage.write_bed(Path(folder) / "genome", n, p)))
        after = [seconds(lambda: columns @ columns.T) for _ in range(3)]
    blas = np.median(before + after) * p / TIMED_COLUMNS
    times = [f"{found['seconds']:.0f} s", f"{blas:.0f} s", f"{found['seconds'] / blas:.1f}×"]
    yield [*times, f"{found['peak'] / 1e9:.1f} GB", found["converged"]]


def groups(_: int) -> Iterator[list[str]]:
    """200,000 rows in 20,000 groups, beside the same data without the effect. Both learn their priors."""
    for width in ("100", "1000"):
        plain, grouped = (_in_own_process(work, width) for work in ("plain", "grouped"))
        ratios = [f"{grouped[key] / plain[key]:.1f}×" for key in ("seconds", "peak")]
        yield [width, f"{grouped['seconds']:.1f} s", f"{grouped['peak'] / 1e9:.1f} GB", *ratios]


_PREDICTION = ["Data", "R²", "R² of GBLUP", "In the 90% interval"]
#: Each part's function, its number of data sets or seeds, and its header.
PARTS: dict[str, tuple[Callable[[int], Iterator[list[str]]], int, list[str]]] = {
    "sets": (sets, 40, ["Model", "Sets", "Coverage", "Size: median, mean", "Power"]),
    "prediction": (prediction, 1, _PREDICTION),
    "traits": (traits, 1, _PREDICTION),
    "errors": (errors, 10, ["Data", "Converged", "Spread / error"]),
    "genome": (genome, 1, ["Time", "XX' in float32", "Ratio", "Peak memory", "Converged"]),
    "groups": (groups, 1, ["Features", "Time", "Peak memory", "Time over plain", "Memory over plain"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=list(PARTS))
    parser.add_argument("--count", type=int, help="of data sets or seeds, in place of each part's own")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sv.SvenWarning)
    if options.child:
        return child(*options.child)
    for name in options.parts:
        rows, count, header = PARTS[name]
        print_table(name, header, rows(options.count or count))


if __name__ == "__main__":
    main()
