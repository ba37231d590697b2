"""The scores of all single additions, kept current in O(kp) for each change of the model."""

import math
from typing import NamedTuple

import numpy as np

from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.factor import NONE, Factor, extend, grown_score, parts, remove, row_start, settle
from sven_ppl.support.compiled import Floats, aligned, inlined, routine
from sven_ppl.support.simd import WIDTH, address, fill_wide, fma, load_wide, store, total
from sven_ppl.support.simd_math import largest


class Flips(NamedTuple):
    """s and t for the first so many features, given the model. A member's are those of a copy of it."""

    schur: Floats  #: by layer of the factor
    t: Floats
    direction: Floats  #: scratch, by member


def new_flips(factor: Factor, width: int) -> Flips:
    return Flips(aligned((len(factor.inverse), width)), aligned((width,)), np.empty(len(factor.members)))


def padded(width: int) -> Floats:
    """Minus infinity, for whole vectors of that many numbers."""
    scores = aligned((-(-width // WIDTH) * WIDTH,))
    scores[:] = -np.inf
    return scores


@routine
def _shift(factor: Factor, flips: Flips, layer: int, members: int, sign: float, slope: float) -> None:
    """With u = Σ direction_q · column_q over some members: s += sign · u², and t += slope · u."""
    p = len(flips.t)
    for j in range(0, p, WIDTH):
        u = fill_wide(0.0)
        for q in range(members):
            u = fma(fill_wide(flips.direction[q]), load_wide(factor.columns[q] + 8 * j, p - j), u)
        at = address(flips.schur) + 8 * (layer * p + j)
        store(fma(u * sign, u, load_wide(at, p - j)), at, p - j)
        if layer == 0:
            at = address(flips.t) + 8 * j
            store(fma(u, fill_wide(slope), load_wide(at, p - j)), at, p - j)


@routine
def _project_out(factor: Factor, flips: Flips, row: int) -> None:
    for layer in range(len(factor.inverse)):
        for q in range(row + 1):
            flips.direction[q] = factor.inverse[layer, row_start(row) + q]
        _shift(factor, flips, layer, row + 1, -1.0, -factor.solved[row])


@routine
def refresh(terms: ScoreTerms, factor: Factor, flips: Flips) -> None:
    """Start again from the factor, in O(k²p), which clears the rounding errors of past updates."""
    for j in range(len(flips.t)):
        flips.schur[len(flips.schur) - 1, j] = terms.diagonal[j]
        flips.schur[0, j], flips.t[j] = terms.diagonal[j] + terms.ridge[j], terms.cross_y[j]
    for row in range(factor.k[0]):
        _project_out(factor, flips, row)


@routine
def flip_in(terms: ScoreTerms, factor: Factor, flips: Flips, j: int, column: int) -> None:
    extend(terms, factor, j, column)
    _project_out(factor, flips, factor.k[0] - 1)


@routine
def flip_out(terms: ScoreTerms, factor: Factor, flips: Flips, i: int) -> None:
    """Delete the member at position i."""
    k = factor.k[0]
    settle(factor)
    for layer in range(len(factor.inverse)):
        scale = 1 / math.sqrt(factor.variance[layer, i])
        for q in range(k):
            entry = 0.0
            for r in range(max(i, q), k):
                entry += factor.inverse[layer, row_start(r) + i] * factor.inverse[layer, row_start(r) + q]
            flips.direction[q] = entry * scale
        _shift(factor, flips, layer, k, 1.0, factor.beta[i] * scale)
    remove(terms, factor, i)


@routine
def addition_scores(terms: ScoreTerms, factor: Factor, flips: Flips, out: Floats) -> None:
    """The score with each feature added. A member gets minus infinity."""
    p, k = len(flips.t), factor.k[0]
    bias, logdet, residual, gram_logdet = parts(factor, NONE)
    last = 8 * p * (len(flips.schur) - 1)
    for j in range(0, p, WIDTH):
        at, count = 8 * j, p - j
        base = (
            load_wide(address(terms.bias) + at, count) + (terms.size[k + 1] + bias),
            logdet,
            residual,
            gram_logdet,
        )
        s, gram_s = (
            load_wide(address(flips.schur) + at, count),
            load_wide(address(flips.schur) + last + at, count),
        )
        t, ridge = load_wide(address(flips.t) + at, count), load_wide(address(terms.ridge) + at, count)
        store(grown_score(terms.constants, base, s, t, gram_s, ridge), address(out) + at, count)
    for q in range(k):
        if factor.members[q] < p:
            out[factor.members[q]] = -math.inf
    for j in range(p, len(out)):
        out[j] = -math.inf


@inlined
def highest(scores: Floats) -> float:
    """Of a padded array."""
    best = fill_wide(-math.inf)
    for j in range(0, len(scores), WIDTH):
        best = max(best, load_wide(address(scores) + 8 * j, WIDTH))
    return largest(best)


@routine
def exponentiate(scores: Floats, shift: float, power: float, weights: Floats, running: Floats) -> float:
    """weights = exp(power · (scores - shift)), and their running total by vector. Returns the total."""
    so_far = 0.0
    for j in range(0, len(scores), WIDTH):
        weight = math.exp((load_wide(address(scores) + 8 * j, WIDTH) - shift) * power)
        store(weight, address(weights) + 8 * j, WIDTH)
        so_far += total(weight)
        running[j // WIDTH] = so_far
    return so_far


@routine
def locate(weights: Floats, running: Floats, target: float) -> int:
    """The entry at which the running total passes a target that is below the total."""
    block, chosen = 0, 0
    while block < len(weights) // WIDTH - 1 and running[block] <= target:
        block += 1
    target -= running[block - 1] if block else 0.0
    for j in range(block * WIDTH, (block + 1) * WIDTH):
        if weights[j] > 0 and target >= 0:
            chosen, target = j, target - weights[j]
    return chosen
