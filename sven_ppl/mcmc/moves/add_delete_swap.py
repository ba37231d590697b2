"""The add/delete/swap Metropolis move."""

import math

from sven_ppl.mcmc.chain import Log, note_best, note_draw, present_score
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.factor import NONE, Factor, extend, move_score, position_of, remove, settle
from sven_ppl.scoring.links import Links, column_of, with_prior
from sven_ppl.support.compiled import Ints, inlined, kernel, routine, shared
from sven_ppl.support.rng import below, uniform

ADD, DELETE, SWAP = range(3)
MOVES = ("add", "delete", "swap")


@shared
def available(k: int, p: int, limit: int) -> tuple[bool, bool, bool]:
    """Which kinds of move exist at size k. One of those is proposed, each as likely."""
    return k < min(p, limit), k > 0, 0 < k < p


@shared
def hastings(kind: int, k: int, p: int, limit: int) -> float:
    """The probability of proposing the way back, over that of proposing this move."""
    if kind == SWAP:
        return 1.0
    small = k if kind == ADD else k - 1
    up, down = available(small, p, limit), available(small + 1, p, limit)
    ratio = (up[0] + up[1] + up[2]) * (p - small) / ((down[0] + down[1] + down[2]) * (small + 1))
    return ratio if kind == ADD else 1 / ratio


@inlined
def propose(terms: ScoreTerms, factor: Factor, pool: Ints, rng: Ints) -> tuple[int, int, int, float]:
    """A move among the features of a pool: its kind, position, feature and Hastings ratio."""
    k, p, limit = factor.k[0], len(pool), len(terms.size) - 2
    can = available(k, p, limit)
    if not (can[ADD] or can[DELETE]):
        return ADD, NONE, NONE, 0.0
    kind = below(rng, 3)
    while not can[kind]:
        kind = below(rng, 3)
    i, j = NONE if kind == ADD else below(rng, k), NONE
    while kind != DELETE and (j == NONE or position_of(factor, j) != NONE):
        j = pool[below(rng, p)]
    return kind, i, j, hastings(kind, k, p, limit)


@routine
def _make_move(terms: ScoreTerms, factor: Factor, links: Links, i: int, j: int) -> None:
    if i != NONE:
        remove(terms, factor, i)
    if j != NONE:
        extend(terms, factor, j, column_of(links, j))
    settle(factor)


@inlined
def _accepts(gain: float, ratio: float, rng: Ints) -> bool:
    """Beyond ±80, no ratio and no uniform number of 53 bits could change the answer."""
    return gain > -80 and uniform(rng) < math.exp(min(gain, 80)) * ratio


@inlined
def _hold(log: Log, factor: Factor, steps: int) -> None:
    for q in range(factor.k[0]):
        log.tally[factor.members[q]] += steps


@kernel
def run_steps(
    terms: ScoreTerms, factor: Factor, links: Links, pool: Ints, rng: Ints, log: Log, steps: int, thin: int
) -> None:
    """A model is tallied once, when the chain leaves it, so a rejected step writes almost nothing."""
    score, done = present_score(terms, factor, links), log.cursor[0]
    since, next_draw = 0, thin - 1 - done % thin
    note_best(log, factor, score, done)
    for step in range(steps):
        kind, i, j, ratio = propose(terms, factor, pool, rng)
        leaving = NONE if i == NONE else factor.members[i]
        proposed = with_prior(links, factor, move_score(terms, factor, i, j), leaving, j)
        log.proposed[kind] += 1
        if _accepts(proposed - score, ratio, rng):
            _hold(log, factor, step - since)
            _make_move(terms, factor, links, i, j)
            score, since = proposed, step
            log.accepted[kind] += 1
            note_best(log, factor, score, done + step + 1)
        if step == next_draw:
            note_draw(log, factor, score)
            next_draw += thin
        if links.stop[0]:
            return
    _hold(log, factor, steps - since)
