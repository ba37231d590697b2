"""The posterior of the other families as the docs state it. It imports nothing from the package."""

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp


class Laplace:
    """Newton's method on the textbook formulas. The Cox likelihood is summed event by event."""

    def __init__(self, X, y, family, *, trials=1, event=None, offset=0.0, covariates=None, weights=None):
        X = np.array(X, float)
        self.n = len(X)
        self.y = np.array(y, float)
        self.family = family
        self.trials = trials
        self.event = None if event is None else np.array(event, bool)
        self.offset = offset
        self.weights = np.ones(self.n) if weights is None else np.asarray(weights) / np.mean(weights)
        self.X, self.scale = self._standardised(X)
        covariates = np.empty((self.n, 0)) if covariates is None else np.array(covariates, float)
        intercept = np.ones((self.n, int(family != "cox")))
        self.fixed = np.hstack([intercept, self._standardised(covariates)[0]])
        self.fixed_ridge = np.zeros(self.fixed.shape[1])

    def _standardised(self, columns):
        columns = columns - self.weights @ columns / self.n
        scale = np.sqrt(self.weights @ columns**2 / self.n)
        return columns / scale, scale

    def derivatives(self, Z, coefficients, theta=None):
        """The log likelihood, its gradient and minus its Hessian."""
        eta = self.offset + Z @ coefficients
        if self.family == "cox":
            return self._cox(Z, eta)
        y = self.y
        if self.family == "binomial":
            chance = expit(eta)
            value = stats.binom.logpmf(y, self.trials, 0.5) + self.trials * np.log(2)
            value = value + y * eta - self.trials * np.logaddexp(0, eta)
            slope, curve = y - self.trials * chance, self.trials * chance * expit(-eta)
        elif self.family == "poisson":
            mean = np.exp(eta)
            value, slope, curve = stats.poisson.logpmf(y, mean), y - mean, mean
        else:
            mean = np.exp(eta)
            value = stats.nbinom.logpmf(y, theta, theta / (theta + mean))
            slope = theta * (y - mean) / (theta + mean)
            curve = theta * mean * (y + theta) / (theta + mean) ** 2
        return self.weights @ value, Z.T @ (self.weights * slope), (Z.T * self.weights * curve) @ Z

    def _cox(self, Z, eta):
        risk = self.weights * np.exp(eta - eta.max())
        value = self.weights[self.event] @ (eta - eta.max())[self.event]
        gradient = self.weights[self.event] @ Z[self.event]
        hessian = np.zeros((Z.shape[1], Z.shape[1]))
        for time in np.unique(self.y[self.event]):
            tied = self.event & (self.y == time)
            weight = self.weights[tied].mean()
            for m in range(tied.sum()):
                own = risk * ((self.y >= time) - tied * m / tied.sum())
                mean = own @ Z / own.sum()
                value -= weight * np.log(own.sum())
                gradient = gradient - weight * mean
                hessian += weight * ((Z - mean).T * own) @ (Z - mean) / own.sum()
        return value, gradient, hessian

    def design(self, features, precision):
        features = list(features)
        ridge = np.append(self.fixed_ridge, np.broadcast_to(precision, self.X.shape[1])[features])
        return np.hstack([self.fixed, self.X[:, features]]), ridge

    def fit(self, features, precision, theta=None, start=None):
        """The Laplace approximation, the mode and the precision there."""
        Z, ridge = self.design(features, precision)
        mode = np.zeros(len(ridge)) if start is None else start
        if start is None and self.family in ("poisson", "negative-binomial"):
            mode[0] = np.log(self.y.sum() / np.sum(np.exp(self.offset) + np.zeros(self.n)))

        def at(point):
            with np.errstate(all="ignore"):
                value, gradient, hessian = self.derivatives(Z, point, theta)
            return value - ridge @ point**2 / 2, gradient - ridge * point, hessian + np.diag(ridge)

        value, gradient, hessian = at(mode)
        for _ in range(200):
            step = np.linalg.solve(hessian, gradient)
            if abs(step).max(initial=0) < 1e-8:
                break
            while not (tried := at(mode + step))[0] >= value - 1e-9 * (1 + abs(value)):
                step /= 2
            mode = mode + step
            value, gradient, hessian = tried
        normaliser = np.log(ridge[ridge > 0]).sum() - np.linalg.slogdet(hessian)[1]
        return value + normaliser / 2, mode, hessian

    def log_likelihood(self, features, precision):
        """`precision` is a number for each feature, or a tuple of the bounds of a log-uniform prior."""
        is_learned = isinstance(precision, tuple)
        precisions = log_uniform(*precision, panels=4) if is_learned else ([precision], [0.0])
        if is_learned and not len(features):
            precisions = [1.0], [0.0]
        thetas = log_uniform(0.01, 1000, panels=14) if self.family == "negative-binomial" else ([None], [0.0])
        terms = []
        mode = None
        for theta, of_theta in zip(*thetas, strict=True):
            for value, of_value in zip(*precisions, strict=True):
                score, mode, _ = self.fit(features, value, theta, mode)
                terms.append(score + of_theta + of_value)
        return logsumexp(terms)

    def log_bayes_factor(self, features, precision):
        return self.log_likelihood(features, precision) - self.log_likelihood([], precision)

    @property
    def information(self):
        """Of a family without θ."""
        return self.weights @ self.event if self.family == "cox" else self.fit([], 1.0)[2][0, 0]


def log_uniform(low, high, panels):
    """Nodes, and the logs of their weights."""
    points, weights = np.polynomial.legendre.leggauss(8)
    edges = np.linspace(np.log(low), np.log(high), panels + 1)
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2
    return np.exp(nodes.ravel()), np.log(np.tile(weights, panels) / (2 * panels))
