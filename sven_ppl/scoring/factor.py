"""The Cholesky factor of one model, and the score of any model one move away.

With A = LL', the factor holds the rows of L⁻¹. A row is computed afresh from those before it when its
feature enters, and a deletion recomputes the later rows, so rounding errors never build up. Layer 0
is for A. A determinantal prior adds layer 1, for X_γ'X_γ without the ridge.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sven_ppl.model.terms import ScoreConstants, ScoreTerms, score
from sven_ppl.support.compiled import Floats, Ints, inlined, isolated, kernel, routine
from sven_ppl.support.simd import peek
from sven_ppl.support.simd_math import barrier

NONE = -1


class Factor(NamedTuple):
    """Arrays marked "running" have an entry for each leading part of the model, from the empty one."""

    k: Ints  #: in an array, so that kernels can change it
    members: Ints
    columns: Ints  #: the address of each member's Gram column
    bias: Floats  #: running
    residual: Floats  #: running R
    solved: Floats  #: L⁻¹ζ
    beta: Floats  #: A⁻¹ζ, after `settle`
    entries: Floats  #: scratch: one feature's Gram entries with the members
    inverse: Floats  #: by layer: L⁻¹, row after row
    logdet: Floats  #: by layer, running
    variance: Floats  #: by layer: the diagonal of A⁻¹, after `settle`
    projection: Floats  #: by layer, scratch: L⁻¹ entries


def new_factor(terms: ScoreTerms, capacity: int | None = None) -> Factor:
    """The empty model, with room for `capacity` members."""
    room = (terms.limit if capacity is None else capacity) + 1
    layers = 2 if terms.constants.repulsion else 1
    return Factor(
        isolated(1),
        members=np.zeros(room, np.int64),
        columns=np.zeros(room, np.int64),
        bias=np.zeros(room),
        residual=np.ones(room),
        solved=np.zeros(room),
        beta=np.zeros(room),
        entries=np.zeros(room),
        inverse=np.zeros((layers, room * (room + 1) // 2)),
        logdet=np.zeros((layers, room)),
        variance=np.zeros((layers, room)),
        projection=np.zeros((layers, room)),
    )


@inlined
def row_start(row: int) -> int:
    return (row * (row + 1)) >> 1


@inlined
def pivot(constants: ScoreConstants, schur: Any, ridge: Any) -> Any:
    """The paper's s, kept from falling below λ by rounding, or to 0."""
    return max(max(schur, ridge), constants.singular)


@inlined
def grown_score(constants: ScoreConstants, base: Any, schur: Any, t: Any, gram_schur: Any, ridge: Any) -> Any:
    """The score with one more feature, from its s and t. Any argument but `constants` may be a vector.

    `base` is the additive part of the larger model, and the log determinants and R of the smaller.
    """
    additive, logdet, residual, gram_logdet = base
    s = pivot(constants, schur, ridge)
    additive = additive + barrier(schur, constants.singular)
    logdet = logdet + math.log(s)
    residual = residual - t * t / s
    if constants.repulsion:
        additive = additive + barrier(gram_schur, constants.tiny)
        return score(
            constants, additive, logdet, residual, gram_logdet + math.log(max(gram_schur, constants.tiny))
        )
    return score(constants, additive, logdet, residual, 0.0)


@inlined
def _gather(factor: Factor, j: int) -> None:
    for q in range(factor.k[0]):
        factor.entries[q] = peek(factor.columns[q] + 8 * j)


@inlined
def _project(terms: ScoreTerms, factor: Factor, layer: int, j: int) -> tuple[float, float]:
    """s and t for the gathered feature."""
    s, t = terms.diagonal[j], terms.cross_y[j]
    for r in range(factor.k[0]):
        w, start = 0.0, row_start(r)
        for q in range(r + 1):
            w += factor.inverse[layer, start + q] * factor.entries[q]
        factor.projection[layer, r] = w
        s -= w * w
        t -= w * factor.solved[r]
    return s + (terms.ridge[j] if layer == 0 else 0.0), t


@routine
def extend(terms: ScoreTerms, factor: Factor, j: int, column: int) -> bool:
    """Add feature j, whose Gram column is at an address, and say whether the rank suffices.

    The factor stays finite either way: at the edge of the tolerance, the order of members decides.
    """
    k, constants = factor.k[0], terms.constants
    _gather(factor, j)
    possible, new = True, row_start(k)
    for layer in range(len(factor.inverse)):
        schur, t = _project(terms, factor, layer, j)
        possible &= schur > (constants.singular if layer == 0 else constants.tiny)
        s = pivot(constants, schur, terms.ridge[j]) if layer == 0 else max(schur, constants.tiny)
        scale = 1 / math.sqrt(s)
        for r in range(k):
            weight, start = -scale * factor.projection[layer, r], row_start(r)
            factor.inverse[layer, new + r] = 0.0
            for q in range(r + 1):
                factor.inverse[layer, new + q] += weight * factor.inverse[layer, start + q]
        factor.inverse[layer, new + k] = scale
        factor.logdet[layer, k + 1] = factor.logdet[layer, k] + math.log(s)
        if layer == 0:
            factor.solved[k] = t * scale
            factor.residual[k + 1] = factor.residual[k] - t * t / s
    factor.members[k], factor.columns[k], factor.bias[k + 1] = j, column, factor.bias[k] + terms.bias[j]
    factor.k[0] = k + 1
    return possible


@routine
def remove(terms: ScoreTerms, factor: Factor, i: int) -> None:
    """Delete the member at position i. The others keep their order."""
    k = factor.k[0]
    factor.k[0] = i
    for later in range(i + 1, k):
        extend(terms, factor, factor.members[later], factor.columns[later])


@routine
def settle(factor: Factor) -> None:
    """Compute what deletions and swaps need."""
    for layer in range(len(factor.inverse)):
        for i in range(factor.k[0]):
            a = beta = 0.0
            for r in range(i, factor.k[0]):
                entry = factor.inverse[layer, row_start(r) + i]
                a += entry * entry
                beta += entry * factor.solved[r]
            factor.variance[layer, i] = a
            if layer == 0:
                factor.beta[i] = beta


@inlined
def parts(factor: Factor, i: int) -> tuple[float, float, float, float]:
    """Σ bias, log det A, R and log det X_γ'X_γ, without the member at position i unless that is NONE."""
    k, last = factor.k[0], len(factor.inverse) - 1
    if i == NONE:
        return factor.bias[k], factor.logdet[0, k], factor.residual[k], factor.logdet[last, k]
    logdet = factor.logdet[0, k] + math.log(factor.variance[0, i])
    gram_logdet = factor.logdet[last, k] + math.log(factor.variance[last, i]) if last else logdet
    residual = factor.residual[k] + factor.beta[i] ** 2 / factor.variance[0, i]
    return factor.bias[k] - (factor.bias[i + 1] - factor.bias[i]), logdet, residual, gram_logdet


@inlined
def model_score(terms: ScoreTerms, factor: Factor, i: int) -> float:
    """The score of the model, without the member at position i unless that is NONE."""
    bias, logdet, residual, gram_logdet = parts(factor, i)
    return score(terms.constants, terms.size[factor.k[0] - (i != NONE)] + bias, logdet, residual, gram_logdet)


@inlined
def _schur_without(terms: ScoreTerms, factor: Factor, layer: int, i: int, j: int) -> tuple[float, float]:
    s, t = _project(terms, factor, layer, j)
    if i == NONE:
        return s, t
    h = 0.0
    for r in range(i, factor.k[0]):
        h += factor.projection[layer, r] * factor.inverse[layer, row_start(r) + i]
    a = factor.variance[layer, i]
    return s + h * h / a, t + h * factor.beta[i] / a


@inlined
def move_score(terms: ScoreTerms, factor: Factor, i: int, j: int) -> float:
    """The score after deleting the member at position i and adding feature j. Either may be NONE."""
    if j == NONE:
        return model_score(terms, factor, i)
    _gather(factor, j)
    s = t = gram_s = 0.0
    for layer in range(len(factor.inverse) - 1, -1, -1):
        gram_s = s
        s, t = _schur_without(terms, factor, layer, i, j)
    bias, logdet, residual, gram_logdet = parts(factor, i)
    additive = terms.size[factor.k[0] + (i == NONE)] + bias + terms.bias[j]
    return grown_score(
        terms.constants, (additive, logdet, residual, gram_logdet), s, t, gram_s, terms.ridge[j]
    )


@inlined
def position_of(factor: Factor, j: int) -> int:
    for i in range(factor.k[0]):
        if factor.members[i] == j:
            return i
    return NONE


@kernel
def load(terms: ScoreTerms, factor: Factor, members: Ints, columns: Ints, deletions: Floats) -> float:
    """Make the factor that of a model, and return its score. `deletions` gets its score less each member."""
    factor.k[0], possible = 0, True
    for q in range(len(members)):
        possible &= extend(terms, factor, members[q], columns[q])
    settle(factor)
    for i in range(len(deletions)):
        deletions[i] = model_score(terms, factor, i)
    return model_score(terms, factor, NONE) if possible else -math.inf
