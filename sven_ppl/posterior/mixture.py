"""The posterior of the parameters: a mixture, over models, of normal-inverse-gamma distributions.

Given γ, σ² ~ IG(ν/2, (floor + shrink · R)/2) and β ~ N(shrink · A⁻¹ζ, shrink · σ² A⁻¹). Here β and σ
are in the units of y, for standardised columns.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sven_ppl.export.data_summary import DataSummary
from sven_ppl.export.models import WeightedModels
from sven_ppl.model.terms import unexplained
from sven_ppl.support.compiled import Floats, Ints

_KEPT_CELLS = 2 * 10**7


class Group(NamedTuple):
    """Models of one size. β's covariance is σ² root'root."""

    numbers: Ints
    places: Ints
    roots: Floats


class Parameters(NamedTuple):
    """Draws, a row each."""

    sigma: Floats
    beta: sparse.csr_array  #: by place
    level: Floats  #: the mean response at the mean row
    covariates: Floats  #: coefficients of the orthonormal covariates


class Mixture:
    def __init__(
        self, evidence: DataSummary, models: WeightedModels, exact_mean: Floats | None = None
    ) -> None:
        """`exact_mean` is the mean of β at unit ỹ, where it is known better than from these models."""
        self.evidence, self.weight = evidence, models.weight
        self.dof = evidence.baseline.dof
        self._models = models._replace(members=evidence.places(models.members))
        self._kept: list[Group] | None = None
        if (models.sizes**2).sum() <= _KEPT_CELLS:
            self._kept = list(self.groups())
        beta, spread = np.zeros((2, len(models.members)))
        residual = np.ones(len(self.weight))
        for numbers, places, roots in self.groups():
            solved = np.einsum("mrq,mq->mr", roots, evidence.cross_y[places])
            cells = models.edges[numbers, None] + np.arange(places.shape[1])
            beta[cells], spread[cells] = np.einsum("mrq,mr->mq", roots, solved), (roots**2).sum(axis=1)
            residual[numbers] = 1 - (solved**2).sum(axis=1) / evidence.constants.shrink
        #: Variances are taken in this unit, so that no scale of y overflows when squared.
        self.unit = unit = evidence.baseline.y_norm
        #: The square root of each model's sum of squares over ν, which scales its t distributions.
        self.sigma = unit * np.sqrt(
            [unexplained(evidence.constants, r) / self.dof for r in residual.tolist()]
        )
        #: WeightedModels by places: the mean of β, and its variance over σ².
        self.beta, self.spread = self._by_place(unit * beta), self._by_place(spread)
        self.mean: Floats = self.weight @ self.beta if exact_mean is None else unit * exact_mean

    @cached_property
    def used(self) -> Ints:
        """The places of the features that predictions need."""
        return np.union1d(self._models.members, np.flatnonzero(self.mean))

    @property
    def inflation(self) -> float:
        """The variance of Student's t."""
        return self.dof / (self.dof - 2) if self.dof > 2 else np.inf

    def _by_place(self, values: Floats) -> sparse.csr_array:
        shape = len(self.weight), len(self.evidence.features)
        return sparse.csr_array((values, self._models.members, self._models.edges), shape=shape)

    def groups(self) -> Iterator[Group]:
        if self._kept is not None:
            yield from self._kept
            return
        for numbers, places in self._models.by_size():
            matrices = self.evidence.gram(places)
            k = np.arange(places.shape[1])
            matrices[:, k, k] = self.evidence.diagonal[places] + self.evidence.ridge[places]
            singular = self.evidence.constants.singular > 0
            yield Group(
                numbers, places, np.sqrt(self.evidence.constants.shrink) * _inverse_roots(matrices, singular)
            )

    def stacked(self, group: Group) -> sparse.csr_array:
        """A group's roots, one below the other, by places."""
        m, k = group.places.shape
        cells = group.roots.ravel(), np.repeat(group.places, k, axis=0).ravel(), k * np.arange(m * k + 1)
        return sparse.csr_array(cells, shape=(m * k, len(self.evidence.features)))

    @cached_property
    def covariance_within(self) -> sparse.csr_array:
        """The mean over models of the squared scale matrix of β / unit."""
        total = sparse.csr_array((len(self.evidence.features),) * 2)
        for group in self.groups():
            roots, share = self.stacked(group), (self.weight * (self.sigma / self.unit) ** 2)[group.numbers]
            total += roots.T @ (sparse.diags_array(np.repeat(share, group.places.shape[1])) @ roots)
        return total

    def draw(self, numbers: Ints, rng: np.random.Generator) -> Parameters:
        """One draw of the parameters for each of some models."""
        baseline, count = self.evidence.baseline, len(numbers)
        sigma = self.sigma[numbers] * np.sqrt(self.dof / rng.chisquare(self.dof, count))
        beta = self.beta[numbers]
        for group in self.groups():
            draws, k = np.flatnonzero(np.isin(numbers, group.numbers)), group.places.shape[1]
            for part in np.array_split(draws, 1 + len(draws) * k * k // 2**22):
                roots = group.roots[np.searchsorted(group.numbers, numbers[part])]
                noise = np.einsum("mrq,mr->mq", roots, rng.standard_normal((len(part), k)))
                beta.data[beta.indptr[part, None] + np.arange(k)] += sigma[part, None] * noise
        level = baseline.y_mean + sigma * rng.standard_normal(count) / np.sqrt(baseline.n)
        noise = rng.standard_normal((count, len(baseline.y_loadings)))
        return Parameters(sigma, beta, level, baseline.y_loadings + sigma[:, None] * noise)


def _inverse_roots(matrices: Floats, may_be_singular: bool) -> Floats:
    """M with M'M = A⁻¹, for each A. A singular one, as the WAM can be, gets its pseudo-inverse."""
    scale = np.sqrt(np.maximum(np.einsum("mii->mi", matrices), 1e-300))
    matrices = matrices / scale[:, :, None] / scale[:, None, :]
    least = 1e-12 if may_be_singular else 1e-15
    try:
        lower = np.linalg.cholesky(matrices)
        if np.einsum("mii->mi", lower).min() ** 2 > least:
            return np.linalg.inv(lower) / scale[:, None, :]
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(matrices)
    roots = np.where(values > least, np.maximum(values, least) ** -0.5, 0.0)
    return roots[:, :, None] * vectors.transpose(0, 2, 1) / scale[:, None, :]
