"""The best additions and swaps of one model, in one sweep over the features.

A neighbour beats a threshold only if floor + shrink · R ≤ K · reach_j · s^(-α), where K comes from the
threshold and α = -logdet / (ν/2). Times s, with s^(1-α) replaced by its tangent at n, that is a test
without a logarithm which every such neighbour passes. The few that pass are scored exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sven_ppl.data.baseline import RANK_TOLERANCE
from sven_ppl.model.terms import Terms, score, unexplained
from sven_ppl.scoring.factor import NONE, Factor, move_score, parts, position_of, row_start
from sven_ppl.support.compiled import Floats, Ints, inlined, kernel, routine
from sven_ppl.support.simd import WIDTH, address, fill_wide, fma, load_wide, not_above, store

#: Scores this close are tied, and the earlier feature wins. Rounding then cannot reorder copies.
_GRAIN = 2.0**-20


class Moves(NamedTuple):
    """Neighbours of a model: each deletes the member at a position and adds a feature, or NONE."""

    scores: Floats
    positions: Ints
    features: Ints

    @classmethod
    def best(cls, parts: "list[Moves]", count: int) -> "Moves":
        scores, positions, features = (np.concatenate(field) for field in zip(*parts, strict=True))
        order = np.lexsort((positions, features, -np.rint(scores / _GRAIN)))[:count]
        order = order[scores[order] > -np.inf]
        return cls(scores[order], positions[order], features[order])


def reach(terms: Terms) -> Floats:
    """For each feature, a bound on the part of its score that does not depend on the model."""
    bound = terms.bias
    if terms.law.repulsion:
        bound = bound + terms.law.repulsion * np.log(np.maximum(terms.diagonal, terms.law.tiny))
    with np.errstate(over="ignore"):
        return np.exp(bound / terms.law.half_nu)


def best_moves(terms: Terms, factor: Factor, reaches: Floats, span: slice, count: int) -> Moves:
    """The best neighbours that add a feature of the span, in no order."""
    k = int(factor.k[0])
    count = min(count, (k + 1) * (span.stop - span.start))
    heap = Moves(np.full(count, -np.inf), *np.zeros((2, count), np.int64))
    _sweep(
        terms,
        factor,
        reaches,
        span.start,
        span.stop,
        heap,
        np.empty((2 * k + 1, WIDTH)),
        np.empty((k + 1, 5)),
    )
    return heap


@inlined
def _is_worse(heap: Moves, slot: int, value: float, i: int, j: int) -> bool:
    ours, theirs = np.rint(heap.scores[slot] / _GRAIN), np.rint(value / _GRAIN)
    if ours != theirs:
        return ours < theirs
    return heap.features[slot] > j or (heap.features[slot] == j and heap.positions[slot] > i)


@inlined
def _replace_worst(heap: Moves, value: float, i: int, j: int) -> None:
    slot, count = 0, len(heap.scores)
    while 2 * slot + 1 < count:
        child = 2 * slot + 1
        if child + 1 < count:
            child += _is_worse(
                heap, child + 1, heap.scores[child], heap.positions[child], heap.features[child]
            )
        if not _is_worse(heap, child, value, i, j):
            break
        heap.scores[slot] = heap.scores[child]
        heap.positions[slot], heap.features[slot] = heap.positions[child], heap.features[child]
        slot = child
    heap.scores[slot], heap.positions[slot], heap.features[slot] = value, i, j


@routine
def _offer(terms: Terms, factor: Factor, heap: Moves, i: int, first: int, lanes: int) -> None:
    """Score the features whose bits are set, each in place of the member at position i."""
    for lane in range(WIDTH):
        j = first + lane
        if (lanes >> lane) & 1 and position_of(factor, j) == NONE:
            value = move_score(terms, factor, i, j)
            if value > -math.inf and _is_worse(heap, 0, value, i, j):
                _replace_worst(heap, value, i, j)


# The columns of `tests`, which has a row for additions and then one for each member's swaps.
_BASE, _FIT, _SLOPE, _INVERSE_A, _BETA = range(5)


@routine
def _prepare_tests(terms: Terms, factor: Factor, tests: Floats) -> None:
    law, k = terms.law, factor.k[0]
    for i in range(NONE, k):
        bias, logdet, residual, gram_logdet = parts(factor, i)
        additive = terms.size[k + (i == NONE)] + bias
        tests[i + 1, _BASE] = score(law, additive, logdet, 1.0, gram_logdet)
        tests[i + 1, _FIT] = unexplained(law, residual) * (1 - 1e-11)
        tests[i + 1, _SLOPE] = math.inf
        if i != NONE:
            tests[i + 1, _INVERSE_A], tests[i + 1, _BETA] = 1 / factor.variance[0, i], factor.beta[i]


@inlined
def _project_block(terms: Terms, factor: Factor, j: int, count: int, rows: Floats) -> Any:
    """s and t for a block of features. The first k of `rows` get L⁻¹g."""
    k, step = factor.k[0], rows.strides[0]
    gathered = address(rows) + k * step
    for q in range(k):
        store(load_wide(factor.columns[q] + 8 * j, count), gathered + q * step, WIDTH)
    s = load_wide(address(terms.diagonal) + 8 * j, count)
    t = load_wide(address(terms.zeta) + 8 * j, count)
    for r in range(k):
        w, start = fill_wide(0.0), row_start(r)
        for q in range(r + 1):
            w = fma(fill_wide(factor.inverse[0, start + q]), load_wide(gathered + q * step, WIDTH), w)
        store(w, address(rows) + r * step, WIDTH)
        s = s - w * w
        t = fma(w, fill_wide(-factor.solved[r]), t)
    return s + load_wide(address(terms.ridge) + 8 * j, count), t


@inlined
def _without_member(factor: Factor, i: int, rows: Floats, tests: Floats, s: Any, t: Any) -> Any:
    h = fill_wide(0.0)
    for r in range(i, factor.k[0]):
        w = load_wide(address(rows) + r * rows.strides[0], WIDTH)
        h = fma(fill_wide(factor.inverse[0, row_start(r) + i]), w, h)
    scaled = h * tests[i + 1, _INVERSE_A]
    return fma(h, scaled, s), fma(scaled, fill_wide(tests[i + 1, _BETA]), t)


@kernel
def _sweep(
    terms: Terms,
    factor: Factor,
    reaches: Floats,
    start: int,
    stop: int,
    heap: Moves,
    rows: Floats,
    tests: Floats,
) -> None:
    law, k = terms.law, factor.k[0]
    alpha, n = -law.logdet / law.half_nu, law.tiny / RANK_TOLERANCE
    _prepare_tests(terms, factor, tests)
    for j in range(start, stop, WIDTH):
        count = min(WIDTH, stop - j)
        s, t = _project_block(terms, factor, j, count, rows)
        bound = load_wide(address(reaches) + 8 * j, count)
        for i in range(NONE if terms.size[k + 1] > -math.inf else 0, k):
            s_new, t_new = (s, t) if i == NONE else _without_member(factor, i, rows, tests, s, t)
            left = s_new * tests[i + 1, _FIT] - t_new * t_new * law.shrink
            right = bound * tests[i + 1, _SLOPE] * fma(s_new, fill_wide(1 - alpha), fill_wide(alpha * n))
            lanes = not_above(left, right) & ((1 << count) - 1)
            if lanes:
                _offer(terms, factor, heap, i, j, lanes)
                threshold = heap.scores[0] - 2 * _GRAIN
                tests[i + 1, _SLOPE] = math.exp((tests[i + 1, _BASE] - threshold) / law.half_nu) * n**-alpha
