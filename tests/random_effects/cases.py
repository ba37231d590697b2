"""Small problems with each kind of random effect, and some new rows."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

import sven_ppl as sv
from tests.random_effects.oracle import Mixed, matern, same_group, scaled, standardised

N = 40
NEW = 6
P = 4
PRECISION = 2.0
W = 0.3
KINDS = ["polygenic", "other", "kernel", "grouped", "spatial"]


class Case(NamedTuple):
    model: sv.SpikeSlab
    oracle: Mixed
    X_new: np.ndarray
    new: dict[str, Any]  #: further arguments of `predict`


def effect_of(kind, X, weights, share, rng):
    """The effect, its kernel over all rows, and what a prediction needs."""
    if kind == "polygenic":
        Z = standardised(X, N, weights)
        return sv.Polygenic(share=share), Z @ Z.T, None
    if kind == "other":
        other = rng.binomial(2, 0.4, (N + NEW, 25))
        Z = standardised(other, N)
        return sv.Polygenic(other[:N], share=share), Z @ Z.T, other[N:]
    if kind == "kernel":
        root = rng.normal(size=(N + NEW, 60)) + 0.3
        return sv.Kernel((root @ root.T)[:N, :N], share), root @ root.T, root @ root.T
    if kind == "grouped":
        labels = np.append(rng.integers(7, size=N + NEW - 2), [99, 99])
        return sv.Grouped(labels[:N], share), same_group(labels), labels[N:]
    places = rng.random((N + NEW, 2))
    places[1] = places[0]
    return sv.Spatial(places[:N], share, range=0.3), matern(places, 0.3), places[N:]


@cache
def case(kind, share=None, with_more=False):
    """`with_more` adds covariates, weights and an offset."""
    rng = np.random.default_rng(0)
    X = 3 + 2 * rng.normal(size=(N + NEW, P))
    X[:, 1] += 0.8 * X[:, 0]
    weights = rng.uniform(0.5, 3, N) if with_more else None
    covariates = rng.normal(size=(N + NEW, 2)) + X[:, 2:] if with_more else None
    effect, K, given = effect_of(kind, X, weights, share, rng)
    K = scaled(K, N)
    u = rng.multivariate_normal(np.zeros(N), K[:N, :N])
    y = 5 + 0.3 * X[:N, 0] + u + rng.normal(size=N)
    oracle = Mixed(X, y, K, PRECISION, share=share, w=W, covariates=covariates, weights=weights)
    options = {}
    new = {"random": given}
    if with_more:
        offset = rng.normal(size=N)
        y = y + offset
        options = {"covariates": covariates[:N], "weights": weights, "offset": offset}
        new |= {"covariates": covariates[N:], "offset": 0}
    model = sv.SpikeSlab(X[:N], y, random=effect, prior=sv.Bernoulli(W), slab=sv.Ridge(PRECISION), **options)
    return Case(model, oracle.enumerate(), X[N:], new)


def families(n=120, p=60, seed=0):
    """Linked markers of relatives, and a trait with two causal ones on a family background."""
    rng = np.random.default_rng(seed)
    family = np.arange(n) // 6
    X = rng.normal(size=(n, p)) + rng.normal(size=(n // 6, p))[family]
    X[:, 1] = X[:, 0] + 0.4 * X[:, 1]
    y = 0.35 * X[:, 0] + 0.3 * X[:, 5] + rng.normal(size=n // 6)[family] + rng.normal(size=n)
    return X, y, family
