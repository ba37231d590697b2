"""The one formula for a model's score, and the numbers that priors and slabs put into it.

    score(γ) = size(k) + Σ bias_j + logdet · log det A + repulsion · log det X_γ'X_γ
               − (ν/2) · log(floor + shrink · R)

with A = X_γ'X_γ + diag(ridge). ỹ has length 1 and floor + shrink = 1, so the empty model scores 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sven_ppl.data.baseline import RANK_TOLERANCE
from sven_ppl.data.gram_source import GramSource
from sven_ppl.support.compiled import Array, Floats, Ints, shared

#: No backend visits a larger model.
MAX_MODEL_SIZE = 500
#: A smaller R is rounding error. Perfect fits tie here, and the prior chooses among them.
LEAST_RESIDUAL = 1e-14
#: The cost of each feature that a model is short of the smallest size allowed. It is finite, so that
#: backends can climb out of the empty model, and so large that such models have weight exactly 0.
_SHORTFALL = 1e6


class PriorTerms(NamedTuple):
    size: Floats
    odds: Floats
    repulsion: float = 0.0


class SlabTerms(NamedTuple):
    bias: Floats
    ridge: Floats
    logdet: float
    floor: float
    shrink: float


class ScoreConstants(NamedTuple):
    """The coefficients that are the same for all features."""

    logdet: float
    repulsion: float
    half_nu: float
    floor: float
    shrink: float
    tiny: float  #: a pivot of X_γ'X_γ that is no larger means a rank-deficient model
    singular: float  #: the same for A: `tiny`, or minus infinity where there is a ridge


class ScoreTerms(NamedTuple):
    """All that compiled code knows of a problem, besides the Gram matrix."""

    constants: ScoreConstants
    size: Floats  #: by k; its last entry, past the largest model, is minus infinity
    bias: Floats
    ridge: Floats
    diagonal: Floats
    cross_y: Floats

    @property
    def limit(self) -> int:
        return len(self.size) - 2

    def take(self, features: Ints | slice) -> "ScoreTerms":
        return ScoreTerms(self.constants, self.size, *(field[features] for field in self[2:]))


@shared
def unexplained(constants: ScoreConstants, residual: Any) -> Any:
    """The sum of squares in the posterior of σ², from R."""
    return constants.floor + constants.shrink * max(residual, LEAST_RESIDUAL)


@shared
def score(constants: ScoreConstants, additive: Any, logdet: Any, residual: Any, gram_logdet: Any) -> Any:
    """`additive` is size(k) + Σ bias_j."""
    determinants = constants.logdet * logdet + constants.repulsion * gram_logdet
    return additive + determinants - constants.half_nu * math.log(unexplained(constants, residual))


def score_constants(source: GramSource, slab: SlabTerms, repulsion: float) -> ScoreConstants:
    tiny = RANK_TOLERANCE * source.n
    singular = -math.inf if slab.ridge.any() else tiny
    return ScoreConstants(
        slab.logdet, float(repulsion), source.dof / 2, slab.floor, slab.shrink, tiny, singular
    )


def reference_level(size: Floats) -> float:
    """The log prior that scores are relative to: the empty model's, or else the smallest allowed size's."""
    return float(size[np.argmax(size > -np.inf)])


def combine(source: GramSource, varies: Array, prior: PriorTerms, slab: SlabTerms) -> ScoreTerms:
    constants = score_constants(source, slab, prior.repulsion)
    needs_full_rank = constants.repulsion or constants.singular > 0
    size = prior.size[: source.dof + 1] if needs_full_rank else prior.size
    allowed = np.flatnonzero(size > -np.inf)
    if not len(allowed):
        raise ValueError(
            f"prior gives probability 0 to every model of up to {len(size) - 1:,} features, the most "
            "that fit here. Allow smaller models, or raise max_size."
        )
    size = np.append(size[: allowed[-1] + 1] - reference_level(size), -np.inf)
    size[: allowed[0]] = -_SHORTFALL * np.arange(allowed[0], 0, -1)
    bias = np.where(varies, prior.odds + slab.bias, -np.inf)
    return ScoreTerms(constants, size, bias, slab.ridge, source.diagonal, source.cross_y)


def is_possible(scores: Any) -> Any:
    return scores > -_SHORTFALL / 2
