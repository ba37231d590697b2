"""Simulated studies with linked markers."""

import numpy as np
import pandas as pd

import sven_ppl as sv


def linked_calls(n, p, seed):
    """Each haplotype copies the marker before it, and is drawn afresh one time in twelve."""
    rng = np.random.default_rng(seed)
    haplotypes = rng.random((p, 2, n)) < 0.3
    for j in range(1, p):
        haplotypes[j] = np.where(rng.random((2, n)) < 1 / 12, haplotypes[j], haplotypes[j - 1])
    return haplotypes.sum(axis=1).T.astype(float)


def statistics_of(X, y):
    """Each marker's own least squares regression."""
    centred = X - X.mean(axis=0)
    squares = (centred**2).sum(axis=0)
    beta = centred.T @ y / squares
    se = np.sqrt((len(y) * y.var() - beta**2 * squares) / (len(y) - 2) / squares)
    return pd.DataFrame(
        {"z": beta / se, "beta": beta, "se": se, "frequency": X.mean(axis=0) / 2, "n": len(y)}
    )


def markers_of(p):
    names = [f"rs{j}" for j in range(p)]
    return pd.DataFrame(
        {"chromosome": "7", "position": 1000 * np.arange(1, p + 1), "allele": "A", "other_allele": "G"}, names
    )


def as_panel(calls, markers):
    return sv.Genotypes(sv.Genotypes.from_array(calls).packed, markers)


def study(p=60, n=4000, effects=((20, 0.35),), seed=0):
    """The statistics with their markers, the calls, y, and a panel of 400 others."""
    X = linked_calls(n, p, seed)
    y = sum(effect * X[:, j] for j, effect in effects) + np.random.default_rng([seed, 1]).normal(size=n)
    markers = markers_of(p)
    table = markers.join(statistics_of(X, y).set_axis(markers.index))
    return table, X, y, as_panel(linked_calls(400, p, seed + 1000), markers)
