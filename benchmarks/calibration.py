"""Whether probabilities and credible sets mean what they say, on traits drawn from the prior.

python -m benchmarks.calibration [--traits 150] [--chromosomes 1 2 3]
"""

import argparse
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

import sven_ppl as sv
from benchmarks.common import mice, print_table
from benchmarks.peers import r_version, run_r

SIZE, PRECISION = 4, 50.0
EDGES = [0, 0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1]
_SUSIE = """
for (t in 1:traits) {
  fit <- suppressWarnings(susieR::susie(X, Y[, t], L = 10))
  cat("@", t - 1, 0, fit$pip, "\\n")
  for (set in fit$sets$cs) cat("@", t - 1, 1, set - 1, "\\n")
}
"""


class Answers(NamedTuple):
    pip: np.ndarray
    sets: list[list[list[int]]]


def ours(X: sv.Genotypes, Y: np.ndarray) -> Answers:
    prior, slab = sv.Bernoulli(expected_size=SIZE), sv.Ridge(PRECISION)
    pips, sets, converged = [], [], 0
    for seed, y in enumerate(Y.T):
        fit = sv.fit(sv.SpikeSlab(X, y, prior=prior, slab=slab), seed=seed)
        pips.append(fit.pip.to_numpy())
        sets.append([X.markers.index.get_indexer(names).tolist() for names in fit.credible_sets().features])
        converged += bool(fit.converged)
    print(f"{converged} of {len(pips)} fits converged.")
    return Answers(np.array(pips), sets)


def susie(X: np.ndarray, Y: np.ndarray) -> Answers:
    lines = run_r(_SUSIE, X, Y)
    sets = [[list(map(int, line[2:])) for line in lines if line[:2] == [t, 1]] for t in range(Y.shape[1])]
    return Answers(np.array([line[2:] for line in lines if line[1] == 0]), sets)


def ratio(hits: np.ndarray, counts: np.ndarray) -> str:
    """Of totals over traits, with its standard error. Only the traits are independent."""
    share = hits.sum() / max(1, counts.sum())
    return f"{share:.4f} ± {np.sqrt(((hits - share * counts) ** 2).sum()) / max(1, counts.sum()):.4f}"


def calibration(answers: dict[str, Answers], truth: np.ndarray) -> Iterator[list[str]]:
    for number in range(len(EDGES) - 1):
        row = [f"{EDGES[number]}–{EDGES[number + 1]}"]
        for pip, _ in answers.values():
            inside = np.digitize(pip, EDGES[1:-1]) == number
            row += [
                f"{inside.sum():,}",
                f"{pip[inside].mean():.4f}",
                ratio((inside & truth).sum(1), inside.sum(1)),
            ]
        yield row


def coverage(answers: dict[str, Answers], truth: np.ndarray) -> Iterator[list[str]]:
    for name, (_, sets) in answers.items():
        covering = np.array(
            [sum(row[s].any() for s in found) for row, found in zip(truth, sets, strict=True)]
        )
        caught = np.array(
            [row[list({j for s in found for j in s})].sum() for row, found in zip(truth, sets, strict=True)]
        )
        counts, sizes = np.array(list(map(len, sets))), [len(s) for found in sets for s in found]
        size = f"{np.median(sizes):.0f}, {np.mean(sizes):.1f}"
        yield [name, counts.sum(), ratio(covering, counts), size, ratio(caught, truth.sum(1))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traits", type=int, default=150)
    parser.add_argument("--chromosomes", nargs="+", default=["1", "2", "3"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", sv.SvenWarning)
    genotypes = mice()[0]
    genotypes = genotypes.subset(markers=genotypes.markers.chromosome.isin(options.chromosomes).to_numpy())
    X, rng = genotypes.to_numpy(), np.random.default_rng(0)
    n, p = X.shape
    truth = rng.random((options.traits, p)) < SIZE / p
    effects = truth * rng.normal(size=truth.shape) / np.sqrt(PRECISION)
    Y = (X - X.mean(axis=0)) / X.std(axis=0) @ effects.T + rng.normal(size=(n, options.traits))
    print(f"{options.traits} traits, n = {n:,}, p = {p:,}, {truth.sum()} causal markers.", flush=True)
    with ThreadPoolExecutor(1) as pool:
        peer = pool.submit(susie, X, Y) if r_version("susieR") else None
        answers = {"fit": ours(genotypes, Y)} | (
            {f"susieR {r_version('susieR')}": peer.result()} if peer else {}
        )
    header = [f"{name}: {what}" for name in answers for what in ("markers", "mean", "truly in")]
    print_table("Calibration", ["Probability", *header], calibration(answers, truth))
    print_table(
        "95% credible sets",
        ["Method", "Sets", "Coverage", "Size: median, mean", "Power"],
        coverage(answers, truth),
    )


if __name__ == "__main__":
    main()
