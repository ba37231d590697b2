"""Moves among the candidates, whose Gram matrix is at hand, so that they cost nothing in p.

A chain's other members are *guests* here: they lead the factor and stay. Beside each chain run
copies at higher temperatures, on the candidates alone, and neighbours on that ladder trade models.
"""

import math
from typing import NamedTuple

import numpy as np

from sven_ppl.mcmc.archive import Archive, core_key, find, first_above
from sven_ppl.mcmc.chain import Chain, Log, load_members, present_score
from sven_ppl.mcmc.moves.block import Workspace, block_move, new_workspace
from sven_ppl.mcmc.moves.flip import Process, flip_for, new_process
from sven_ppl.scoring.factor import NONE, extend, new_factor, position_of
from sven_ppl.scoring.flips import flip_in, flip_out, refresh
from sven_ppl.scoring.links import column_of
from sven_ppl.support.compiled import Floats, Ints, routine
from sven_ppl.support.rng import below, uniform
from sven_ppl.support.simd import address, peek

REDRAW, EXCHANGE, JUMP = 1, 2, 3


class Plan(NamedTuple):
    """What the warm-up settles, for all chains. Indices are among the candidates, most probable first."""

    features: Ints
    place: Ints  #: of each feature of the model, or NONE
    gram: Floats
    blocks: Ints
    block_grams: Floats
    powers: Floats  #: 1, and then the inverse temperatures of the ladder
    leading: int  #: how many candidates the local flips are among
    duration: float  #: of those flips in a turn at one level, and of the flips among all features in a round
    redraws: int  #: block moves in a turn at one level
    turns: int  #: in a round


class Local(NamedTuple):
    """One chain's own. Its terms and names have room for guests after the candidates."""

    process: Process
    guest_columns: Floats
    work: Workspace
    models: Ints  #: by level, and one for a proposal: a size, then the members that are candidates
    scores: Floats  #: by level
    seen: Ints  #: during warm-up, a row for each level after each turn; the first row counts them


def new_local(chain: Chain, plan: Plan, seen: tuple[int, int] = (1, 1)) -> Local:
    limit, levels = chain.terms.limit, len(plan.powers)
    names, factor = np.append(plan.features, np.zeros(limit, np.int64)), new_factor(chain.terms)
    process = new_process(chain.terms.take(names), factor, chain.host.within(names, plan.gram), plan.leading)
    ladder = np.zeros((levels + 1, limit + 1), np.int64), np.zeros(levels), np.zeros(seen, np.int64)
    return Local(process, np.empty((limit, len(names))), new_workspace(factor), *ladder)


@routine
def _admit(chain: Process, plan: Plan, local: Local) -> int:
    """Split the chain's model into guests and level 0. Returns the number of guests."""
    factor, own, names = chain.factor, local.process.terms, local.process.links.names
    first, guests, local.models[0, 0] = len(plan.features), 0, 0
    for q in range(factor.k[0]):
        j = factor.members[q]
        if plan.place[j] != NONE:
            local.models[0, 0] += 1
            local.models[0, local.models[0, 0]] = plan.place[j]
        else:
            at, terms = first + guests, chain.terms
            names[at], own.bias[at], own.ridge[at] = j, terms.bias[j], terms.ridge[j]
            own.diagonal[at], own.cross_y[at] = terms.diagonal[j], terms.cross_y[j]
            guests += 1
    for guest in range(guests):
        column = factor.columns[position_of(factor, names[first + guest])]
        for c in range(first + guests):
            local.guest_columns[guest, c] = peek(column + 8 * names[c])
    return guests


@routine
def _load(plan: Plan, local: Local, guests: int, level: int) -> float:
    """Put some guests and a level's members in the factor, and return the score."""
    terms, factor, links = local.process.terms, local.process.factor, local.process.links
    factor.k[0] = 0
    for guest in range(guests):
        column = address(local.guest_columns) + guest * local.guest_columns.strides[0]
        extend(terms, factor, len(plan.features) + guest, column)
    return load_members(terms, factor, links, local.models[level])


@routine
def _turn(plan: Plan, local: Local, guests: int, level: int, rng: Ints, log: Log) -> None:
    process, power = local.process, plan.powers[level]
    terms, factor, links = process.terms, process.factor, process.links
    _load(plan, local, guests, level)
    for _ in range(plan.redraws):
        b = below(rng, len(plan.blocks))
        changed = block_move(
            terms, factor, links, plan.blocks[b], plan.block_grams[b], local.work, power, rng
        )
        log.proposed[REDRAW] += level == 0
        log.accepted[REDRAW] += level == 0 and changed
    refresh(terms, factor, process.flips)
    flip_for(process, plan.duration, power, rng, log, np.int64(0))
    local.scores[level], local.models[level, 0] = (
        present_score(terms, factor, links),
        factor.k[0] - guests,
    )
    for q in range(guests, factor.k[0]):
        local.models[level, 1 + q - guests] = factor.members[q]
    seen, size = local.seen, local.models[level, 0]
    if seen[0, 0] + 1 < len(seen) and size < seen.shape[1]:
        seen[0, 0] += 1
        for q in range(1 + size):
            seen[seen[0, 0], q] = local.models[level, q]


@routine
def _jump(plan: Plan, archive: Archive, local: Local, guests: int, rng: Ints) -> bool:
    """Offer level 0 another core from the archive, if its own is there."""
    model, proposal = local.models[0], local.models[len(plan.powers)]
    here = find(archive, core_key(model, plan.leading))
    if here == NONE:
        return False
    there = first_above(archive.running, uniform(rng))
    size = archive.cores[there, 0]
    if there == here or model[0] - archive.cores[here, 0] + size >= len(proposal):
        return False
    for q in range(size):
        proposal[q + 1] = archive.cores[there, q + 1]
    for q in range(model[0]):
        if model[q + 1] >= plan.leading:
            size += 1
            proposal[size] = model[q + 1]
    proposal[0] = size
    score = _load(plan, local, guests, len(plan.powers))
    if (
        not math.log(1 - uniform(rng))
        <= score - local.scores[0] + archive.scores[here] - archive.scores[there]
    ):
        return False
    for q in range(1 + size):
        model[q] = proposal[q]
    local.scores[0] = score
    return True


@routine
def _exchange(plan: Plan, local: Local, guests: int, level: int, rng: Ints) -> bool:
    """Offer a level and the next a trade. Level 0 keeps its guests."""
    models, scores, powers = local.models, local.scores, plan.powers
    down, up = scores[level + 1], scores[level]
    if guests:
        down, up = _load(plan, local, guests, level + 1), _load(plan, local, np.int64(0), level)
    gain = powers[level] * (down - scores[level]) + powers[level + 1] * (up - scores[level + 1])
    if not math.log(1 - uniform(rng)) <= gain:
        return False
    for q in range(1 + max(models[level, 0], models[level + 1, 0])):
        models[level, q], models[level + 1, q] = models[level + 1, q], models[level, q]
    scores[level], scores[level + 1] = down, up
    return True


@routine
def _return(chain: Process, plan: Plan, members: Ints) -> None:
    """Bring the chain's own factor to level 0's model."""
    terms, factor, links, flips, _, _, _ = chain
    for i in range(factor.k[0] - 1, -1, -1):
        c = plan.place[factor.members[i]]
        stays = c == NONE
        for q in range(members[0]):
            stays |= members[q + 1] == c
        if not stays:
            flip_out(terms, factor, flips, i)
    for q in range(members[0]):
        j = plan.features[members[q + 1]]
        if position_of(factor, j) == NONE:
            flip_in(terms, factor, flips, j, column_of(links, j))


@routine
def local_moves(chain: Process, plan: Plan, archive: Archive, local: Local, rng: Ints, log: Log) -> None:
    guests, levels = _admit(chain, plan, local), len(plan.powers)
    for turn in range(plan.turns):
        for level in range(levels):
            if chain.links.stop[0]:
                return
            _turn(plan, local, 0 if level else guests, level, rng, log)
        log.proposed[JUMP] += 1
        log.accepted[JUMP] += _jump(plan, archive, local, guests, rng)
        # Even and odd pairs alternate, which carries models along the ladder faster than chance would.
        for level in range((log.cursor[0] * plan.turns + turn) % 2, levels - 1, 2):
            log.proposed[EXCHANGE] += 1
            log.accepted[EXCHANGE] += _exchange(plan, local, 0 if level else guests, level, rng)
    _return(chain, plan, local.models[0])
