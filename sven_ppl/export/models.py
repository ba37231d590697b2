"""A weighted list of models."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sven_ppl.support.compiled import Array, Floats, Ints


class WeightedModels(NamedTuple):
    """Model m has the features `members[edges[m]:edges[m + 1]]`, in increasing order."""

    edges: Ints
    members: Ints
    log_posterior: Floats
    weight: Floats

    @classmethod
    def of(cls, models: Sequence[Sequence[int]], log_posterior: Array, weight: Array) -> "WeightedModels":
        edges = np.cumsum([0, *map(len, models)])
        members = np.fromiter(chain.from_iterable(models), np.int64, edges[-1])
        return cls(edges, members, np.asarray(log_posterior, np.float64), weight / weight.sum())

    @classmethod
    def one(cls, model: Sequence[int] | Ints) -> "WeightedModels":
        return cls.of([list(model)], np.array([np.nan]), np.ones(1))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.edges)

    def features(self, m: int) -> Ints:
        return self.members[self.edges[m] : self.edges[m + 1]]

    def tuples(self) -> list[tuple[int, ...]]:
        members, edges = self.members.tolist(), self.edges.tolist()
        return [tuple(members[start:stop]) for start, stop in pairwise(edges)]

    def take(self, chosen: Ints) -> "WeightedModels":
        """Some of the models, with their weights as they are."""
        sizes = self.sizes[chosen]
        edges = np.append(0, np.cumsum(sizes))
        cells = np.repeat(self.edges[chosen] - edges[:-1], sizes) + np.arange(edges[-1])
        return WeightedModels(edges, self.members[cells], self.log_posterior[chosen], self.weight[chosen])

    def indicators(self, width: int) -> sparse.csr_array:
        """A row of zeros and ones for each model."""
        shape = len(self.weight), width
        return sparse.csr_array((np.ones(len(self.members)), self.members, self.edges), shape=shape)

    def inclusion(self, width: int) -> Floats:
        return np.minimum(np.bincount(self.members, np.repeat(self.weight, self.sizes), width), 1.0)

    def by_size(self, cells: int = 2**21) -> list[tuple[Ints, Ints]]:
        """Groups of one size k > 0, of at most so many k × k cells: the models' numbers and members."""
        groups, sizes = [], self.sizes
        for k in np.unique(sizes[sizes > 0]):
            same = np.flatnonzero(sizes == k)
            for numbers in np.array_split(same, min(len(same), 1 + len(same) * k * k // cells)):
                groups.append((numbers, self.members[self.edges[numbers, None] + np.arange(k)]))
        return groups


def ranking(models: Sequence[tuple[int, ...]], scores: Floats) -> Ints:
    """Best first. Among scores that differ by rounding alone, the earlier features come first."""
    rounded = np.round(scores, 7).tolist()
    return np.array(sorted(range(len(models)), key=lambda m: (-rounded[m], models[m])), np.int64)


def best_first(scores: dict[tuple[int, ...], float]) -> list[tuple[int, ...]]:
    """The models of a table of scores, in the order of `ranking`."""
    models = list(scores)
    return [models[m] for m in ranking(models, np.array(list(scores.values())))]
