"""The posterior as the docs state it, in plain NumPy. It imports nothing from the package."""

from itertools import combinations

import numpy as np
from scipy.special import betaln, comb, softmax


class Direct:
    """`log_prior(features, X)` gets the standardised, projected matrix. Give either `precision` or `g`."""

    def __init__(
        self, X, y, *, log_prior, precision=None, g=None, covariates=None, weights=None, max_size=None
    ):
        X, y = np.array(X, float), np.array(y, float)
        self.n, self.p = X.shape
        weights = np.ones(self.n) if weights is None else np.asarray(weights, float) / np.mean(weights)
        root = np.sqrt(weights)
        X -= np.average(X, axis=0, weights=weights)
        X /= np.sqrt(np.average(X**2, axis=0, weights=weights))
        fixed = (
            np.column_stack([np.ones(self.n), *([] if covariates is None else [covariates])]) * root[:, None]
        )
        both = np.column_stack([X, y]) * root[:, None]
        both -= fixed @ np.linalg.lstsq(fixed, both, rcond=1e-10)[0]
        self.X, self.y = both[:, :-1], both[:, -1]
        self.nu = self.n - np.linalg.matrix_rank(fixed)
        self.precision = None if precision is None else np.broadcast_to(precision, self.p)
        self.g, self.log_prior, self.max_size = g, log_prior, max_size or self.p

    def log_likelihood(self, features):
        features = list(features)
        X, k, total = self.X[:, features], len(features), self.y @ self.y
        if k == 0:
            return 0.0
        if self.g is not None:
            if np.linalg.matrix_rank(X, tol=1e-6) < k:
                return -np.inf
            left = self.y - X @ np.linalg.lstsq(X, self.y)[0]
            fit = (total + self.g * (left @ left)) / (1 + self.g)
            return -k / 2 * np.log1p(self.g) - self.nu / 2 * np.log(fit / total)
        precision = self.precision[features]
        stacked, target = np.vstack([X, np.diag(np.sqrt(precision))]), np.append(self.y, np.zeros(k))
        left = target - stacked @ np.linalg.lstsq(stacked, target, rcond=1e-300)[0]
        half_logdet = np.log(np.linalg.svd(stacked, compute_uv=False)).sum()
        return 0.5 * np.log(precision).sum() - half_logdet - self.nu / 2 * np.log(left @ left / total)

    def __call__(self, features):
        """Relative to the empty model."""
        if len(features) > self.max_size:
            return -np.inf
        empty = self.log_prior([], self.X)
        return (
            self.log_likelihood(features)
            + self.log_prior(list(features), self.X)
            - (empty if empty > -np.inf else 0)
        )

    def enumerate(self):
        """All models, and their probabilities."""
        models = [model for k in range(self.max_size + 1) for model in combinations(range(self.p), k)]
        return models, softmax([self(model) for model in models])

    def pip(self):
        pip = np.zeros(self.p)
        for model, probability in zip(*self.enumerate(), strict=True):
            pip[list(model)] += probability
        return pip


def bernoulli(w):
    def log_prior(features, X):
        each = np.broadcast_to(w, X.shape[1])
        return np.log(np.where(np.isin(np.arange(len(each)), features), each, 1 - each)).sum()

    return log_prior


def beta_binomial(a, b):
    return lambda features, X: betaln(len(features) + a, X.shape[1] - len(features) + b) - betaln(a, b)


def by_size(probabilities):
    def log_prior(features, X):
        k = len(features)
        allowed = k < len(probabilities) and probabilities[k] > 0
        return np.log(probabilities[k] / comb(X.shape[1], k)) if allowed else -np.inf

    return log_prior


def determinantal(omega):
    def log_prior(features, X):
        if not features:
            return 0.0
        singular = np.linalg.svd(X[:, features], compute_uv=False)
        full_rank = len(singular) == len(features) and singular.min() > 1e-6
        return len(features) * np.log(omega) + 2 * np.log(singular).sum() if full_rank else -np.inf

    return log_prior


def regression(n=40, p=8, seed=0, correlation=0.5, effects=(0.9, 0.0, -0.6, 0.3)):
    """A small problem with real uncertainty, on awkward scales."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(correlation) * rng.normal(size=(n, 1)) + np.sqrt(1 - correlation) * rng.normal(size=(n, p))
    y = 3 + X[:, : len(effects)] @ np.array(effects[:p]) + rng.normal(size=n)
    return X * rng.uniform(0.2, 5, p) + rng.normal(0, 3, p), y
