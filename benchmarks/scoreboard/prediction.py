"""Held-out predictions of real data, with row i in fold i mod 5."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import sven_ppl as sv
from benchmarks.cases import table
from benchmarks.learning import FOLDS
from benchmarks.peers import r_version, run_r
from benchmarks.random_effects import ROUGH
from benchmarks.scoreboard.rows import scored_row

_DATA = {
    "Eye, R²": ("eye", "TRIM32", "gaussian"),
    "Riboflavin, R²": ("riboflavin", "production", "gaussian"),
    "Wheat, R²": ("wheat", "yield", "gaussian"),
    "Leukemia, log loss": ("leukemia", "aml", "binomial"),
}
_OURS: dict[str, dict[str, Any]] = {
    "fixed priors": {"learn": False},
    "learned priors": {"learn": True},
    "polygenic": {"random": sv.Polygenic()},
}

_CROSS_VALIDATION = """
family <- "{family}"; predicted <- numeric(n); set.seed(0); setwd(folder)
for (fold in 1:{folds}) {{
  held <- (seq_len(n) - 1) %% {folds} == fold - 1
  A <- X[!held, ]; a <- y[!held]; B <- X[held, ]
  predicted[held] <- {{ {code} }}
}}
cat("@", format(predicted, digits = 17), "\\n")
"""
_GLMNET = """
fit <- glmnet::cv.glmnet(A, a, family = family, alpha = {}, foldid = seq_along(a) %% 10 + 1)
predict(fit, B, s = "lambda.min", type = "response")
"""
_VARBVS = """
fit <- varbvs::varbvs(A, NULL, a, family, verbose = FALSE)
predict(fit, B, type = if (family == "binomial") "response" else "link")
"""
_BGLR = """
fit <- BGLR::BGLR(replace(y, held, NA), ETA = list(list(X = scale(X), model = "BayesC")), nIter = 3000,
                  response_type = if (family == "binomial") "ordinal" else "gaussian", verbose = FALSE)
if (family == "binomial") fit$probs[held, 2] else fit$yHat[held]
"""
#: By name: the R package, the families that it has, and its predictions of B from A and a.
_PEERS = {
    "susieR": ("susieR", {"gaussian"}, "predict(suppressWarnings(susieR::susie(A, a)), B)"),
    "varbvs": ("varbvs", {"gaussian", "binomial"}, _VARBVS),
    "BGLR": ("BGLR", {"gaussian", "binomial"}, _BGLR),
    "lasso": ("glmnet", {"gaussian", "binomial"}, _GLMNET.format(1)),
    "ridge": ("glmnet", {"gaussian", "binomial"}, _GLMNET.format(0)),
}


def _ours(X: np.ndarray, y: np.ndarray, **options: Any) -> np.ndarray:
    predicted = np.empty(len(y))
    for fold in range(FOLDS):
        held = np.arange(len(y)) % FOLDS == fold
        fit = sv.fit(sv.SpikeSlab(X[~held], y[~held], **options), tolerance=ROUGH, checks=False)
        predicted[held] = fit.predict(X[held], interval=None)["mean"]
    return predicted


def _scores(y: np.ndarray, predicted: Any, family: str) -> np.ndarray:
    """Each row's part of the log loss, or of R²."""
    predicted = np.asarray(predicted)
    if family == "binomial":
        return -np.log(np.where(y == 1, predicted, 1 - predicted))
    return 1 - (y - predicted) ** 2 / y.var()


def rows() -> Iterator[list[str]]:
    for work, (name, target, family) in _DATA.items():
        X, y = table(name, target)
        with ThreadPoolExecutor(1) as pool:  # nothing here is timed, so the peers run beside us
            running = {
                peer: pool.submit(
                    run_r, _CROSS_VALIDATION.format(family=family, folds=FOLDS, code=code), X, y
                )
                for peer, (package, families, code) in _PEERS.items()
                if family in families and r_version(package)
            }
            ours = {model: _ours(X, y, family=family, **options) for model, options in _OURS.items()}
        peers = {peer: _scores(y, one.result()[0], family) for peer, one in running.items()}
        for model, predicted in ours.items():
            scores = _scores(y, predicted, family)
            yield scored_row(f"{work}: {model}", scores, peers, more_is_better=family == "gaussian")
