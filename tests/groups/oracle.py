"""The posterior of groups from the n × n covariance of y, with no column of the package's making."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import softmax


def kernel_of_columns(X, weights):
    """Each column is standardised, and has a ridge of its own."""
    centred = X - np.average(X, axis=0, weights=weights)
    standard = centred / np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return standard @ standard.T


def kernel_of_span(X, weights):
    """As n times the projection onto the centred columns, which no choice of basis changes."""
    roots = np.sqrt(weights / weights.mean())[:, None]
    basis = linalg.orth(roots * (X - np.average(X, axis=0, weights=weights))) / roots
    return len(X) * basis @ basis.T


def dummies(column):
    return pd.get_dummies(column).to_numpy(float)


def log_likelihood(K, y, fixed, weights):
    """y ~ N(fixed · α, σ²(W⁻¹ + K)), with flat priors on α and log σ."""
    V = np.diag(weights.mean() / weights) + K
    inverse = np.linalg.inv(V)
    inner = fixed.T @ inverse @ fixed
    squares = y @ (inverse - inverse @ fixed @ np.linalg.solve(inner, fixed.T @ inverse)) @ y
    dof = len(y) - fixed.shape[1]
    return -(np.linalg.slogdet(V)[1] + np.linalg.slogdet(inner)[1] + dof * np.log(squares)) / 2


def posterior(kernels, y, precision, w, covariates=None, weights=None, background=0.0, allows=None):
    """Each allowed set's log posterior relative to the empty one, and each name's probability."""
    n = len(y)
    weights = np.ones(n) if weights is None else weights
    fixed = np.column_stack([np.ones(n), *([] if covariates is None else [covariates])])
    scores = {}
    for size in range(len(kernels) + 1):
        for names in filter(allows or (lambda _: True), combinations(kernels, size)):
            K = background + sum((kernels[name] for name in names), np.zeros((n, n))) / precision
            scores[names] = log_likelihood(K, y, fixed, weights) + size * np.log(w / (1 - w))
    shares = softmax(list(scores.values()))
    pip = {
        name: sum(share for names, share in zip(scores, shares, strict=True) if name in names)
        for name in kernels
    }
    return {names: score - scores[()] for names, score in scores.items()}, pd.Series(pip)
