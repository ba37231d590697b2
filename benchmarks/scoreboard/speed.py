"""Seconds on one thread, with the data in memory. Ours include building the model and checking it."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import sven_ppl as sv
from benchmarks import cases, summary
from benchmarks.common import mice, seconds, shared
from benchmarks.families import outcome
from benchmarks.mixed_peers import bslmm_seconds
from benchmarks.peers import bravo_seconds, r_seconds
from benchmarks.scoreboard.rows import timed_row

_SEEDS = 3
_SUSIE = "susieR::susie(X, y)"
_VARBVS = 'varbvs::varbvs(X, NULL, y, "{}", verbose = FALSE)'
_BAS = (
    'BAS::bas.lm(y ~ ., data.frame(y, X), prior = "{}", alpha = {}, modelprior = BAS::uniform(), '
    'method = "deterministic", n.models = 2^p)'
)
_BGLR = (
    'BGLR::BGLR(y, ETA = list(list(X = X, model = "BayesC")), nIter = 3000, burnIn = 500, verbose = FALSE)'
)
#: The share of its default run that BSLMM is given. Its sampling time is scaled up.
_BSLMM_FRACTION = 0.05


def _ours(declare: Callable[..., sv.SpikeSlab], backend: Callable[..., Any] = sv.fit) -> float:
    """The median over seeds, after a run that loads the compiled code."""

    def run(seed: int) -> None:
        options = {} if backend is sv.exact else {"seed": seed}
        if backend(declare(threads=1), threads=1, **options).converged is False:
            raise RuntimeError("A fit that did not converge has no time to report.")

    run(0)
    return median(seconds(partial(run, seed)) for seed in range(_SEEDS))


def _sparse_peers(X: np.ndarray, y: np.ndarray) -> dict[str, float | None]:
    return {
        "susieR": r_seconds("susieR", _SUSIE, X, y),
        "varbvs": r_seconds("varbvs", _VARBVS.format("gaussian"), X, y),
    }


def _wide() -> Iterator[list[str]]:
    X, y = cases.paper_design("autoregressive")
    search = _ours(partial(sv.SpikeSlab, X, y), sv.sven)
    yield timed_row("400 × 20,000: the search alone", search, {"bravo": bravo_seconds(X, y)})
    learned = _ours(partial(sv.SpikeSlab, X, y, learn=True))
    yield timed_row("400 × 20,000: probabilities", learned, _sparse_peers(X, y))
    is_case, options = outcome("binomial", y / y.std() * 2, np.random.default_rng(0))
    binary = _ours(partial(sv.SpikeSlab, X, is_case, **options))
    varbvs = r_seconds("varbvs", _VARBVS.format("binomial"), X, is_case)
    yield timed_row("400 × 20,000: a binary outcome", binary, {"varbvs": varbvs})


def _regions() -> Iterator[list[str]]:
    problems = {
        "A human region, 574 × 1,001": cases.human_region(),
        "Wheat, 599 × 1,279": cases.table("wheat", "yield"),
        "Riboflavin, 71 × 4,088": cases.table("riboflavin", "production"),
    }
    for work, (X, y) in problems.items():
        yield timed_row(work, _ours(partial(sv.SpikeSlab, X, y, learn=True)), _sparse_peers(X, y))
    locus = summary.region(cases.human_markers(), seed=2)
    ours = _ours(partial(sv.SpikeSlab.from_summary, z=locus.z, ld=locus.own, n=summary.PEOPLE))
    susie = r_seconds("susieR", f"susieR::susie_rss(y, X, n = {summary.PEOPLE})", locus.own, locus.z)
    yield timed_row("That region, from z and its own LD", ours, {"susieR": susie})


def _enumerations() -> Iterator[list[str]]:
    table = pd.read_csv(shared("data/bodyfat.csv"))
    y = table.pop("Bodyfat").to_numpy()
    X = table.to_numpy()
    uniform = partial(sv.SpikeSlab, prior=sv.Bernoulli(0.5))
    ours = _ours(partial(uniform, X, y, slab=sv.GPrior("hyper-g")), sv.exact)
    bas = r_seconds("BAS", _BAS.format("hyper-g", 3), X, y)
    yield timed_row("Body fat: all 2¹³ models, hyper-g", ours, {"BAS": bas})
    X, y = cases.table("eye", "TRIM32")
    X = X[:, :20]
    ours = _ours(partial(uniform, X, y, slab=sv.GPrior(len(y))), sv.exact)
    bas = r_seconds("BAS", _BAS.format("g-prior", len(y)), X, y)
    yield timed_row("20 eye probes: all 2²⁰ models, g = n", ours, {"BAS": bas})


def _relatives() -> Iterator[list[str]]:
    genotypes, phenotypes = mice()
    y = phenotypes["Biochem.HDL"].reindex(genotypes.samples)
    ours = _ours(partial(sv.SpikeSlab, genotypes, y, random=sv.Polygenic()))
    bglr = r_seconds("BGLR", _BGLR, genotypes.to_numpy()[y.notna()], y.dropna().to_numpy())
    peers = {"BGLR": bglr, "GEMMA": bslmm_seconds(y, _BSLMM_FRACTION)}
    yield timed_row("HDL of related mice, 1,594 × 10,346", ours, peers)


def rows() -> Iterator[list[str]]:
    for part in (_wide, _regions, _enumerations, _relatives):
        yield from part()
