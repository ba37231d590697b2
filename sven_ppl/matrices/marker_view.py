"""What hard calls and dosages have in common."""

from dataclasses import Field, replace
from typing import Any, ClassVar, Self

import numpy as np

from sven_ppl.support.compiled import Floats, Ints


class MarkerView:
    """For a dataclass that chooses some markers and samples of stored genotypes, and copies none."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    markers: Ints
    samples: Ints

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.samples), len(self.markers)

    def restrict(self, rows: Ints | None, fill: Floats | None = None) -> Self:
        return self if rows is None else replace(self, samples=self.samples[rows])

    def take(self, features: Ints) -> Self:
        return replace(self, markers=self.markers[features])


def fill_with_means(calls: Floats) -> Floats:
    """In place. A marker without any call becomes 0."""
    for row in calls:
        missing = np.isnan(row)
        if missing.any():
            row[missing] = 0.0 if missing.all() else row[~missing].mean()
    return calls
