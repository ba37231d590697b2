"""The columns as the posterior sees them: centred, scaled and projected, without being copied."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sven_ppl.data.baseline import RANK_TOLERANCE, CovariateSpan, is_spread
from sven_ppl.matrices.protocol import Matrix, Moments
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.recent_rows import RecentRows
from sven_ppl.support.threads import in_parallel, spans

# A block of the Gram matrix comes from two panels of columns at a time, of up to 128 MB each.
_PANEL_CELLS = 2**24
# However long the columns, a panel has enough for BLAS to be fast.
_NARROWEST_PANEL = 16
# Threads share the product of two panels in tiles of this width, at which BLAS is near its best.
_TILE_WIDTH = 512


class Probe(NamedTuple):
    """Some columns, ready to be multiplied with all the others."""

    vectors: Floats  #: weighted and standardised. Projecting would spoil a marker's few distinct values.
    loadings: Floats  #: on the orthonormal covariates, which is how the products are projected instead

    def take(self, chosen: Ints | list[int] | slice) -> "Probe":
        return Probe(self.vectors[chosen], self.loadings[chosen])


class _Panel(NamedTuple):
    """Some columns, ready to be multiplied with those of another panel."""

    vectors: Floats  #: standardised, times the roots of the weights
    loadings: Floats

    def take(self, span: slice) -> "_Panel":
        return _Panel(self.vectors[span], self.loadings[span])


def _multiply(first: _Panel, second: _Panel, out: Floats) -> None:
    """Of a panel with itself, only the lower tiles are computed."""
    is_symmetric = first is second

    def fill(tile: tuple[slice, slice]) -> None:
        band, part = tile
        left = first.take(band)
        right = second.take(part)
        products = left.vectors @ right.vectors.T
        if left.loadings.size:
            products -= left.loadings @ right.loadings.T
        out[band, part] = products
        if is_symmetric and band != part:
            out[part, band] = products.T

    bands = spans(len(first.vectors), _TILE_WIDTH)
    parts = spans(len(second.vectors), _TILE_WIDTH)
    tiles = [(band, part) for band in bands for part in parts if part.start <= band.start or not is_symmetric]
    in_parallel(fill, tiles)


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
    kept_gram: RecentRows | None = None  #: Gram columns, where several fits share them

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

    @property
    def fixed_basis(self) -> Floats:
        """The same, after a row for the intercept."""
        return np.vstack([np.sqrt(self.weights / len(self.weights)), self.basis])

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

    def stretched(self, stretch: Floats, scale: Floats) -> "Design":
        """With column j `stretch[j]` times as long, as the new `scale` makes it."""
        return replace(
            self, scale=scale, loadings=self.loadings * stretch, diagonal=self.diagonal * stretch**2
        )

    def keeping_gram(self, budget: int) -> "Design":
        return replace(self, kept_gram=RecentRows(self.shape[1], budget))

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

    def sums(self, weights: Any, features: Ints) -> Floats:
        """Of those: one for each row of a matrix of weights, which may be sparse."""
        return weights @ self.projected(features)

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
        def compute(some: Ints) -> Floats:
            return self.gram(self.probe(some))

        return compute(features) if self.kept_gram is None else self.kept_gram.of(features, compute)

    def products(self, vectors: Floats) -> Floats:
        weighted = vectors * np.sqrt(self.weights)
        # X is centred, so taking out the intercept changes no product, and the matrix needs sums of zero.
        weighted -= np.outer(weighted.sum(axis=1) / len(self.weights), self.weights)
        return self.gram(Probe(weighted, vectors @ self.basis.T))

    def gram_between(self, rows: Ints, columns: Ints | None = None) -> Floats:
        """From those columns of X alone, which are read in one go if they fit in two panels."""
        width = self._panel_width
        if columns is None and self.kept_gram is not None and len(rows) == self.shape[1]:
            return self._whole_gram[np.ix_(rows, rows)]
        if columns is None:
            return self._square_block(rows, width)
        out = np.empty((len(rows), len(columns)))
        if len(rows) + len(columns) <= 2 * width:
            both = self._panel(np.concatenate([rows, columns]))
            _multiply(both.take(slice(len(rows))), both.take(slice(len(rows), None)), out)
            return out
        for band in spans(len(rows), width):
            own = self._panel(rows[band])
            for part in spans(len(columns), width):
                _multiply(own, self._panel(columns[part]), out[band, part])
        return out

    def read_ahead(self, features: Ints) -> None:
        if 0 < len(features) <= self._recent.room:
            self._recent.of(features, self.matrix.columns)

    @property
    def _panel_width(self) -> int:
        return max(_NARROWEST_PANEL, _PANEL_CELLS // len(self.weights))

    @cached_property
    def _whole_gram(self) -> Floats:
        return self._square_block(np.arange(self.shape[1]), self._panel_width)

    def _square_block(self, features: Ints, width: int) -> Floats:
        out = np.empty((len(features), len(features)))
        fits_at_once = len(features) <= 2 * width
        bands = spans(len(features), len(features) if fits_at_once else width)
        for i, band in enumerate(bands):
            own = self._panel(features[band])
            _multiply(own, own, out[band, band])
            for part in bands[:i]:
                _multiply(own, self._panel(features[part]), out[band, part])
                out[part, band] = out[band, part].T
        return out

    def _panel(self, features: Ints) -> _Panel:
        informative = self.diagonal[features, None] > 0
        vectors = self._recent.of(features, self.matrix.columns)
        vectors -= self.mean[features, None]
        vectors /= np.where(informative, self.scale[features, None], np.inf)
        if (self.weights != 1).any():
            vectors *= np.sqrt(self.weights)
        return _Panel(vectors, self.loadings.T[features] * informative)

    @cached_property
    def _recent(self) -> RecentRows:
        """Some scattered columns can lie in every stored chunk, and a sampler asks for the same again."""
        return RecentRows(len(self.weights), self.matrix.kept_bytes)
