"""Small genotype matrices, and PLINK files written by another package."""

import numpy as np
from bed_reader import to_bed


def calls(n, p, seed=0, top=2, missing=0.0):
    """Every marker varies within the first rows, which have no gaps."""
    rng = np.random.default_rng(seed)
    X = rng.binomial(top, rng.uniform(0.2, 0.6, p), (n, p)).astype(float)
    X[rng.random((n, p)) < missing] = np.nan
    X[0], X[1] = 0, top
    return X


def imputed(X):
    return np.where(np.isnan(X), np.nanmean(X, axis=0), X)


def write_plink(stem, X, **properties):
    n, p = X.shape
    names = {"iid": [f"s{i}" for i in range(n)], "sid": [f"rs{j}" for j in range(p)]}
    alleles = {"allele_1": ["A"] * p, "allele_2": ["G"] * p, "chromosome": ["1"] * p, "bp_position": range(p)}
    to_bed(stem.with_suffix(".bed"), X, properties=names | alleles | properties)
    return stem.with_suffix(".bed")
