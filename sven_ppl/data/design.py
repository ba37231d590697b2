"""The columns as the posterior sees them: centred, scaled and projected, without being copied."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sven_ppl.data.baseline import RANK_TOLERANCE
from sven_ppl.matrices.protocol import Matrix, Moments, is_spread
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.threads import in_parallel, spans

_BLOCK_CELLS, _KEPT_CELLS = 2**22, 2**25


class Probe(NamedTuple):
    """Some columns, ready to be multiplied with all the others."""

    vectors: Floats  #: weighted and standardised. Projecting would spoil a marker's few distinct values.
    loadings: Floats

    def take(self, chosen: Ints | list[int] | slice) -> "Probe":
        return Probe(self.vectors[chosen], self.loadings[chosen])


@dataclass(frozen=True, eq=False)
class Design:
    """The paper's X: column j is (x_j - mean_j) / scale_j, less its part in the covariates' span."""

    matrix: Matrix
    weights: Floats
    mean: Floats
    scale: Floats  #: infinite for a constant column
    loadings: Floats  #: on the orthonormal covariates, a row for each
    diagonal: Floats  #: x_j'x_j: n less the squared loadings, and exactly 0 where nothing is left
    basis: Floats  #: the orthonormal covariates, a row for each

    @classmethod
    def from_moments(cls, matrix: Matrix, weights: Floats, basis: Floats, moments: Moments) -> "Design":
        """`moments` holds the products with ỹ and then with each orthonormal covariate."""
        n = len(weights)
        scale = np.sqrt(np.maximum(moments.squares, 0) / n)
        varies = is_spread(scale, moments.mean)
        scale[~varies] = np.inf
        loadings = moments.products[1:] / scale
        diagonal = n * varies - np.einsum("cj,cj->j", loadings, loadings)
        void = diagonal <= RANK_TOLERANCE * n
        diagonal[void] = 0.0
        return cls(matrix, weights, moments.mean, scale, loadings, diagonal, basis)

    def standardise_products(self, products: Floats) -> Floats:
        """From products with the stored columns to those with the paper's X, off the covariates' span."""
        return np.where(self.diagonal > 0, products / self.scale, 0.0)

    @property
    def batch(self) -> int:
        return self.matrix.batch

    @property
    def column_cost(self) -> float:
        n, p = self.shape
        return n * p * self.matrix.cell_cost

    @property
    def is_remote(self) -> bool:
        return self.matrix.is_remote

    def gram_columns(self, features: Ints) -> Floats:
        return self.gram(self.probe(features))

    def products(self, vectors: Floats) -> Floats:
        weighted = vectors * np.sqrt(self.weights)
        weighted -= np.outer(weighted.sum(axis=1) / len(self.weights), self.weights)
        return self.gram(Probe(weighted, vectors @ self.basis.T))

    def projected(self, features: Ints) -> Floats:
        """A few columns of the paper's X, as rows."""
        rows = self.standardised(features) * np.sqrt(self.weights)
        return (rows - self.loadings.T[features] @ self.basis) * (self.diagonal[features, None] > 0)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.weights), len(self.mean)

    @property
    def varies(self) -> Array:
        return self.scale < np.inf

    def part(self, span: slice, matrix: Matrix) -> "Design":
        """The design of consecutive columns, which `matrix` holds."""
        fields = self.mean, self.scale, self.loadings, self.diagonal
        return Design(matrix, self.weights, *(field[..., span] for field in fields), self.basis)  # type: ignore[call-arg]

    def standardised(self, features: Ints) -> Floats:
        """A few columns as rows: centred and scaled, but neither weighted nor projected."""
        rows = self.matrix.columns(features)
        rows -= self.mean[features, None]
        rows /= self.scale[features, None]
        return rows

    def probe(self, features: Ints) -> Probe:
        informative = (self.diagonal[features] > 0)[:, None]
        vectors = self.standardised(features)
        vectors *= self.weights
        vectors *= informative
        return Probe(vectors, self.loadings.T[features] * informative)

    def gram(self, probe: Probe) -> Floats:
        """The Gram columns of a probe, as rows. This is the one step of scoring that reads X."""
        products = self.matrix.cross(probe.vectors, self.mean)
        products /= self.scale
        if len(self.loadings):
            for row, loadings in zip(products, probe.loadings, strict=True):
                row -= loadings @ self.loadings
            products[:, self.diagonal == 0] = 0.0
        return products

    def between(self, first: Probe, second: Probe) -> Floats:
        return (first.vectors / self.weights) @ second.vectors.T - first.loadings @ second.loadings.T

    def gram_between(self, rows: Ints, columns: Ints | None = None) -> Floats:
        """A block of the Gram matrix, square by default, from those columns of X alone."""
        square, columns = columns is None, rows if columns is None else columns
        out = np.empty((len(rows), len(columns)))
        width = int(np.clip(_BLOCK_CELLS // len(self.weights), 16, 1024))

        parts, kept = spans(len(columns), width), None
        if len(rows) > width and len(columns) * len(self.weights) <= _KEPT_CELLS:
            kept = in_parallel(lambda part: self.probe(columns[part]), parts)

        def fill(band: slice) -> None:
            first = kept[band.start // width] if kept and square else self.probe(rows[band])
            for number, part in enumerate(parts[: band.start // width + 1] if square else parts):
                second = (
                    first if square and part == band else kept[number] if kept else self.probe(columns[part])
                )
                out[band, part] = self.between(first, second)
                if square and part != band:
                    out[part, band] = out[band, part].T

        in_parallel(fill, spans(len(rows), width)[::-1])
        return out
