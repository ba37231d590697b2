"""The protocol that every kind of matrix implements."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from sven_ppl.support.compiled import Array, Floats, Ints


class Moments(NamedTuple):
    """What one pass learns about every column. A missing or infinite cell makes its column's NaN."""

    mean: Floats
    squares: Floats  #: weighted sum of squares about the mean
    products: Floats  #: one row for each vector
    imputed: int = 0  #: how many genotype calls stand at their marker's mean

    @classmethod
    def from_sums(cls, shift: Floats, sums: Floats, squares: Floats, n: int) -> "Moments":
        """From sums of (x - shift) against the weights and vectors, and of its weighted square."""
        with np.errstate(invalid="ignore", over="ignore"):
            return cls(shift + sums[0] / n, squares - sums[0] ** 2 / n, sums[1:])

    @classmethod
    def join(cls, parts: list["Moments"]) -> "Moments":
        mean, squares, products, imputed = zip(*parts, strict=True)
        return cls(np.hstack(mean), np.hstack(squares), np.hstack(products), sum(imputed))


@runtime_checkable
class Matrix(Protocol):
    """An n × p matrix on the user's scale, which is read and never changed.

    Vectors come as the rows of an m × n array, and each sums to zero.
    """

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def batch(self) -> int:
        """How many vectors `cross` takes for little more than the price of one."""

    @property
    def cell_cost(self) -> float:
        """About the nanoseconds that `cross` takes for each cell and vector."""

    @property
    def is_remote(self) -> bool:
        """Whether the workers of a cluster hold it."""

    def moments(self, weights: Floats, vectors: Floats) -> Moments:
        """Column moments under weights of mean 1, and `cross(vectors)`, in one pass."""

    def cross(self, vectors: Floats, centre: Floats) -> Floats:
        """The m × p products with every column. Subtracting `centre` only guards the precision."""

    def columns(self, features: Ints) -> Floats:
        """A few columns, as the rows of a new array."""

    def restrict(self, rows: Ints | None, fill: Floats | None) -> "Matrix":
        """A view of some rows, in increasing order, with `fill[j]` for the missing cells of column j."""


def compose(rows: Ints | None, chosen: Ints | None) -> Ints | None:
    """The positions in storage of a choice among rows that are themselves a choice."""
    return rows if chosen is None else chosen if rows is None else rows[chosen]


def typical(three_rows: Floats) -> Floats:
    """The median of three rows: a shift that is near the mean, and exact for a constant column."""
    a, b, c = three_rows
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def is_spread(deviation: Floats, mean: Floats) -> Array:
    """Whether a column varies by more than the rounding of its values."""
    return deviation > 2 * np.finfo(np.float64).eps * abs(mean)
