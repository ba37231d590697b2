"""The regression of y on the intercept and covariates, which every model contains."""

from typing import NamedTuple

import numpy as np

from sven_ppl.matrices.protocol import is_spread
from sven_ppl.support.compiled import Floats
from sven_ppl.support.phrases import plural

#: The least share of a column's sum of squares that must be left for it to lie outside a span.
RANK_TOLERANCE = 1e-10


class Baseline(NamedTuple):
    """The empty model's fit. (covariates - covariate_mean) @ transform has orthonormal columns."""

    n: int
    covariate_mean: Floats
    transform: Floats
    y_mean: float
    y_loadings: Floats  #: of y on the orthonormal columns
    y_norm: float  #: the length of what is left of y

    @property
    def dof(self) -> int:
        """ν."""
        return self.n - 1 - self.transform.shape[1]

    def coordinates(self, covariates: Floats) -> Floats:
        return (covariates - self.covariate_mean) @ self.transform


def fit_baseline(y: Floats, covariates: Floats, weights: Floats) -> tuple[Baseline, Floats, Floats]:
    """The fit, the orthonormal covariates as rows, and ỹ at unit length. Both carry the weights' roots."""
    n, root = len(y), np.sqrt(weights)
    mean, scale, standard = _standardise(covariates, weights)
    basis, singular, rotation = np.linalg.svd(root[:, None] * standard, full_matrices=False)
    rank = int((singular**2 > RANK_TOLERANCE * n).sum())
    require_rows(n, rank)
    basis = np.ascontiguousarray(basis[:, :rank].T)
    basis -= np.outer(basis @ root / n, root)
    transform = rotation[:rank].T / singular[:rank] / scale[:, None]

    (y_mean,), (y_scale,), centred = _standardise(y[:, None], weights)
    if not centred.any():
        raise ValueError(f"y is constant: it is {y[0]:g} in all {n:,} rows, so there is nothing to explain.")
    residual = root * centred[:, 0]
    loadings = basis @ residual
    residual -= loadings @ basis
    residual -= (basis @ residual) @ basis + root * (root @ residual / n)
    length = float(np.linalg.norm(residual))
    if length**2 < RANK_TOLERANCE**2 * n:
        raise ValueError("The covariates explain y exactly, so nothing is left for X. Is y among them?")
    baseline = Baseline(n, mean, transform, float(y_mean), y_scale * loadings, float(y_scale * length))
    return baseline, basis, residual / length


def require_rows(n: int, rank: int) -> None:
    if n < rank + 3:
        spent = f"the intercept and {plural(rank, 'covariate')}" if rank else "the intercept"
        raise ValueError(
            f"The data has {plural(n, 'usable row')}, and at least {rank + 3:,} rows are needed: "
            f"two degrees of freedom must be left after {spent}."
        )


def _standardise(columns: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Means, standard deviations and standardised columns. A constant column becomes zeros."""
    n = len(weights)
    centred = columns - columns[0]
    offset = weights @ centred / n
    centred -= offset
    largest = np.maximum(abs(centred).max(axis=0), 1e-300)  # so that no square overflows
    scale = largest * np.sqrt(weights @ (centred / largest) ** 2 / n)
    mean = columns[0] + offset
    scale = np.where(is_spread(scale, mean), scale, np.inf)
    return mean, scale, centred / scale
