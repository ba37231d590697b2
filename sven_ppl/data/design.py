"""The columns as the posterior sees them: centred, scaled and projected, without being copied."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sven_ppl.data.baseline import RANK_TOLERANCE, CovariateSpan, is_spread
from sven_ppl.matrices.protocol import Matrix, Moments
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.threads import in_parallel, spans

# A block of the Gram matrix is computed in tiles, each from two sets of columns of about 32 MB. A set is
# wide enough for BLAS to be fast, and narrow enough to leave a tile for every thread.
_TILE_CELLS = 2**22
_NARROWEST_TILE = 16
_WIDEST_TILE = 1024
# Up to 256 MB of columns are read once and kept, rather than read again for each band of tiles.
_KEPT_CELLS = 2**25


class Probe(NamedTuple):
    """Some columns, ready to be multiplied with all the others."""

    vectors: Floats  #: weighted and standardised. Projecting would spoil a marker's few distinct values.
    loadings: Floats  #: on the orthonormal covariates, which is how the products are projected instead

    def take(self, chosen: Ints | list[int] | slice) -> "Probe":
        return Probe(self.vectors[chosen], self.loadings[chosen])


@dataclass(frozen=True, eq=False)
class Design:
    """The paper's X: column j is (x_j - mean_j) / scale_j, less its part in the covariates' span.

    Each row carries the root of its weight. Nothing here depends on y. It implements `GramEntries`.
    """

    matrix: Matrix
    weights: Floats  #: of mean 1
    covariates: CovariateSpan
    mean: Floats
    scale: Floats  #: infinite for a constant column
    loadings: Floats  #: on the orthonormal covariates, a row for each
    diagonal: Floats  #: x_j'x_j: n less the squared loadings, and exactly 0 where nothing is left

    @classmethod
    def from_moments(
        cls, matrix: Matrix, weights: Floats, covariates: CovariateSpan, moments: Moments
    ) -> "Design":
        """`moments` holds the products with each orthonormal covariate."""
        n = len(weights)
        scale = np.sqrt(np.maximum(moments.squares, 0) / n)
        varies = is_spread(scale, moments.mean)
        scale[~varies] = np.inf
        loadings = moments.products / scale
        diagonal = np.where(varies, n, 0) - np.einsum("cj,cj->j", loadings, loadings)
        diagonal[diagonal <= RANK_TOLERANCE * n] = 0.0
        return cls(matrix, weights, covariates, moments.mean, scale, loadings, diagonal)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.weights), len(self.mean)

    @property
    def varies(self) -> Array:
        return self.scale < np.inf

    @property
    def basis(self) -> Floats:
        """The orthonormal covariates, a row for each."""
        return self.covariates.basis

    def part(self, span: slice, matrix: Matrix) -> "Design":
        """The design of consecutive columns, which `matrix` holds."""
        return replace(
            self,
            matrix=matrix,
            mean=self.mean[span],
            scale=self.scale[span],
            loadings=self.loadings[:, span],
            diagonal=self.diagonal[span],
        )

    # A few columns, each as a row

    def standardised(self, features: Ints) -> Floats:
        """Centred and scaled, but neither weighted nor projected."""
        columns = self.matrix.columns(features)
        columns -= self.mean[features, None]
        columns /= self.scale[features, None]
        return columns

    def projected(self, features: Ints) -> Floats:
        """Those of the paper's X."""
        weighted = self.standardised(features) * np.sqrt(self.weights)
        informative = self.diagonal[features, None] > 0
        return (weighted - self.loadings.T[features] @ self.basis) * informative

    def probe(self, features: Ints) -> Probe:
        informative = self.diagonal[features, None] > 0
        vectors = self.standardised(features)
        vectors *= self.weights
        vectors *= informative
        return Probe(vectors, self.loadings.T[features] * informative)

    # Products

    def gram(self, probe: Probe) -> Floats:
        """The Gram columns of a probe, as rows. This is the one step of scoring that reads all of X."""
        products = self.matrix.cross(probe.vectors, self.mean)
        products /= self.scale
        if len(self.loadings):
            for row, loadings in zip(products, probe.loadings, strict=True):
                row -= loadings @ self.loadings
            products[:, self.diagonal == 0] = 0.0
        return products

    def between(self, first: Probe, second: Probe) -> Floats:
        """The block of the Gram matrix where the columns of two probes meet."""
        return (first.vectors / self.weights) @ second.vectors.T - first.loadings @ second.loadings.T

    def standardise_products(self, products: Floats) -> Floats:
        """From products with the stored columns to those with the paper's X, off the covariates' span."""
        return np.where(self.diagonal > 0, products / self.scale, 0.0)

    # The rest of `GramEntries`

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
        # X is centred, so taking out the intercept changes no product, and the matrix needs sums of zero.
        weighted -= np.outer(weighted.sum(axis=1) / len(self.weights), self.weights)
        return self.gram(Probe(weighted, vectors @ self.basis.T))

    def gram_between(self, rows: Ints, columns: Ints | None = None) -> Floats:
        """From those columns of X alone. Of a square block, only the lower tiles are computed."""
        is_square = columns is None
        across = rows if columns is None else columns
        n = len(self.weights)
        width = int(np.clip(_TILE_CELLS // n, _NARROWEST_TILE, _WIDEST_TILE))
        bands = spans(len(rows), width)
        parts = spans(len(across), width)
        kept = None
        if len(bands) > 1 and len(across) * n <= _KEPT_CELLS:
            kept = in_parallel(lambda part: self.probe(across[part]), parts)
        out = np.empty((len(rows), len(across)))

        def probe_of(j: int) -> Probe:
            return self.probe(across[parts[j]]) if kept is None else kept[j]

        def fill_band(i: int) -> None:
            band = bands[i]
            own = self.probe(rows[band])
            for j, part in enumerate(parts):
                out[band, part] = self.between(own, probe_of(j))

        def fill_symmetric_band(i: int) -> None:
            band = bands[i]
            own = probe_of(i)
            out[band, band] = self.between(own, own)
            for j, part in enumerate(parts[:i]):
                out[band, part] = self.between(own, probe_of(j))
                out[part, band] = out[band, part].T

        longest_first = reversed(range(len(bands)))
        in_parallel(fill_symmetric_band if is_square else fill_band, longest_first)
        return out
