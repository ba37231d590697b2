"""Coverage and width of prediction intervals, and the memory that many of them take.

python -m benchmarks.intervals [--parts simulated real memory] [--replicates 50] [--method sven]
"""

import argparse
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.special import stdtrit
from threadpoolctl import threadpool_limits

import sven_ppl as sv
from benchmarks import common
from sven_ppl.datasets import DESIGNS, Simulation, simulate
from sven_ppl.support.compiled import Floats

KINDS = ("z", "mc", "exact")
LEVELS = (0.9, 0.95)
CASES = [(level, kind) for level in LEVELS for kind in KINDS]
HEADER = [*(f"{level:.0%} {kind}" for level, kind in CASES), "Width of 95% z, mc, exact"]
PARTS, FOLDS = ("simulated", "real", "memory"), 5

Backend = Callable[[sv.SpikeSlab], sv.Posterior]


def assess(posterior: sv.Posterior, X: Any, y: Floats, seed: int) -> Floats:
    """For each case and row: whether the interval covers, and its width."""
    tables = (posterior.predict(X, interval=kind, level=level, seed=seed) for level, kind in CASES)
    return np.array([[(t["lower"] <= y) & (y <= t["upper"]), t["upper"] - t["lower"]] for t in tables])


def cells(units: Floats) -> list[str]:
    """The last axis holds independent units: replicates, or rows."""
    mean, error = units.mean(axis=-1), units.std(axis=-1, ddof=1) / np.sqrt(units.shape[-1])
    coverage = [f"{100 * m:.1f} ± {100 * e:.1f}" for m, e in zip(mean[:, 0], error[:, 0], strict=True)]
    return [*coverage, ", ".join(f"{width:#.3g}" for width in mean[-len(KINDS) :, 1])]


def control(data: Simulation) -> list[float]:
    """Coverage of the least-squares t interval of the true model, which is exact but for sampling error."""
    old, new = (np.column_stack([np.ones(len(X)), X[:, data.support]]) for X in (data.X, data.X_test))
    solver, dof = np.linalg.pinv(old), len(old) - old.shape[1]
    variance = np.sum((data.y - old @ (solver @ data.y)) ** 2) / dof * (1 + ((new @ solver) ** 2).sum(axis=1))
    t = (data.y_test - new @ (solver @ data.y)) / np.sqrt(variance)
    return [np.mean(abs(t) <= stdtrit(dof, (1 + level) / 2)) for level in LEVELS]


def simulated(backend: Backend, replicates: int) -> Iterator[list[Any]]:
    # With 40 rows the model itself is in doubt, so the mixture is far from one normal distribution.
    for number, (design, n) in enumerate([*((design, 400) for design in DESIGNS), ("independent", 40)]):
        units, controls = [], []
        for seed in range(10**6 * number, 10**6 * number + replicates):
            data = simulate(design, n=n, p=2000, n_test=200, seed=seed)
            posterior = backend(sv.SpikeSlab(data.X, data.y))
            units.append(assess(posterior, data.X_test, data.y_test, seed).mean(axis=-1))
            controls.append(control(data))
        yield [
            design,
            n,
            *cells(np.stack(units, axis=-1)),
            ", ".join(f"{100 * share:.1f}" for share in np.mean(controls, axis=0)),
        ]


def real(backend: Backend) -> Iterator[list[Any]]:
    markers, grain = common.wheat()
    genotypes, phenotypes = common.mice()
    problems = {"Wheat yield": (sv.Genotypes.from_array(markers), grain.to_numpy())}
    for trait in "Biochem.HDL", "Obesity.BMI":
        y = phenotypes[trait].reindex(genotypes.samples).to_numpy()
        problems[f"Mice {trait}"] = genotypes.subset(samples=~np.isnan(y)), y[~np.isnan(y)]
    for name, (X, y) in problems.items():
        fold, parts, errors = np.random.default_rng(0).permutation(len(y)) % FOLDS, [], np.empty(len(y))
        for k in range(FOLDS):
            posterior = backend(sv.SpikeSlab(X.subset(samples=fold != k), y[fold != k]))
            new, observed = X.subset(samples=fold == k), y[fold == k]
            parts.append(assess(posterior, new, observed, k))
            errors[fold == k] = observed - posterior.predict(new, interval=None)["mean"]
        yield [
            name,
            f"{len(y):,}",
            *cells(np.concatenate(parts, axis=-1)),
            f"{1 - np.mean(errors**2) / y.var():.2f}",
        ]


def memory(rows: int = 10_000) -> Iterator[list[Any]]:
    X, y = common.wheat()
    # A diffuse posterior, so that every draw is another model.
    model = sv.SpikeSlab(X.to_numpy(), y, prior=sv.Bernoulli(expected_size=10), slab=sv.Ridge(100))
    posterior = sv.metropolis(model, chains=1, steps=1_000_000, thin=1000)
    models = posterior.top_models(None).query("weight > 0")["features"]
    used = sorted(set().union(*models))
    # A missing value that is read is an error, so the other columns are shown to stay unread.
    new = np.full((rows, X.shape[1]), np.nan, np.float32)
    new[:, used] = X.to_numpy()[:, used][np.arange(rows) % len(X)]
    for kind in KINDS:
        posterior.predict(new[:1], interval=kind)  # loads the compiled kernel
        tracemalloc.start()
        elapsed = common.seconds(partial(posterior.predict, new, interval=kind))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [
            kind,
            f"{rows:,}",
            f"{len(models):,}",
            f"{len(used):,} of {X.shape[1]:,}",
            f"{peak / 1e6:.0f}",
            f"{elapsed:.1f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--method", choices=("sven", "fit"), default="sven")
    arguments = parser.parse_args()
    backend = getattr(sv, arguments.method)
    if "simulated" in arguments.parts:
        title = f"Coverage in %, over {arguments.replicates} data sets with p = 2,000 and 200 test rows"
        common.print_table(
            title, ["Design", "n", *HEADER, "Control"], simulated(backend, arguments.replicates)
        )
    if "real" in arguments.parts:
        title = f"Coverage in % of held-out rows, in {FOLDS} folds"
        common.print_table(title, ["Data", "Rows", *HEADER, "R²"], real(backend))
    if "memory" in arguments.parts:
        header = ["Interval", "Rows", "Models", "Columns read", "Peak MB", "Seconds"]
        common.print_table("Memory allocated by one call of predict", header, memory())


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=sv.SvenWarning):
        main()
