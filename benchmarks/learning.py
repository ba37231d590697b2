"""Learned priors and the checks of the model: calibration, cost and false alarms.

python -m benchmarks.learning [--parts ranks cost alarms background tails] [--count 200]
"""

from collections.abc import Callable, Iterator
from statistics import median

import numpy as np
import pandas as pd
from scipy import stats

import sven_ppl as sv
from benchmarks.cases import CASES, human_markers
from benchmarks.common import mice, run_parts, seconds, share
from benchmarks.fit_speed import load_compiled_code
from sven_ppl.posterior.checks.running import run_checks
from sven_ppl.support.threads import use_threads

FOLDS = 5
RANK_BINS = 10
#: HDL's learned posterior has some forty features, and takes minutes at the default tolerance.
COST_TOLERANCES = {"independent": 0.01, "human": 0.01, "wheat": 0.01, "riboflavin": 0.01, "HDL": 0.04}


def standardised(X: np.ndarray) -> np.ndarray:
    return (X - X.mean(axis=0)) / X.std(axis=0)


def from_the_prior(
    X: np.ndarray, w: float, precision: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """y, and the coefficients of the standardised columns. No probability depends on σ, which is 1."""
    beta = (rng.random(X.shape[1]) < w) * rng.normal(size=X.shape[1]) / np.sqrt(precision)
    return standardised(X) @ beta + rng.normal(size=len(X)), beta


def from_learned_priors(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
    n, p = X.shape
    w = rng.beta(1, p)
    precision = stats.loguniform(1e-4, n / 4).rvs(random_state=rng)
    y, beta = from_the_prior(X, w, precision, rng)
    return y, {"precision": precision, "w": w, "size": np.count_nonzero(beta), "effect": abs(beta).sum()}


def ranks(count: int) -> Iterator[list[str]]:
    """Simulation-based calibration (Talts et al., 2018): the truth's rank among the draws is uniform."""
    X = human_markers()[:150, :300:5]
    X = X[:, X.std(axis=0) > 0]
    found = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        y, truth = from_learned_priors(X, rng)
        draws = (
            sv.fit(sv.SpikeSlab(X, y, learn=True), seed=seed).to_arviz(rows=0, draws=100, seed=seed).posterior
        )
        draws["effect"] = (abs(draws["beta"]) * X.std(axis=0)).sum("feature") / draws["sigma"]
        found.append(
            {
                name: float((draws[name] < value).mean() + rng.random() * (draws[name] == value).mean())
                for name, value in truth.items()
            }
        )
    for name, values in pd.DataFrame(found).items():
        counts, _ = np.histogram(values, RANK_BINS, (0, 1))
        yield [str(name), f"{stats.chisquare(counts).pvalue:.2f}", share(abs(values.to_numpy() - 0.5) < 0.45)]


def cost(_: int) -> Iterator[list[str]]:
    """On one thread, the median of three seeds. The learned values are the medians of λ and w."""
    load_compiled_code()
    for name, tolerance in COST_TOLERANCES.items():
        case = CASES[name]()
        assert case is not None
        learning = sv.SpikeSlab(*case, learn=True)
        learned = [sv.fit(learning, tolerance=tolerance, seed=seed, threads=1) for seed in range(3)]
        precision, w = learned[0].hyperparameters["median"]
        held = sv.SpikeSlab(*case, prior=sv.Bernoulli(w), slab=sv.Ridge(precision))
        fixed = [sv.fit(held, tolerance=tolerance, seed=seed, threads=1) for seed in range(3)]
        times = [median(fit.seconds for fit in fits) for fits in (learned, fixed)]
        default = sv.fit(sv.SpikeSlab(*case), threads=1)
        shares = [median(_share_of_checks(fit) for _ in range(3)) for fit in (learned[0], default)]
        yield [name, f"{times[0]:.3g} s", f"{times[0] / times[1]:.2f}", *(f"{part:.1%}" for part in shares)]


def _share_of_checks(fit: sv.Posterior) -> float:
    with use_threads(1):
        return seconds(lambda: run_checks(fit._record, fit._required_problem(None))) / fit.seconds


def alarms(count: int) -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    rare = rng.binomial(2, rng.uniform(0.003, 0.02, 500), (500, 500))
    designs = {
        "200 × 10, normal": rng.normal(size=(200, 10)),
        "200 × 1,000, normal": rng.normal(size=(200, 1000)),
        "Linked markers": human_markers(),
        "Rare markers": rare[:, rare.std(axis=0) > 0],
    }
    for name, X in designs.items():
        w = 3 / X.shape[1]
        fixed = []
        learned = []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            y, _ = from_the_prior(X, w, 25, rng)
            fixed.append(_failures(sv.SpikeSlab(X, y, prior=sv.Bernoulli(w), slab=sv.Ridge(25)), seed))
            learned.append(_failures(sv.SpikeSlab(X, from_learned_priors(X, rng)[0], learn=True), seed))
        by_check = pd.DataFrame(fixed + learned).sum()
        causes = ", ".join(f"{check} {total}" for check, total in by_check.items() if total)
        yield [name, *(share(np.any(failures, axis=1)) for failures in (fixed, learned)), causes]


def _failures(model: sv.SpikeSlab, seed: int) -> pd.Series:
    """The checks need no fine probabilities."""
    return ~sv.fit(model, seed=seed, tolerance=0.03).checks["passed"]


def background(count: int) -> Iterator[list[str]]:
    """A trait is half polygenic, or has only three causal markers of 4% each."""
    genotypes = mice()[0].subset(samples=slice(900))
    X = genotypes.to_numpy()
    X = standardised(X[:, X.std(axis=0) > 0])
    caught = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        polygenic = X @ rng.normal(size=X.shape[1])
        sparse = 0.2 * X[:, rng.choice(X.shape[1], 3)].sum(axis=1)
        traits = (
            polygenic / polygenic.std() + rng.normal(size=len(X)),
            sparse + rng.normal(0, 0.88**0.5, len(X)),
        )
        fits = [sv.fit(sv.SpikeSlab(genotypes, y), seed=seed, tolerance=0.1) for y in traits]
        caught.append([not fit.checks.loc["background", "passed"] for fit in fits])
    yield [share(column) for column in np.array(caught).T]


def tails(count: int) -> Iterator[list[str]]:
    noises: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
        "Normal": lambda rng: rng.normal(size=1500),
        "t with 5 degrees of freedom": lambda rng: rng.standard_t(5, 1500),
        "t with 3": lambda rng: rng.standard_t(3, 1500),
        "Lognormal": lambda rng: rng.lognormal(size=1500),
        "Counts of mean 0.3": lambda rng: rng.poisson(0.3, 1500),
        "2% cases": lambda rng: rng.random(1500) < 0.02,
    }
    for name, noise in noises.items():
        rows = []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            X = sv.Genotypes.from_array(rng.binomial(2, rng.uniform(0.0005, 0.01, 2000), (1500, 2000)))
            fit = sv.fit(sv.SpikeSlab(X, noise(rng), learn=bool(seed % 2)), seed=seed, tolerance=0.03)
            has_hit = fit.pip.max() > 0.9
            rows.append([has_hit, has_hit and fit.checks["passed"].all()])
        yield [name, *(f"{total} of {count}" for total in np.sum(rows, axis=0))]


#: Each part's function, its number of data sets, and its header.
PARTS: dict[str, tuple[Callable[[int], Iterator[list[str]]], int, list[str]]] = {
    "ranks": (ranks, 400, ["Quantity", "p-value of uniform ranks", "In the 90% interval"]),
    "cost": (
        cost,
        1,
        ["Data", "Learning", "Over a fit at its values", "Checks: learning", "Checks: default"],
    ),
    "alarms": (alarms, 100, ["X", "Fixed priors", "Learned priors", "By check"]),
    "background": (background, 40, ["Half polygenic", "Sparse"]),
    "tails": (tails, 20, ["Noise", "A feature above 0.9", "And no failed check"]),
}


if __name__ == "__main__":
    run_parts(PARTS, __doc__)
