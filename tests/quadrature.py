"""The posterior with λ or g integrated out by Simpson's rule. It imports nothing from the package."""

from itertools import combinations, product

import numpy as np
from scipy.integrate import simpson
from scipy.special import betaln, logsumexp, softmax

from tests.direct import Direct


def line(distribution, low, high, count=401):
    """Points, and their weights under a SciPy distribution."""
    logs = np.linspace(np.log(low), np.log(high), count)
    points = np.clip(np.exp(logs), low, high)
    return points, simpson(np.eye(count), x=logs) * distribution.pdf(points) * points


def beta_by_group(groups, shapes):
    def log_prior(features, X):
        counts = [len(set(features) & set(group)) for group in groups]
        return sum(betaln(a + k, b + len(g) - k) for (a, b), k, g in zip(shapes, counts, groups, strict=True))

    return log_prior


class Integrated:
    """`lines` has one `line` for g; or one for each λ, and `groups` has each feature's, or −1 for `fixed`."""

    def __init__(self, X, y, log_prior, lines, groups=None, fixed=1.0, **options):
        self.direct = Direct(X, y, log_prior=log_prior, precision=1.0, **options)
        self.groups = groups
        self.points = np.array(list(product(*(points for points, _ in lines))))
        self.weights = np.prod(list(product(*(weights for _, weights in lines))), axis=1)
        self._with_fixed = np.column_stack([self.points, np.full(len(self.points), fixed)])
        p = self.direct.p
        self.models = [model for k in range(p + 1) for model in combinations(range(p), k)]
        self.scores = np.array([self(model) for model in self.models])
        self.probabilities = softmax(self.scores)

    def at_points(self, features):
        """The log likelihood, and the mean coefficients of the standardised columns."""
        X, y = self.direct.X[:, list(features)], self.direct.y
        gram = X.T @ X
        if self.groups is None:
            penalties = gram / self.points[:, :, None]
        else:
            penalties = self._with_fixed[:, np.array(self.groups)[list(features)], None] * np.eye(len(gram))
        beta = np.linalg.solve(gram + penalties, (X.T @ y)[None, :, None])[:, :, 0]
        logdets = np.linalg.slogdet(penalties)[1] - np.linalg.slogdet(gram + penalties)[1]
        return logdets / 2 - self.direct.nu / 2 * np.log(1 - beta @ X.T @ y / (y @ y)), beta

    def __call__(self, features):
        prior = self.direct.log_prior(list(features), self.direct.X) - self.direct.log_prior(
            [], self.direct.X
        )
        return prior + logsumexp(self.at_points(features)[0], b=self.weights) if features else 0.0

    def pip(self):
        return self.probabilities @ [np.isin(range(self.direct.p), model) for model in self.models]

    def averages(self):
        """The posterior weight of each point, and the mean coefficients."""
        at_points = np.zeros(len(self.points))
        coefficients = np.zeros(self.direct.p)
        for model, probability in zip(self.models, self.probabilities, strict=True):
            likelihood, beta = self.at_points(model)
            given = softmax(likelihood + np.log(np.maximum(self.weights, 1e-300)))
            at_points += probability * given
            coefficients[list(model)] += probability * given @ beta
        return at_points, coefficients
