"""The scores of a model with each subset of at most two features from a block."""

import math
from typing import NamedTuple

import numpy as np

from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.factor import NONE, Factor, grown_score, model_score, parts, pivot, row_start
from sven_ppl.support.compiled import Floats, Ints, aligned, inlined, routine
from sven_ppl.support.simd import address, fill8, fma, load8, peek, store

BLOCK = 40
_ROW = BLOCK + 8  # so that a vector may start at any entry of a row
#: The subsets, in the order of their scores: none, each one, then each pair.
SUBSETS = np.array(
    [
        (NONE, NONE),
        *((a, NONE) for a in range(BLOCK)),
        *((a, b) for a in range(BLOCK) for b in range(a + 1, BLOCK)),
    ]
)
FIRST_PAIR = 1 + BLOCK
_BIAS, _RIDGE, _T, _SCHUR = range(4)


class Scratch(NamedTuple):
    entries: Floats  #: members by block: Gram entries
    projections: Floats  #: layers by members by block
    singles: Floats  #: bias, ridge, t, and s for each layer


def new_scratch(factor: Factor) -> Scratch:
    layers, room = factor.logdet.shape
    return Scratch(aligned((room, _ROW)), aligned((layers, room, _ROW)), aligned((_SCHUR + layers, _ROW)))


@inlined
def _single(scratch: Scratch, field: int, b: int) -> int:
    return address(scratch.singles) + 8 * (field * _ROW + b)


@inlined
def _projection(scratch: Scratch, layer: int, r: int, b: int) -> int:
    return address(scratch.projections) + layer * scratch.projections.strides[0] + 8 * (r * _ROW + b)


@routine
def _gather(terms: ScoreTerms, factor: Factor, block: Ints, scratch: Scratch) -> None:
    """A block that is short of features is filled with NONE. Those and members cannot be added."""
    singles = scratch.singles
    for b in range(BLOCK):
        j = max(block[b], 0)
        singles[_BIAS, b] = terms.bias[j] if block[b] != NONE else -math.inf
        singles[_RIDGE, b], singles[_T, b] = terms.ridge[j], terms.cross_y[j]
        singles[len(singles) - 1, b] = terms.diagonal[j]
        singles[_SCHUR, b] = terms.diagonal[j] + terms.ridge[j]
        for q in range(factor.k[0]):
            scratch.entries[q, b] = peek(factor.columns[q] + 8 * j)
            if factor.members[q] == j:
                singles[_BIAS, b] = -math.inf


@routine
def _condition(factor: Factor, scratch: Scratch) -> None:
    """Turn the block's diagonal and ζ into s and t."""
    for layer in range(len(factor.inverse)):
        for b in range(0, BLOCK, 8):
            s, t = load8(_single(scratch, _SCHUR + layer, b), 8), load8(_single(scratch, _T, b), 8)
            for r in range(factor.k[0]):
                w = fill8(0.0)
                for q in range(r + 1):
                    entries = load8(address(scratch.entries) + 8 * (q * _ROW + b), 8)
                    w = fma(fill8(factor.inverse[layer, row_start(r) + q]), entries, w)
                store(w, _projection(scratch, layer, r, b), 8)
                s, t = s - w * w, t - w * factor.solved[r]
            store(s, _single(scratch, _SCHUR + layer, b), 8)
            store(t, _single(scratch, _T, b), 8 if layer == 0 else 0)


@inlined
def _between(scratch: Scratch, gram: Floats, layer: int, k: int, a: int, b: int) -> object:
    """Entries of the block's Schur complement: feature a with eight from b on."""
    entries = load8(address(gram) + 8 * (a * BLOCK + b), BLOCK - b)
    for r in range(k):
        entries = fma(
            fill8(-scratch.projections[layer, r, a]), load8(_projection(scratch, layer, r, b), 8), entries
        )
    return entries


@routine
def subset_scores(
    terms: ScoreTerms, factor: Factor, block: Ints, gram: Floats, extra: Floats, scratch: Scratch, out: Floats
) -> None:
    """Scores in the order of `SUBSETS`, plus `extra[size of the subset]`. `gram` is the block's own."""
    constants, k, last, singles = terms.constants, factor.k[0], len(factor.inverse) - 1, scratch.singles
    _gather(terms, factor, block, scratch)
    _condition(factor, scratch)
    bias, logdet, residual, gram_logdet = parts(factor, NONE)
    out[0] = model_score(terms, factor, NONE) + extra[0]
    for b in range(0, BLOCK, 8):
        base = (
            load8(_single(scratch, _BIAS, b), 8) + (terms.size[k + 1] + bias + extra[1]),
            logdet,
            residual,
            gram_logdet,
        )
        s, t = load8(_single(scratch, _SCHUR, b), 8), load8(_single(scratch, _T, b), 8)
        gram_s, ridge = load8(_single(scratch, _SCHUR + last, b), 8), load8(_single(scratch, _RIDGE, b), 8)
        store(grown_score(constants, base, s, t, gram_s, ridge), address(out) + 8 * (1 + b), 8)

    at = address(out) + 8 * FIRST_PAIR
    pair_size = terms.size[min(k + 2, len(terms.size) - 1)] + bias + extra[2]
    for a in range(BLOCK - 1):
        s_a, t_a = pivot(constants, singles[_SCHUR, a], singles[_RIDGE, a]), singles[_T, a]
        gram_a = max(singles[_SCHUR + last, a], constants.tiny)
        dependent = singles[_SCHUR, a] <= constants.singular or (last and gram_a <= constants.tiny)
        additive = -math.inf if dependent else pair_size + singles[_BIAS, a]
        logdet_a, residual_a = logdet + math.log(s_a), residual - t_a * t_a / s_a
        gram_logdet_a = gram_logdet + math.log(gram_a) if last else 0.0
        for b in range(a + 1, BLOCK, 8):
            shared = _between(scratch, gram, 0, k, a, b)
            gram_s = s = load8(_single(scratch, _SCHUR, b), 8) - shared * shared * (1 / s_a)
            t = load8(_single(scratch, _T, b), 8) - shared * (t_a / s_a)
            if last:
                shared = _between(scratch, gram, 1, k, a, b)
                gram_s = load8(_single(scratch, _SCHUR + 1, b), 8) - shared * shared * (1 / gram_a)
            base = load8(_single(scratch, _BIAS, b), 8) + additive, logdet_a, residual_a, gram_logdet_a
            scores = grown_score(constants, base, s, t, gram_s, load8(_single(scratch, _RIDGE, b), 8))
            store(scores, at, BLOCK - b)
            at += 8 * min(8, BLOCK - b)
