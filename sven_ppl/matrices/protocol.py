"""The protocol that every kind of matrix implements, and what the kinds share."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from sven_ppl.support.compiled import Array, Floats, Ints

#: The `cell_cost` of a matrix of floats: 8 bytes a cell, streamed from memory at some 20 GB a second.
#: Backends plan their work from these costs rather than from a clock, so changing one changes seeded results.
FLOAT_CELL_COST = 0.4


class Moments(NamedTuple):
    """What one pass learns about every column. A missing or infinite cell makes its column's NaN."""

    mean: Floats
    squares: Floats  #: weighted sum of squares about the mean
    products: Floats  #: one row for each vector
    imputed: int = 0  #: how many genotype calls stand at their marker's mean

    @classmethod
    def from_sums(cls, shift: Floats, sums: Floats, squares: Floats, n: int) -> "Moments":
        """From sums of (x - shift) against the weights and then the vectors, and of its weighted square."""
        total = sums[0]
        with np.errstate(invalid="ignore", over="ignore"):
            return cls(mean=shift + total / n, squares=squares - total**2 / n, products=sums[1:])

    @classmethod
    def join(cls, parts: list["Moments"]) -> "Moments":
        """Of matrices that stand side by side."""
        return cls(
            mean=np.hstack([part.mean for part in parts]),
            squares=np.hstack([part.squares for part in parts]),
            products=np.hstack([part.products for part in parts]),
            imputed=sum(part.imputed for part in parts),
        )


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

    @property
    def kept_bytes(self) -> int:
        """How much of what `columns` gives is worth keeping: nothing where it is quick to read again."""

    def moments(self, weights: Floats, vectors: Floats) -> Moments:
        """Column moments under weights of mean 1, and `cross(vectors)`, in one pass."""

    def cross(self, vectors: Floats, centre: Floats) -> Floats:
        """The m × p products with every column. Subtracting `centre` only guards the precision."""

    def columns(self, features: Ints) -> Floats:
        """A few columns, as the rows of a new array. No more is read than the storage forces."""

    def restrict(self, rows: Ints | None, fill: Floats | None) -> "Matrix":
        """A view of some rows, in increasing order, with `fill[j]` for the missing cells of column j."""


def stored_rows(rows: Ints | None, chosen: Ints | None) -> Ints | None:
    """The positions in storage of a choice among rows that are themselves a choice. None is all."""
    if chosen is None:
        return rows
    return chosen if rows is None else rows[chosen]


def restricted_columns(stored: Array, features: Ints, rows: Ints | None, fill: Floats | None) -> Floats:
    """What `columns` returns after `restrict(rows, fill)`, given those columns as they are stored."""
    if rows is not None:
        stored = stored[:, rows]
    columns = np.asarray(stored, np.float64, order="C")
    if fill is None:
        return columns
    return np.where(np.isfinite(columns), columns, fill[features, None])


def round_up(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple
