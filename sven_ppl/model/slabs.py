"""Priors on the coefficients of the features in a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from sven_ppl.model.space import Space, as_floats
from sven_ppl.model.terms import SlabTerms
from sven_ppl.support.checks import number
from sven_ppl.support.phrases import call_text


class Slab(ABC):
    @abstractmethod
    def terms(self, space: Space) -> SlabTerms: ...

    @abstractmethod
    def describe(self, space: Space) -> str:
        """The slab with its defaults filled in."""

    def __repr__(self) -> str:
        return call_text(self, **vars(self))


class Ridge(Slab):
    """Independent normal coefficients of variance σ² / precision, for standardised columns.

    `precision` (λ) is a number, one for each feature, or a dict by label or block. The default is n / p².
    """

    def __init__(self, precision: Any = None) -> None:
        if precision is not None and not isinstance(precision, Mapping):
            as_floats("precision", precision, above=0)
        self.precision = precision

    def _precisions(self, space: Space) -> np.ndarray:
        default = space.n / space.p**2
        given = default if self.precision is None else self.precision
        return space.per_feature("precision", given, default=default, above=0)

    def terms(self, space: Space) -> SlabTerms:
        precisions = self._precisions(space)
        return SlabTerms(0.5 * np.log(precisions), precisions, logdet=-0.5, floor=0.0, shrink=1.0)

    def describe(self, space: Space) -> str:
        return call_text(self, precision=self._precisions(space))


class GPrior(Slab):
    """Zellner's prior, with covariance g σ² (X_γ'X_γ)⁻¹. The default g is max(n, p²).

    A model whose columns are linearly dependent has probability 0.
    """

    def __init__(self, g: float | None = None) -> None:
        self.g = None if g is None else number("g", g)

    def _g(self, space: Space) -> float:
        return float(max(space.n, space.p**2)) if self.g is None else self.g

    def terms(self, space: Space) -> SlabTerms:
        g, width = self._g(space), len(space.labels)
        bias = np.full(width, -0.5 * math.log1p(g))
        return SlabTerms(bias, np.zeros(width), logdet=0.0, floor=1 / (1 + g), shrink=g / (1 + g))

    def describe(self, space: Space) -> str:
        return call_text(self, g=self._g(space))


def as_slab(slab: Any) -> Slab:
    if not isinstance(slab, Slab | None):
        raise ValueError(f"slab must be Ridge(...) or GPrior(...); got {slab!r:.80}.")
    return Ridge() if slab is None else slab
