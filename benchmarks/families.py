"""The other families: speed, false and true findings, and false alarms of the checks.

python -m benchmarks.families [--parts speed rare sets albino alarms] [--count N]
"""

from collections.abc import Iterator
from itertools import islice
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import sven_ppl as sv
from benchmarks import cases
from benchmarks.calibration import ratio
from benchmarks.common import mice, run_parts, seconds, share

FOLDS = 5


def outcome(family: str, eta: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
    if family == "binomial":
        return 1.0 * (rng.random(len(eta)) < expit(eta)), {"family": family}
    if family == "cox":
        death = rng.exponential(np.exp(-eta))
        censoring = rng.exponential(2, len(eta))
        return np.minimum(death, censoring), {"family": family, "event": death < censoring}
    rates = np.exp(eta) * (1 if family == "poisson" else rng.gamma(2, 0.5, len(eta)))
    return rng.poisson(rates), {"family": family}


def clinical(family: str, seed: int, p: int = 20) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """500 rows of correlated features, four of which matter."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(500, p)) + 0.5 * rng.normal(size=(500, 1))
    return X, *outcome(family, X[:, :4] @ [0.6, -0.4, 0.3, 0.2], rng)


def _timed_cases() -> Iterator[tuple[str, Any, np.ndarray, dict[str, Any]]]:
    for family in ("binomial", "cox"):
        yield f"500 × 20, {family}", *clinical(family, 0)
    binomial = {"family": "binomial"}
    X, y = cases.paper_design("independent")
    yield "400 × 20,000", X, 1.0 * (y > np.median(y)), binomial
    genotypes, phenotypes = mice()
    phenotypes = phenotypes.reindex(genotypes.samples)
    yield "Mice, albino", genotypes, 1.0 * (phenotypes["CoatColour"] == "albino").to_numpy(), binomial
    bmi = phenotypes["Obesity.BMI"].to_numpy()
    yield "Mice, BMI above the median", genotypes, 1.0 * (bmi > np.median(bmi)), binomial


def _fit_seconds(X: Any, y: np.ndarray, **options: Any) -> float:
    """On one thread, with the declaration. Of a quick fit, the median of three more.

    A Gaussian fit of cases may never converge, so it is cut short. A ratio to it then errs on the high side.
    """
    budget = 1.0 if "family" in options else 0.1

    def once() -> float:
        return seconds(lambda: sv.fit(sv.SpikeSlab(X, y, threads=1, **options), budget=budget, threads=1))

    first = once()
    return first if first > 10 else median(once() for _ in range(3))


def speed(first: int) -> Iterator[list[str]]:
    """From the data set with that number on."""
    for name, X, y, options in islice(_timed_cases(), first - 1, None):
        own = _fit_seconds(X, y, **options)
        fixed, learned = (_fit_seconds(X, y, learn=learn) for learn in (False, True))
        yield [name, f"{own:.2f}", f"{own / fixed:.1f}", f"{own / learned:.1f}"]


def rare(count: int) -> Iterator[list[str]]:
    """2,000 rows with 2% cases, and 5,000 markers whose frequencies are 0.1% to 1%."""
    found = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        X = rng.binomial(2, rng.uniform(0.001, 0.01, 5000), (2000, 5000)).astype(np.int8)
        X[:, 0] = rng.binomial(2, 0.3, len(X))
        noise = rng.random(len(X)) < 0.02
        signal = rng.random(len(X)) < expit(-5.5 + np.log(5) * X[:, 0])
        groups = sv.Grouped(np.arange(len(X)) // 20)
        fits = [
            sv.fit(sv.SpikeSlab(X, y, **options), tolerance=0.02, budget=0.1).pip
            for options in ({}, {"family": "binomial"}, {"family": "binomial", "random": groups})
            for y in (noise, signal)
        ]
        found.append([[(pip > 0.9).sum() for pip in fits[::2]], [pip[0] > 0.9 for pip in fits[1::2]]])
    for name, false, true in zip(
        ("Gaussian", "binomial", "binomial, grouped"), *np.sum(found, 0), strict=True
    ):
        yield [name, f"{false} in {count} data sets", f"{true} of {count}"]


def sets(count: int) -> Iterator[list[str]]:
    """One to three causal markers of a human region, each with a log odds ratio of N(0, 0.6²) per sd."""
    X = cases.human_markers()
    tallies = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        causal = rng.choice(X.shape[1], 1 + seed % 3, replace=False)
        columns = (X[:, causal] - X[:, causal].mean(axis=0)) / X[:, causal].std(axis=0)
        y, options = outcome("binomial", columns @ rng.normal(0, 0.6, len(causal)) - 0.5, rng)
        fit = sv.fit(sv.SpikeSlab(X, y, **options), seed=seed)
        found = fit.credible_sets()["features"].tolist()
        covering = sum(bool(set(members) & set(causal)) for members in found)
        caught = np.isin(causal, [j for members in found for j in members]).sum()
        tallies.append([covering, len(found), caught, len(causal), fit.converged])
    covering, made, caught, causes, converged = np.transpose(tallies)
    yield [str(made.sum()), ratio(covering, made), ratio(caught, causes), f"{converged.sum()} of {count}"]


def albino(_: int) -> Iterator[list[str]]:
    genotypes, phenotypes = mice()
    for name, random in (("None", None), ("Polygenic", sv.Polygenic())):
        fit = sv.fit(
            sv.SpikeSlab(genotypes, phenotypes["CoatColour"] == "albino", family="binomial", random=random)
        )
        leads = [fit.pip[members].idxmax() for members in fit.credible_sets()["features"]]
        places = ", ".join(f"{lead} on {genotypes.markers.loc[lead, 'chromosome']}" for lead in leads)
        yield [name, places, str(fit.converged), f"{fit.seconds:.0f}"]


def alarms(count: int) -> Iterator[list[str]]:
    """On data that follow the model."""
    for family in ("binomial", "poisson", "negative-binomial", "cox"):
        passed = []
        for seed in range(count):
            X, y, options = clinical(family, seed, p=200)
            passed.append(sv.fit(sv.SpikeSlab(X, y, **options), tolerance=0.03).checks["passed"])
        failed = ~pd.DataFrame(passed)
        by_check = ", ".join(f"{name} {times}" for name, times in failed.sum().items() if times)
        yield [family, share(failed.any(axis=1).to_numpy()), by_check]


#: Each part's function, its number of data sets, and its header.
PARTS = {
    "speed": (speed, 1, ["Data", "Seconds", "÷ Gaussian", "÷ Gaussian, learned"]),
    "rare": (rare, 8, ["Family", "Noise: features above 0.9", "Odds ratio of 5: found"]),
    "sets": (sets, 150, ["Sets", "Coverage", "Power", "Converged"]),
    "albino": (albino, 1, ["Random effect", "Credible sets", "Converged", "Seconds"]),
    "alarms": (alarms, 100, ["Family", "Any check fails", "By check"]),
}


if __name__ == "__main__":
    run_parts(PARTS, __doc__)
