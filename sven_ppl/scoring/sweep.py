"""The best additions and swaps of one model, in one sweep over the features.

A neighbour beats a threshold only if floor + shrink · R ≤ K · reach_j · s^(-α), where K comes from the
threshold and α = -logdet / (ν/2). Times s, with s^(1-α) replaced by its tangent at n, that is a test
without a logarithm which every such neighbour passes. The few that pass are scored exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sven_ppl.data.baseline import RANK_TOLERANCE
from sven_ppl.model.terms import ScoreTerms, score, unexplained
from sven_ppl.scoring.factor import NONE, Factor, move_score, parts, position_of, row_start
from sven_ppl.support.compiled import Floats, Ints, aligned, inlined, kernel, routine
from sven_ppl.support.simd import WIDTH, address, fill_wide, fma, load_wide, not_above, peek, store

#: Scores this close are tied, and the earlier feature wins. Rounding then cannot reorder copies.
_GRAIN = 2.0**-20


class Moves(NamedTuple):
    """Neighbours of a model: each deletes the member at a position and adds a feature, or NONE."""

    scores: Floats
    positions: Ints
    features: Ints

    @classmethod
    def best(cls, parts: "list[Moves]", count: int) -> "Moves":
        scores, positions, features = map(np.concatenate, zip(*parts, strict=True))
        possible = np.count_nonzero(scores > -np.inf)
        order = np.lexsort((positions, features, np.rint(scores * (-1 / _GRAIN))))[: min(count, possible)]
        return cls(scores[order], positions[order], features[order])


def reach(terms: ScoreTerms) -> Floats:
    """For each vector of features, a bound on the part of a score that does not depend on the model."""
    bound = terms.bias
    if terms.constants.repulsion:
        bound = bound + terms.constants.repulsion * np.log(np.maximum(terms.diagonal, terms.constants.tiny))
    with np.errstate(over="ignore"):
        return np.exp(np.maximum.reduceat(bound, np.arange(0, len(bound), WIDTH)) / terms.constants.half_nu)


class Sweep:
    """Scratch space for one sweep at a time, of models of up to `capacity` members."""

    def __init__(self, capacity: int) -> None:
        self._rows = aligned((2 * capacity + 1, WIDTH))
        self._tests = np.empty((capacity + 1, _DIRECTION + capacity))

    def best_moves(
        self, terms: ScoreTerms, factor: Factor, reaches: Floats, span: slice, count: int
    ) -> Moves:
        """The best neighbours that add a feature of the span, in no order. It uses the factor's scratch."""
        count = min(count, len(self._tests) * (span.stop - span.start))
        heap = Moves(np.empty(count), np.zeros(count, np.int64), np.zeros(count, np.int64))
        _sweep(terms, factor, reaches, span.start, span.stop, heap, self._rows, self._tests)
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
def _offer(terms: ScoreTerms, factor: Factor, heap: Moves, i: int, first: int, lanes: int) -> None:
    """Score the features whose bits are set, each in place of the member at position i."""
    for lane in range(WIDTH):
        j = first + lane
        if (lanes >> lane) & 1 and terms.bias[j] > -math.inf and position_of(factor, j) == NONE:
            value = move_score(terms, factor, i, j)
            if value > -math.inf and _is_worse(heap, 0, value, i, j):
                _replace_worst(heap, value, i, j)


# The columns of `tests`, which has a row for additions and then one for each member's swaps.
_BASE, _FIT, _SLOPE, _BETA, _DIRECTION = range(5)


@routine
def _prepare_tests(terms: ScoreTerms, factor: Factor, tests: Floats) -> None:
    constants, k = terms.constants, factor.k[0]
    for i in range(NONE, k):
        bias, logdet, residual, gram_logdet = parts(factor, i)
        additive = terms.size[k + (i == NONE)] + bias
        tests[i + 1, _BASE] = score(constants, additive, logdet, 1.0, gram_logdet)
        tests[i + 1, _FIT] = unexplained(constants, residual) * (1 - 1e-11) / constants.shrink
        tests[i + 1, _SLOPE] = math.inf
        if i != NONE:
            scale = 1 / math.sqrt(factor.variance[0, i])
            tests[i + 1, _BETA] = factor.beta[i] * scale
            for r in range(i, k):
                tests[i + 1, _DIRECTION + r] = factor.inverse[0, row_start(r) + i] * scale


@inlined
def _project_block(terms: ScoreTerms, factor: Factor, j: int, count: int, rows: int) -> Any:
    """s and t for a vector of features. The first k of `rows` get L⁻¹g, and the next k get g."""
    k, step, entry = factor.k[0], 8 * WIDTH, address(factor.inverse)
    s = load_wide(address(terms.diagonal) + 8 * j, count) + load_wide(address(terms.ridge) + 8 * j, count)
    t = load_wide(address(terms.cross_y) + 8 * j, count)
    for r in range(k):
        g = load_wide(factor.columns[r] + 8 * j, count)
        store(g, rows + (k + r) * step, WIDTH)
        w = g * peek(entry + 8 * r)
        for q in range(r):
            w = fma(fill_wide(peek(entry + 8 * q)), load_wide(rows + (k + q) * step, WIDTH), w)
        store(w, rows + r * step, WIDTH)
        s, t, entry = s - w * w, fma(w, fill_wide(-factor.solved[r]), t), entry + 8 * (r + 1)
    return s, t


@inlined
def _without_member(k: int, i: int, rows: int, test: int, s: Any, t: Any) -> Any:
    u = load_wide(rows + i * 8 * WIDTH, WIDTH) * peek(test + 8 * (_DIRECTION + i))
    for r in range(i + 1, k):
        u = fma(fill_wide(peek(test + 8 * (_DIRECTION + r))), load_wide(rows + r * 8 * WIDTH, WIDTH), u)
    return fma(u, u, s), fma(u, fill_wide(peek(test + 8 * _BETA)), t)


@kernel
def _sweep(
    terms: ScoreTerms,
    factor: Factor,
    reaches: Floats,
    start: int,
    stop: int,
    heap: Moves,
    rows: Floats,
    tests: Floats,
) -> None:
    constants, k = terms.constants, factor.k[0]
    alpha, n = -constants.logdet / constants.half_nu, constants.tiny / RANK_TOLERANCE
    first = NONE if terms.size[k + 1] > -math.inf else 0
    _prepare_tests(terms, factor, tests)
    for slot in range(len(heap.scores)):
        heap.scores[slot] = -math.inf
    for j in range(start, stop, WIDTH):
        count, bound = min(WIDTH, stop - j), reaches[j // WIDTH]
        s, t = _project_block(terms, factor, j, count, address(rows))
        for i in range(first, k):
            test = address(tests) + (i + 1) * tests.strides[0]
            s_new, t_new = (s, t) if i == NONE else _without_member(k, i, address(rows), test, s, t)
            slope = bound * peek(test + 8 * _SLOPE)
            needed = fma(
                s_new, fill_wide(peek(test + 8 * _FIT) - slope * (1 - alpha)), fill_wide(-slope * alpha * n)
            )
            lanes = not_above(needed, t_new * t_new) & ((1 << count) - 1)
            if lanes:
                _offer(terms, factor, heap, i, j, lanes)
                gap = tests[i + 1, _BASE] - (heap.scores[0] - 2 * _GRAIN)
                tests[i + 1, _SLOPE] = math.exp(gap / constants.half_nu) * n**-alpha / constants.shrink
