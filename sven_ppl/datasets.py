"""The six simulation designs of Li, Dutta and Roy (2023), whose true coefficients are known."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from sven_ppl.support.checks import one_of, seed_or_fresh, whole_number
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.threads import spans

__all__ = ["DESIGNS", "Simulation", "simulate"]

_RHO, _FACTORS, _WITHIN_GROUP_SD, _R_SQUARED = 0.6, 2, 0.1, 0.9


class Simulation(NamedTuple):
    """y = X @ coef + sigma · noise, in the training and the test rows alike."""

    X: Floats
    y: Floats
    X_test: Floats
    y_test: Floats
    coef: Floats
    support: Ints  #: the columns whose coefficient is not 0
    sigma: float


class _Design(NamedTuple):
    """`correlate(X, shared, loadings)` turns independent normals into the design, in place and linearly.

    `shared` has five more normals for each row, and `loadings` has a row for each factor.
    """

    leading: tuple[float, ...]  #: the first coefficients; the others are 0
    correlate: Callable[[Floats, Floats, Floats], None]


def _independent(X: Floats, shared: Floats, loadings: Floats) -> None:
    pass


def _compound(X: Floats, shared: Floats, loadings: Floats) -> None:
    X *= math.sqrt(1 - _RHO)
    X += math.sqrt(_RHO) * shared[:, :1]


def _autoregressive(X: Floats, shared: Floats, loadings: Floats) -> None:
    X[:] = lfilter([math.sqrt(1 - _RHO**2)], [1, -_RHO], X, zi=_RHO * shared[:, :1])[0]


def _factor(X: Floats, shared: Floats, loadings: Floats) -> None:
    for factor, loading in zip(shared.T[:_FACTORS], loadings, strict=True):
        X += np.outer(factor, loading)


def _extreme(X: Floats, shared: Floats, loadings: Floats) -> None:
    X[:, :5] = (X[:, :5] + shared) / math.sqrt(2)
    X[:, 5:] += shared.sum(axis=1, keepdims=True)
    X[:, 5:] /= 2


def _group(X: Floats, shared: Floats, loadings: Floats) -> None:
    X[:, :15] = np.repeat(shared[:, :3], 5, axis=1) + _WITHIN_GROUP_SD * X[:, :15]


_DESIGNS = {
    "independent": _Design((0.5, 0.75, 1, 1.25, 1.5), _independent),
    "compound": _Design((5,) * 5, _compound),
    "autoregressive": _Design((3, 0, 0, 1.5, 0, 0, 2), _autoregressive),
    "factor": _Design((5,) * 5, _factor),
    "extreme": _Design((5,) * 5, _extreme),
    "group": _Design((3,) * 15, _group),
}
DESIGNS = tuple(_DESIGNS)


def simulate(
    design: str, *, n: int = 400, p: int = 20_000, n_test: int | None = None, seed: int | None = 0
) -> Simulation:
    """Draw a training set and a test set. The noise is set so that the population R² is 0.9.

    Args:
        design: One of `DESIGNS`.
        n_test: Rows of the test set. The default is n. The training set does not depend on it.
    """
    leading, correlate = _DESIGNS[one_of("design", design, DESIGNS)]
    n, p = whole_number("n", n), whole_number("p", p, least=len(leading))
    n_test = n if n_test is None else whole_number("n_test", n_test, least=0)
    population, training, test = np.random.default_rng(seed_or_fresh(seed)).spawn(3)
    loadings, k = population.standard_normal((p, _FACTORS)).T.copy(), len(leading)

    # The design is linear in its normals, so unit vectors in their place give a root of its covariance.
    units = np.eye(k + 5)
    root = units[:, :k].copy()
    correlate(root, units[:, k:], loadings[:, :k])
    sigma = float(np.linalg.norm(root @ leading)) * math.sqrt(1 / _R_SQUARED - 1)

    def draw(rows: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        shared, noise = rng.standard_normal((rows, 5)), rng.standard_normal(rows)
        X = rng.standard_normal((rows, p))
        for part in spans(rows, 2**16 // p):  # so that no temporary is as large as X
            correlate(X[part], shared[part], loadings)
        return X, X[:, :k] @ leading + sigma * noise

    coef = np.append(leading, np.zeros(p - k))
    return Simulation(*draw(n, training), *draw(n_test, test), coef, np.flatnonzero(coef), sigma)
