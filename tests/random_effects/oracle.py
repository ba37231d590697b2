"""The mixed model through its n × n covariance, without the package."""

from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp, softmax


def scaled(K, n):
    """So that the first n rows have trace(PKP) = n − 1."""
    centring = np.eye(n) - 1 / n
    return K * (n - 1) / np.trace(centring @ K[:n, :n] @ centring)


def same_group(labels):
    return np.equal.outer(labels, labels).astype(float)


def matern(places, distance):
    r = np.sqrt(3) * cdist(places, places) / distance
    return (1 + r) * np.exp(-r)


def standardised(X, n, weights=None):
    mean = np.average(X[:n], axis=0, weights=weights)
    return (X - mean) / np.sqrt(np.average((X[:n] - mean) ** 2, axis=0, weights=weights))


def uniform_shares(effects=1, count=80):
    """Values of τ and their log weights, by the midpoint rule in log τ."""
    logs = np.linspace(-13, 9, count)
    log_weights = effects * np.log(expit(logs)) + np.log(expit(-logs))
    return np.exp(logs), log_weights - logsumexp(log_weights)


class Mixed:
    """X, K and the covariates may have more rows than y: those are the new ones."""

    def __init__(self, X, y, K, precisions, *, share=None, effects=1, w=0.3, covariates=None, weights=None):
        n = self.n = len(y)
        self.y = y
        self.weights = np.ones(n) if weights is None else weights / weights.mean()
        self.X = standardised(X, n, self.weights)
        self.scale = X.std(axis=0) / self.X.std(axis=0)
        self.K = K
        self.C = (
            np.ones((len(X), 1)) if covariates is None else np.column_stack([np.ones(len(X)), covariates])
        )
        self.dof = n - self.C.shape[1]
        ratios, log_weights = uniform_shares(effects) if share is None else ([share / (1 - share)], [0.0])
        precisions = np.atleast_1d(precisions)
        self.points = [(ratio, precision) for ratio in ratios for precision in precisions]
        self.log_weights = np.repeat(log_weights, len(precisions)) - np.log(len(precisions))
        self.log_odds = np.log(w / (1 - w))

    def covariance(self, model, ratio, precision):
        columns = self.X[:, list(model)]
        return ratio * self.K + columns @ columns.T / precision

    def solved(self, model, ratio, precision):
        n = self.n
        inverse = np.linalg.inv(self.covariance(model, ratio, precision)[:n, :n] + np.diag(1 / self.weights))
        information = self.C[:n].T @ inverse @ self.C[:n]
        alpha = np.linalg.solve(information, self.C[:n].T @ inverse @ self.y)
        return inverse, information, alpha, self.y - self.C[:n] @ alpha

    def log_terms(self, model):
        logs = []
        for point in self.points:
            inverse, information, _, left = self.solved(model, *point)
            logdet = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(information)[1]
            logs.append(logdet / 2 - self.dof / 2 * np.log(left @ inverse @ left))
        return np.array(logs) + self.log_weights + len(model) * self.log_odds

    def log_posterior(self, model):
        return logsumexp(self.log_terms(model)) - logsumexp(self.log_terms(()))

    def enumerate(self):
        p = self.X.shape[1]
        self.models = [model for k in range(p + 1) for model in combinations(range(p), k)]
        self.joint = softmax([self.log_terms(model) for model in self.models])
        self.pip = self.joint.sum(axis=1) @ [np.isin(range(p), model) for model in self.models]
        return self

    def moments(self, target):
        """The mean and covariance of anything normal. `target(model, τ, λ)` gives its covariances with the
        training rows and with itself, over σ², and its rows of C."""
        first = second = 0.0
        for m, i in np.argwhere(self.joint > 1e-10):
            inverse, information, alpha, left = self.solved(self.models[m], *self.points[i])
            cross, own, C = target(self.models[m], *self.points[i])
            mean = C @ alpha + cross @ inverse @ left
            lever = C - cross @ inverse @ self.C[: self.n]
            spread = own - cross @ inverse @ cross.T + lever @ np.linalg.solve(information, lever.T)
            first += self.joint[m, i] * mean
            second += self.joint[m, i] * (
                left @ inverse @ left / (self.dof - 2) * spread + np.outer(mean, mean)
            )
        return first, second - np.outer(first, first)

    def new_responses(self):
        n = self.n

        def target(*point):
            whole = self.covariance(*point)
            return whole[n:, :n], whole[n:, n:] + np.eye(len(whole) - n), self.C[n:]

        return self.moments(target)

    def effect(self, K):
        """Of the training rows, for one part of the kernel."""
        n = self.n
        return self.moments(lambda _, ratio, __: (ratio * K[:n, :n], ratio * K[:n, :n], 0 * self.C[:n]))

    def coefficients(self):
        def target(model, _, precision):
            kept = np.isin(range(self.X.shape[1]), model) / self.scale
            own = np.diag(kept**2) / precision
            return (self.X[: self.n] * kept).T / precision, own, np.zeros((len(kept), self.C.shape[1]))

        return self.moments(target)

    def shares(self):
        """Values and their probabilities."""
        ratios = np.array([ratio for ratio, _ in self.points])
        return ratios / (1 + ratios), self.joint.sum(axis=0)
