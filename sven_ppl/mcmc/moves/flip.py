"""Weighted tempered Gibbs (Zanella and Roberts, 2019), in continuous time.

Every member leaves at rate 1, and every other feature enters at the rate of its odds given the
rest. That balances the posterior, and the time spent in a model is its importance weight. Run for a
fixed time, the process is a Markov step like any other, so other moves can come in between.
"""

import math
from typing import NamedTuple

import numpy as np

from sven_ppl.mcmc.chain import Log, note_best, present_score
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.factor import NONE, Factor, model_score, settle
from sven_ppl.scoring.flips import (
    Flips,
    addition_scores,
    exponentiate,
    flip_in,
    flip_out,
    highest,
    locate,
    new_flips,
    padded,
)
from sven_ppl.scoring.links import Links, add_priors, column_of, with_prior
from sven_ppl.support.compiled import Floats, Ints, routine
from sven_ppl.support.rng import exponential, uniform
from sven_ppl.support.simd import WIDTH, address, load_wide, store

FLIP = 0


class Process(NamedTuple):
    """The process on the first so many features of a problem. Members beyond those stay."""

    terms: ScoreTerms
    factor: Factor
    links: Links
    flips: Flips
    births: Floats  #: scores, and then rates
    running: Floats
    deletions: Floats  #: scores, by member


def new_process(terms: ScoreTerms, factor: Factor, links: Links, width: int) -> Process:
    births = padded(width)
    scratch = np.empty(len(births) // WIDTH), np.empty(terms.limit + 1)
    return Process(terms, factor, links, new_flips(factor, width), births, *scratch)


@routine
def score_births(process: Process) -> None:
    terms, factor, links, flips, births, _, _ = process
    addition_scores(terms, factor, flips, births)
    if links.opaque:
        for j in range(len(flips.t)):
            links.toggles[j, 0], links.toggles[j, 1] = j, NONE
        add_priors(links, factor, births, len(flips.t))


@routine
def _score_deaths(process: Process) -> int:
    """Returns how many members may leave."""
    terms, factor, links, flips, _, _, deletions = process
    settle(factor)
    allowed = 0
    for i in range(factor.k[0]):
        j = factor.members[i]
        score = model_score(terms, factor, i) if j < len(flips.t) else -math.inf
        deletions[i] = with_prior(links, factor, score, j, NONE)
        allowed += deletions[i] > -math.inf
    return allowed


@routine
def _tally(process: Process, tally: Floats, score: float, unit: float, share: float) -> None:
    """Rao-Blackwellised: each feature gets its probability given the others. `unit` is odds of 1."""
    p, factor = len(tally), process.factor
    for j in range(0, p, WIDTH):
        odds, at = load_wide(address(process.births) + 8 * j, WIDTH), address(tally) + 8 * j
        store(load_wide(at, p - j) + odds * share / (odds + unit), at, p - j)
    for i in range(factor.k[0]):
        tally[factor.members[i]] += share / (1 + math.exp(process.deletions[i] - score))


@routine
def _nth_allowed(deletions: Floats, n: int) -> int:
    i = -1
    while n >= 0:
        i += 1
        n -= deletions[i] > -math.inf
    return i


@routine
def flip_for(process: Process, duration: float, power: float, rng: Ints, log: Log, logged: int) -> None:
    """Run for a time on the posterior to a power. If `logged`, tally that time as one unit."""
    terms, factor, links, flips, rates, running, deletions = process
    left = duration
    while not links.stop[0]:
        deaths, score = _score_deaths(process), present_score(terms, factor, links)
        score_births(process)
        # Log odds can pass 700, so all rates are relative to the largest. Nothing is clipped.
        shift = max(score, highest(rates))
        births, unit = exponentiate(rates, shift, power, rates, running), math.exp(power * (score - shift))
        total = births + deaths * unit
        stay = min(left, exponential(rng) * unit / total) if total > 0 else left
        if logged:
            note_best(log, factor, score, log.cursor[0])
            log.proposed[FLIP] += stay < left
            log.accepted[FLIP] += stay < left
            if stay > 1e-100:
                _tally(process, log.tally, score, unit, stay / duration)
        if not stay < left:
            return
        left -= stay
        target = uniform(rng) * total
        if target < births or deaths == 0:
            j = locate(rates, running, target)
            flip_in(terms, factor, flips, j, column_of(links, j))
        else:
            flip_out(
                terms, factor, flips, _nth_allowed(deletions, min(deaths - 1, int((target - births) / unit)))
            )
