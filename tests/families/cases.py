"""Small problems of each family."""

import numpy as np
from scipy.special import expit

FAMILIES = ("binomial", "poisson", "negative-binomial", "cox")


def outcome(family, eta, rng):
    """y, and the arguments that go with it. Times are rounded, so that many are tied."""
    if family == "binomial":
        return rng.binomial(1, expit(eta)), {"family": family}
    if family == "poisson":
        return rng.poisson(np.exp(eta)), {"family": family}
    if family == "negative-binomial":
        return rng.poisson(rng.gamma(2, np.exp(eta + 1) / 2)), {"family": family}
    death = rng.exponential(np.exp(-eta))
    censoring = rng.exponential(2, len(eta))
    return np.minimum(death, censoring).round(1), {"family": family, "event": death < censoring}


def problem(family, seed=0, n=120, p=6, effects=(0.7, -0.35, 0.2), correlation=0.5):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    y, options = outcome(family, X[:, : 2 * len(effects) : 2] @ effects[: (p + 1) // 2], rng)
    return X, y, options


def extras(n, seed=0):
    rng = np.random.default_rng([seed, 1])
    return {
        "covariates": rng.normal(3, 2, (n, 2)),
        "weights": rng.uniform(0.5, 3, n),
        "offset": rng.normal(0.2, 0.3, n),
    }
