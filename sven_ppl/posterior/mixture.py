"""The posterior of the parameters: a mixture, over models, of normal-inverse-gamma distributions.

Given a model γ, let A = X'X + λI for its columns, ζ = X'ỹ and R = 1 − ζ'A⁻¹ζ. Then
σ² ~ IG(ν/2, (floor + shrink · R)/2) and β ~ N(shrink · A⁻¹ζ, shrink · σ² A⁻¹). Here β and σ are in the
units of y, for standardised columns. A *place* is a position among the features of a `DataSummary`.

Where λ or g is learned, each model counts as several, one for each of its `components`.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sven_ppl.export.data_summary import DataSummary
from sven_ppl.export.models import WeightedModels
from sven_ppl.export.record import FitRecord, weighted_average_model
from sven_ppl.model.terms import LEAST_RESIDUAL
from sven_ppl.posterior.components import DRAWS, components_of
from sven_ppl.support.compiled import Floats, Ints

#: What can be asked of a fit: the average over its models, its best model, or its weighted average model.
ESTIMATES = ("average", "map", "wam")

#: The roots of all models are kept if they have at most this many cells (160 MB), and else made anew.
_KEPT_CELLS = 2 * 10**7
#: Draws gather the roots of their models about this many cells at a time (32 MB).
_GATHERED_CELLS = 2**22
# A matrix with a unit diagonal counts as singular below these pivots. With a ridge, only rounding can
# make it so. Without one, as under the g-prior, its columns can be truly dependent.
_LEAST_PIVOT_WITH_RIDGE = 1e-15
_LEAST_PIVOT_WITHOUT_RIDGE = 1e-12
#: Stands for a diagonal entry of 0, by which we would otherwise divide.
_TINY = 1e-300


class Group(NamedTuple):
    """Models of one size k."""

    numbers: Ints
    places: Ints  #: models by k
    roots: Floats  #: models by k by k: β's covariance is σ² root'root


class Parameters(NamedTuple):
    """Draws, a row each."""

    sigma: Floats
    beta: sparse.csr_array  #: by place
    mean_response: Floats  #: at the mean row
    basis_coefficients: Floats  #: of the orthonormal covariates


class Mixture:
    def __init__(
        self, data: DataSummary, models: WeightedModels, exact_mean: Floats | None = None, draws: int = DRAWS
    ) -> None:
        """`exact_mean` is the mean of β at unit ỹ, where it is known better than from these models.

        The models share about so many `draws` of a learned λ or g.
        """
        self.data = data
        self.components = components_of(data, models._replace(members=data.places(models.members)), draws)
        models = self.components.models
        self.weight = models.weight
        self.dof = data.baseline.dof
        #: Variances are taken in this unit, so that no scale of y overflows when squared.
        self.unit = data.baseline.y_norm
        self._models = models
        self._kept_groups: list[Group] | None = None
        if (models.sizes**2).sum() <= _KEPT_CELLS:
            self._kept_groups = list(self.groups())

        shrink = self.components.shrink
        means = np.zeros(len(models.members))
        variances = np.zeros(len(models.members))
        residuals = np.ones(len(self.weight))
        for group in self.groups():
            whitened = np.einsum("mrq,mq->mr", group.roots, data.cross_y[group.places])
            cells = models.edges[group.numbers, None] + np.arange(group.places.shape[1])
            means[cells] = np.einsum("mrq,mr->mq", group.roots, whitened)
            variances[cells] = (group.roots**2).sum(axis=1)
            residuals[group.numbers] = 1 - (whitened**2).sum(axis=1) / shrink[group.numbers]
        sums_of_squares = self.components.floor + shrink * np.maximum(residuals, LEAST_RESIDUAL)

        #: The square root of each model's sum of squares over ν, which scales its t distributions.
        self.sigma = self.unit * np.sqrt(sums_of_squares / self.dof)
        #: Models by places: the mean of β.
        self.beta = self._by_place(self.unit * means)
        #: Models by places: the variance of β, over σ².
        self.beta_variance = self._by_place(variances)
        #: The mean of β over the models.
        self.mean: Floats = self.weight @ self.beta if exact_mean is None else self.unit * exact_mean

    @cached_property
    def used(self) -> Ints:
        """The places of the features that predictions need."""
        return np.union1d(self._models.members, np.flatnonzero(self.mean))

    @property
    def t_variance(self) -> float:
        """The variance of Student's t with ν degrees of freedom."""
        return self.dof / (self.dof - 2) if self.dof > 2 else np.inf

    def groups(self) -> Iterator[Group]:
        """All models but the empty one."""
        if self._kept_groups is not None:
            yield from self._kept_groups
            return
        constants = self.data.constants
        least_pivot = _LEAST_PIVOT_WITHOUT_RIDGE if constants.singular > 0 else _LEAST_PIVOT_WITH_RIDGE
        for numbers, places in self._models.by_size():
            matrices = self.data.gram(places)
            diagonal = np.arange(places.shape[1])
            ridge = self.components.ridge[self._models.edges[numbers, None] + diagonal]
            matrices[:, diagonal, diagonal] = self.data.diagonal[places] + ridge
            roots = np.sqrt(self.components.shrink[numbers, None, None]) * _inverse_roots(
                matrices, least_pivot
            )
            yield Group(numbers=numbers, places=places, roots=roots)

    def stacked_roots(self, group: Group) -> sparse.csr_array:
        """A group's roots, one below the other, with a column for each place."""
        count, size = group.places.shape
        columns = np.repeat(group.places, size, axis=0).ravel()
        row_edges = size * np.arange(count * size + 1)
        shape = count * size, len(self.data.features)
        return sparse.csr_array((group.roots.ravel(), columns, row_edges), shape=shape)

    @cached_property
    def covariance_within(self) -> sparse.csr_array:
        """The mean over models of the squared scale matrix of β / unit."""
        width = len(self.data.features)
        factors = self.weight * (self.sigma / self.unit) ** 2
        total = sparse.csr_array((width, width))
        for group in self.groups():
            roots = self.stacked_roots(group)
            row_factors = np.repeat(factors[group.numbers], group.places.shape[1])
            total += roots.T @ (sparse.diags_array(row_factors) @ roots)
        return total

    def components_for(self, numbers: Ints, rng: np.random.Generator) -> Ints:
        """For each of some draws of the models that were given, a draw of one of that model's components."""
        origins = self.components.origins
        if not self.components.nodes.size:
            return numbers
        first = np.searchsorted(origins, numbers)
        stop = np.searchsorted(origins, numbers, side="right")
        running = np.append(0, np.cumsum(self.weight))
        levels = running[first] + rng.random(len(numbers)) * (running[stop] - running[first])
        return np.clip(np.searchsorted(running, levels) - 1, first, stop - 1)

    def draw(self, numbers: Ints, rng: np.random.Generator) -> Parameters:
        """One draw of the parameters for each of some models: σ, and then the coefficients given σ."""
        baseline = self.data.baseline
        count = len(numbers)
        sigma = self.sigma[numbers] * np.sqrt(self.dof / rng.chisquare(self.dof, count))
        beta = self.beta[numbers]
        for group in self.groups():
            size = group.places.shape[1]
            draws = np.flatnonzero(np.isin(numbers, group.numbers))
            for part in np.array_split(draws, 1 + len(draws) * size**2 // _GATHERED_CELLS):
                roots = group.roots[np.searchsorted(group.numbers, numbers[part])]
                noise = np.einsum("mrq,mr->mq", roots, rng.standard_normal((len(part), size)))
                beta.data[beta.indptr[part, None] + np.arange(size)] += sigma[part, None] * noise
        mean_response = baseline.y_mean + sigma * rng.standard_normal(count) / np.sqrt(baseline.n)
        noise = rng.standard_normal((count, len(baseline.y_loadings)))
        return Parameters(
            sigma=sigma,
            beta=beta,
            mean_response=mean_response,
            basis_coefficients=baseline.y_loadings + sigma[:, None] * noise,
        )

    def _by_place(self, values: Floats) -> sparse.csr_array:
        shape = len(self.weight), len(self.data.features)
        return sparse.csr_array((values, self._models.members, self._models.edges), shape=shape)


def mixture_for(record: FitRecord, estimate: str) -> Mixture:
    """For one of `ESTIMATES`."""
    if estimate == "average":
        return Mixture(record.data, record.models.with_weight(), record.exact_mean)
    model = record.best_model if estimate == "map" else weighted_average_model(record.inclusion)
    return Mixture(record.data, WeightedModels.one(model))


def _inverse_roots(matrices: Floats, least_pivot: float) -> Floats:
    """M with M'M = A⁻¹, for each A. A singular one, as the WAM can be, gets its pseudo-inverse."""
    scale = np.sqrt(np.maximum(np.einsum("mii->mi", matrices), _TINY))
    matrices = matrices / scale[:, :, None] / scale[:, None, :]
    try:
        lower = np.linalg.cholesky(matrices)
        if np.einsum("mii->mi", lower).min() ** 2 > least_pivot:
            return np.linalg.inv(lower) / scale[:, None, :]
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(matrices)
    roots = np.where(values > least_pivot, np.maximum(values, least_pivot) ** -0.5, 0.0)
    return roots[:, :, None] * vectors.transpose(0, 2, 1) / scale[:, None, :]
