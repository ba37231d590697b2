"""Fine-mapping with a known truth: traits on a human region, each with 1 to 5 effects of sd 0.2."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

import sven_ppl as sv
from benchmarks.calibration import Answers, susie
from benchmarks.cases import human_markers
from benchmarks.learning import standardised
from benchmarks.peers import r_version, run_r
from benchmarks.scoreboard.rows import scored_row

TRAITS = 200
_CONFIDENT = 0.9
_VARBVS = 'for (t in 1:traits) cat("@", varbvs::varbvs(X, NULL, Y[, t], verbose = FALSE)$pip, "\\n")'

#: Of one trait: its probabilities, its sets, and whether each marker is causal.
Score = Callable[[np.ndarray, list[list[int]], np.ndarray], float]


class Measure(NamedTuple):
    score: Score
    more_is_better: bool = False
    needs_sets: bool = False


_MEASURES = {
    "Squared error of the probabilities": Measure(lambda pip, _, causal: ((pip - causal) ** 2).sum()),
    "False markers above 0.9": Measure(lambda pip, _, causal: (pip[~causal] > _CONFIDENT).sum()),
    "True markers above 0.9": Measure(
        lambda pip, _, causal: (pip[causal] > _CONFIDENT).sum(), more_is_better=True
    ),
    "95% sets without a causal marker": Measure(
        lambda _, sets, causal: sum(not causal[one].any() for one in sets), needs_sets=True
    ),
    "95% sets with one": Measure(
        lambda _, sets, causal: sum(causal[one].any() for one in sets), more_is_better=True, needs_sets=True
    ),
}


def _traits(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column of Y and a row of the truth for each."""
    truth = np.zeros((TRAITS, X.shape[1]), bool)
    Y = np.empty((len(X), TRAITS))
    for seed in range(TRAITS):
        rng = np.random.default_rng(seed)
        causal = rng.choice(X.shape[1], 1 + seed % 5, replace=False)
        truth[seed, causal] = True
        Y[:, seed] = standardised(X[:, causal]) @ rng.normal(0, 0.2, len(causal)) + rng.normal(size=len(X))
    return Y, truth


def _ours(X: np.ndarray, Y: np.ndarray) -> Answers:
    pips = []
    sets = []
    for seed, y in enumerate(Y.T):
        fit = sv.fit(sv.SpikeSlab(X, y, learn=True, threads=1), seed=seed, threads=1, checks=False)
        pips.append(fit.pip.to_numpy())
        sets.append([list(members) for members in fit.credible_sets()["features"]])
    return Answers(np.array(pips), sets)


def _varbvs(X: np.ndarray, Y: np.ndarray) -> Answers:
    """It gives no credible sets."""
    return Answers(np.array(run_r(_VARBVS, X, Y)), [[]] * TRAITS)


def _scores(score: Score, answers: Answers, truth: np.ndarray) -> np.ndarray:
    return np.array([score(*trait) for trait in zip(answers.pip, answers.sets, truth, strict=True)], float)


def rows() -> Iterator[list[str]]:
    X = human_markers()
    Y, truth = _traits(X)
    installed = {name: run for name, run in {"susieR": susie, "varbvs": _varbvs}.items() if r_version(name)}
    with ThreadPoolExecutor(1) as pool:  # nothing here is timed, so the peers run beside us
        running = {name: pool.submit(run, X, Y) for name, run in installed.items()}
        ours = _ours(X, Y)
    answers = {name: one.result() for name, one in running.items()}
    for work, measure in _MEASURES.items():
        peers = {
            name: _scores(measure.score, one, truth)
            for name, one in answers.items()
            if any(one.sets) or not measure.needs_sets
        }
        own = _scores(measure.score, ours, truth)
        yield scored_row(work, own, peers, more_is_better=measure.more_is_better)
