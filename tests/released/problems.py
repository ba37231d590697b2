"""Seeded problems, and what is recorded of each backend's answer. It uses public names alone.

`python -m tests.released.problems`, run with release 9730fe8, wrote the other files of this folder.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import sven_ppl as sv
from tests.cases import Chained

FOLDER = Path(__file__).parent
ROWS = 70
KINDS = ["dense", "frame", "sparse", "genotypes", "blocks", "custom_prior"]
RUNS = {
    "exact": lambda model: sv.exact(model),
    "sven": lambda model: sv.sven(model, steps=40, runs=2, seed=1),
    "metropolis": lambda model: sv.metropolis(model, steps=6000, seed=2),
    "gibbs": lambda model: sv.gibbs(model, steps=1600, seed=3),
    "fit": lambda model: sv.fit(model, tolerance=0.02, seed=4),
}


def problem(kind, p):
    """A model, and new rows as `predict` takes them."""
    rng = np.random.default_rng(KINDS.index(kind))
    calls = rng.binomial(2, 0.3, (ROWS, p)).astype(float)
    calls[:, 1] = np.where(rng.random(ROWS) < 0.9, calls[:, 0], calls[:, 1])
    y = calls[:, 0] - 0.7 * calls[:, 5] + rng.normal(size=ROWS)
    ridge = sv.Ridge(2.0)
    if kind == "dense":
        X = calls + rng.normal(3, 0.2, calls.shape)
        weights = rng.uniform(0.5, 2, ROWS)
        return sv.SpikeSlab(X, y, slab=ridge, weights=weights), {"X_new": X[:3]}
    if kind == "frame":
        X = pd.DataFrame(calls).add_prefix("m").assign(site=rng.choice(list("abc"), ROWS))
        X.loc[4, "m2"] = y[7] = np.nan
        options = {"prior": sv.BetaBinomial(), "slab": sv.GPrior(), "covariates": ["m3"], "missing": "mean"}
        return sv.SpikeSlab(X, y, **options), {"X_new": X[:3]}
    if kind == "sparse":
        X = sparse.csc_array(calls)
        return sv.SpikeSlab(X, y, prior=sv.Determinantal(), slab=ridge), {"X_new": X[:3]}
    if kind == "genotypes":
        calls[rng.random(calls.shape) < 0.02] = np.nan
        age = rng.normal(size=(ROWS, 1))
        model = sv.SpikeSlab(sv.Genotypes.from_array(calls), y, slab=ridge, covariates=age, max_size=6)
        return model, {"X_new": sv.Genotypes.from_array(calls[:3]), "covariates": age[:3]}
    if kind == "blocks":
        X = sv.Blocks(snps=sv.Genotypes.from_array(calls[:, :6]), rest=calls[:, 6:].astype(np.float32))
        model = sv.SpikeSlab(X, y, prior=sv.Bernoulli({"snps": 0.3, "rest": 0.02}), slab=ridge)
        return model, {"X_new": calls[:3]}
    return sv.SpikeSlab(calls, y, prior=Chained(p), slab=sv.Ridge(0.01)), {"X_new": calls[:3]}


def width(backend):
    return 10 if backend == "exact" else 45


def answer(backend, kind):
    model, new_rows = problem(kind, width(backend))
    posterior = RUNS[backend](model)
    errors = posterior.pip_error
    return {
        "pip": posterior.pip.tolist(),
        "pip_error": [] if errors is None else errors.tolist(),
        "coef": posterior.coef().tolist(),
        "log_posterior": posterior.top_models(5)["log_posterior"].tolist(),
        "predictions": posterior.predict(**new_rows, interval="exact").to_numpy().ravel().tolist(),
        "map": list(map(str, posterior.map)),
        "notes": posterior.notes,
    }


def _rounded(value):
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.9g}"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    answers = {f"{backend} {kind}": answer(backend, kind) for backend in RUNS for kind in KINDS}
    lines = [f"{json.dumps(name)}: {json.dumps(_rounded(found))}" for name, found in answers.items()]
    (FOLDER / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for backend in ("metropolis", "gibbs", "fit"):
        RUNS[backend](problem("genotypes", 45)[0]).save(FOLDER / f"{backend}.nc")
    RUNS["gibbs"](problem("custom_prior", 45)[0]).save(FOLDER / "gibbs_custom_prior.nc")
    # With p² < n, the default precision of that release is above 1.
    X = np.random.default_rng(0).normal(size=(700, 25))
    tall = sv.SpikeSlab(X[:, :24], 0.1 * X[:, 0] + X[:, 24])
    sv.fit(tall, tolerance=0.02).save(FOLDER / "fit_tall.nc")
