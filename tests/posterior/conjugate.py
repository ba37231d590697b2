"""Textbook conjugate regression on the raw columns, mixed over models. It uses nothing of the package."""

import numpy as np
from scipy import optimize, stats


class Conjugate:
    """Parameters are the intercept, the covariates' coefficients, then those of all columns of X."""

    def __init__(self, X, y, models, probabilities, *, precision=None, g=None, covariates=None, weights=None):
        n, self.probabilities = len(y), np.asarray(probabilities)
        self.mean_weight = 1.0 if weights is None else np.mean(weights)
        w = np.ones(n) if weights is None else weights / self.mean_weight
        design, target = self.rows(X, covariates) * np.sqrt(w)[:, None], y * np.sqrt(w)
        self.fixed = design.shape[1] - X.shape[1]
        self.dof, fixed = n - self.fixed, design[:, : self.fixed]
        spread = np.sqrt(np.average((X - np.average(X, 0, w)) ** 2, 0, w))
        self.means, self.roots, self.sigmas = [], [], []
        for model in map(list, models):
            used = [*range(self.fixed), *(self.fixed + j for j in model)]
            if g is None:
                prior = np.diag((np.sqrt(precision) * spread)[model])
            else:
                columns = design[:, used[self.fixed :]]
                prior = (columns - fixed @ np.linalg.pinv(fixed) @ columns) / np.sqrt(g)
            # The prior acts as further rows whose response is 0.
            stacked = np.vstack([design[:, used], np.pad(prior, [(0, 0), (self.fixed, 0)])])
            padded, (q, r) = np.append(target, np.zeros(len(prior))), np.linalg.qr(stacked)
            self.roots.append((used, np.linalg.inv(r)))
            self.means.append(np.zeros(design.shape[1]))
            self.means[-1][used] = np.linalg.solve(r, q.T @ padded)
            self.sigmas.append(np.linalg.norm(padded - stacked @ self.means[-1][used]) / np.sqrt(self.dof))

    @staticmethod
    def rows(X, covariates=None):
        return np.column_stack([np.ones(len(X)), *([] if covariates is None else [covariates]), X])

    @property
    def mean(self):
        return self.probabilities @ np.array(self.means)

    def summary(self, contrast, noise=0.0, level=0.95, nonzero=False):
        """Mean, sd and equal-tailed interval of contrast · parameters, plus noise of variance σ² · noise."""
        centres = np.array(self.means) @ contrast
        scales = self.sigmas * np.sqrt([noise + np.sum((contrast[used] @ r) ** 2) for used, r in self.roots])
        shares = self.probabilities * (scales > 0 if nonzero else 1)
        shares = shares / shares.sum()
        mean, inflation = shares @ centres, self.dof / (self.dof - 2) if self.dof > 2 else np.inf
        sd = np.sqrt(inflation * (shares @ scales**2) + shares @ (centres - mean) ** 2)

        def excess(x, probability):
            with np.errstate(over="ignore"):
                z = (x - centres) / np.maximum(scales, 1e-300)
            return shares @ stats.t.cdf(z, self.dof) - probability

        reach = abs(centres).max() + 1e4 * scales.max()
        tails = (1 - level) / 2, (1 + level) / 2
        return [
            mean,
            sd,
            *(optimize.brentq(excess, -reach, reach, (tail,), 1e-13, maxiter=500) for tail in tails),
        ]

    def predict(self, X, covariates=None, weights=None, noise=True, level=0.95):
        noises = noise * (np.ones(len(X)) if weights is None else self.mean_weight / weights)
        return np.array(
            [self.summary(*pair, level) for pair in zip(self.rows(X, covariates), noises, strict=True)]
        )

    def coefficients(self, **options):
        return np.array([self.summary(unit, **options) for unit in np.eye(len(self.mean))[self.fixed :]])


def of_fit(posterior, X, y, **options):
    """The mixture of the models that a fit with integer labels lists."""
    table = posterior.top_models(None)
    return Conjugate(X, y, table["features"], table["weight"], **options)
