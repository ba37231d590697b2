"""Several matrices side by side, each left where it is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sven_ppl.matrices.protocol import Matrix, Moments
from sven_ppl.support.compiled import Floats, Ints


class Blocks:
    """Named blocks of columns that together are X: `Blocks(snps=genotypes, genes=expression)`.

    No block is copied. A prior's `w` and a slab's `precision` take a dict with one value for each
    block's name. Columns without names are labelled `name[0]`, `name[1]` and so on. Blocks that
    name their rows must have them in the same order.
    """

    def __init__(self, blocks: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        if not isinstance(blocks, Mapping | None) or not (blocks or named):
            raise ValueError("Blocks takes named matrices, such as Blocks(snps=genotypes, genes=expression).")
        self.blocks = {**(blocks or {}), **named}

    @property
    def shape(self) -> tuple[int, int]:
        shapes = [np.shape(block) for block in self.blocks.values()]
        return shapes[0][0], sum(shape[1] for shape in shapes)

    def __repr__(self) -> str:
        return f"Blocks({', '.join(map(str, self.blocks))})"


def group_by_part(edges: Ints, features: Ints) -> list[tuple[int, Ints, Ints]]:
    """For each part that holds any of the features: its number, their places, and their positions in it."""
    owner = np.searchsorted(edges, features, side="right") - 1
    places = {int(part): np.flatnonzero(owner == part) for part in np.unique(owner)}
    return [(part, place, features[place] - edges[part]) for part, place in places.items()]


@dataclass(frozen=True, eq=False)
class SideBySide:
    """The matrix of some `Blocks`."""

    parts: tuple[Matrix, ...]
    cell_cost = 0.4
    is_remote = False

    @cached_property
    def edges(self) -> Ints:
        return np.cumsum([0, *(part.shape[1] for part in self.parts)])

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape[0], int(self.edges[-1])

    @property
    def batch(self) -> int:
        return max(self.parts, key=lambda part: part.shape[1]).batch

    def _each(self, work: Callable[[Matrix, slice], Any]) -> list[Any]:
        return [work(part, slice(*self.edges[i : i + 2])) for i, part in enumerate(self.parts)]

    def moments(self, weights: Floats, vectors: Floats) -> Moments:
        return Moments.join(self._each(lambda part, _: part.moments(weights, vectors)))

    def cross(self, vectors: Floats, centre: Floats) -> Floats:
        return np.hstack(self._each(lambda part, span: part.cross(vectors, centre[span])))

    def columns(self, features: Ints) -> Floats:
        picked = np.empty((len(features), self.shape[0]))
        for part, place, local in group_by_part(self.edges, features):
            picked[place] = self.parts[part].columns(local)
        return picked

    def restrict(self, rows: Ints | None, fill: Floats | None) -> "SideBySide":
        return SideBySide(
            tuple(self._each(lambda part, at: part.restrict(rows, None if fill is None else fill[at])))
        )
