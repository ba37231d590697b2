"""Priors on the coefficients of the features in a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sven_ppl.model.space import Space, as_floats
from sven_ppl.model.terms import SlabTerms
from sven_ppl.support.checks import number
from sven_ppl.support.compiled import Floats
from sven_ppl.support.messages import Argument, InputError, Kind
from sven_ppl.support.phrases import call_text


class Slab(ABC):
    """A family of priors with one parameter. `value` chooses the member, and `terms_at` scores any member."""

    #: The name of the parameter.
    parameter: ClassVar[str]

    @abstractmethod
    def value(self, space: Space) -> Any:
        """The parameter as the user gave it, with its default filled in."""

    @abstractmethod
    def terms_at(self, value: Any, space: Space) -> SlabTerms:
        """What the slab puts into the score when its parameter has this value."""

    def terms(self, space: Space) -> SlabTerms:
        return self.terms_at(self.value(space), space)

    def describe(self, space: Space) -> str:
        """The slab in a summary."""
        return call_text(self, **{self.parameter: self.value(space)})

    def __repr__(self) -> str:
        return call_text(self, **vars(self))


class Ridge(Slab):
    """Independent normal coefficients of variance σ² / precision, for standardised columns.

    `precision` (λ) is a number, one for each feature, or a dict by label or block. The default is n / p².
    """

    parameter = "precision"

    def __init__(self, precision: Any = None) -> None:
        if precision is not None and not isinstance(precision, Mapping):
            as_floats("precision", precision, above=0)
        self.precision = precision

    def value(self, space: Space) -> Floats:
        default = space.n / space.p**2
        given = default if self.precision is None else self.precision
        return space.per_feature("precision", given, default=default, above=0)

    def terms_at(self, value: Floats, space: Space) -> SlabTerms:
        return SlabTerms(bias=0.5 * np.log(value), ridge=value, logdet=-0.5, floor=0.0, shrink=1.0)


class GPrior(Slab):
    """Zellner's prior, with covariance g σ² (X_γ'X_γ)⁻¹. The default g is max(n, p²).

    A model whose columns are linearly dependent has probability 0.
    """

    parameter = "g"

    def __init__(self, g: float | None = None) -> None:
        self.g = None if g is None else number("g", g)

    def value(self, space: Space) -> float:
        return float(max(space.n, space.p**2)) if self.g is None else self.g

    def terms_at(self, value: float, space: Space) -> SlabTerms:
        width = len(space.labels)
        return SlabTerms(
            bias=np.full(width, -0.5 * math.log1p(value)),
            ridge=np.zeros(width),
            logdet=0.0,
            floor=1 / (1 + value),
            shrink=value / (1 + value),
        )


def as_slab(slab: Any) -> Slab:
    if not isinstance(slab, Slab | None):
        raise InputError(
            Kind.PRIOR, Argument("slab"), f" must be Ridge(...) or GPrior(...); got {slab!r:.80}."
        )
    return Ridge() if slab is None else slab
