"""The block move: up to two of a block's members are redrawn exactly, given all the others.

Correlated features that matter only together have no path of single flips between them. This move
steps over the gap.
"""

import math
from typing import NamedTuple

import numpy as np

from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.factor import NONE, Factor, extend, remove
from sven_ppl.scoring.flips import WIDTH, exponentiate, highest, locate, padded
from sven_ppl.scoring.links import Links, add_priors, column_of
from sven_ppl.scoring.pairs import BLOCK, SUBSETS, Scratch, new_scratch, subset_scores
from sven_ppl.support.compiled import Floats, Ints, inlined, routine
from sven_ppl.support.rng import below, uniform

#: How readily none, one or two of the members in a block are released. Keeping some lets a block hold
#: more than two.
_RELEASE = (0.05, 0.15, 1.0)


class Workspace(NamedTuple):
    scratch: Scratch
    scores: Floats
    weights: Floats
    running: Floats
    extra: Floats
    inside: Ints  #: the positions of the members that are in the block


def new_workspace(factor: Factor) -> Workspace:
    scores = padded(len(SUBSETS))
    rest = padded(len(SUBSETS)), np.empty(len(scores) // WIDTH), np.empty(3), np.empty(BLOCK, np.int64)
    return Workspace(new_scratch(factor), scores, *rest)


@inlined
def _readiness(present: int) -> float:
    return _RELEASE[0] + (present > 0) * _RELEASE[1] + (present > 1) * _RELEASE[2]


@inlined
def _release_probability(kept: int, released: int) -> float:
    """Of releasing one particular set of members, and keeping the others."""
    present = kept + released
    ways = (1, present, present * (present - 1) // 2)[released]
    return _RELEASE[released] / _readiness(present) / ways


@routine
def _release(terms: ScoreTerms, factor: Factor, block: Ints, inside: Ints, rng: Ints) -> tuple[int, int, int]:
    """Take some members out. Returns how many of the block's are kept, and those released or NONE."""
    present = 0
    for q in range(factor.k[0]):
        inside[present % BLOCK] = q if present < BLOCK else inside[0]
        for b in range(BLOCK):
            present += block[b] == factor.members[q]
    u = uniform(rng) * _readiness(present)
    count = min(present, (u >= _RELEASE[0]) + (u >= _RELEASE[0] + _RELEASE[1]))
    first = below(rng, present)
    second = (first + 1 + below(rng, present - 1)) % max(present, 1) if count == 2 else first
    later, earlier = inside[max(first, second)], inside[min(first, second)]
    one, other = factor.members[later] if count else NONE, factor.members[earlier] if count == 2 else NONE
    for n in range(count):
        remove(terms, factor, earlier if n else later)
    return present - count, one, other


@routine
def block_move(
    terms: ScoreTerms,
    factor: Factor,
    links: Links,
    block: Ints,
    gram: Floats,
    work: Workspace,
    power: float,
    rng: Ints,
) -> bool:
    """A Gibbs step for the posterior to a power. Returns whether the model changed."""
    kept, one, other = _release(terms, factor, block, work.inside, rng)
    for size in range(3):  # the choice of what to release is part of what the step conditions on
        work.extra[size] = math.log(_release_probability(kept, size)) / power
    subset_scores(terms, factor, block, gram, work.extra, work.scratch, work.scores)
    if links.opaque:
        for m in range(len(SUBSETS)):
            for side in range(2):
                links.toggles[m, side] = NONE if SUBSETS[m, side] == NONE else block[SUBSETS[m, side]]
        add_priors(links, factor, work.scores, len(SUBSETS))
    first, second, best = one, other, highest(work.scores)
    if best > -math.inf:
        total = exponentiate(work.scores, best, power, work.weights, work.running)
        m = locate(work.weights, work.running, uniform(rng) * total)
        first = NONE if SUBSETS[m, 0] == NONE else block[SUBSETS[m, 0]]
        second = NONE if SUBSETS[m, 1] == NONE else block[SUBSETS[m, 1]]
    for j in (first, second):
        if j != NONE:
            extend(terms, factor, j, column_of(links, j))
    return min(first, second) != min(one, other) or max(first, second) != max(one, other)
