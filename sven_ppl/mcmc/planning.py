"""Choosing the candidates, blocks and temperatures of the local moves, from what the warm-up has seen."""

import math
from typing import NamedTuple

import numpy as np

from sven_ppl.mcmc.local import Plan
from sven_ppl.scoring.factor import NONE
from sven_ppl.scoring.pairs import BLOCK
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.threads import spans

#: The flips among all features that a round has, on average.
FLIPS_PER_ROUND = 8
#: A feature this probable in any chain gets a block, unless it is a near-copy of one that has.
CENTRE = 0.03
_NEAR_COPY, _LEADING, _MAX_BLOCKS, _RIVALS = 0.97, 0.01, 64, 8
_LEVELS, _REDRAWS = 3, 3


class Layout(NamedTuple):
    """The choices from which a `Plan` follows."""

    features: Ints  #: the candidates, the leading ones first
    blocks: Ints  #: of features of the model, filled up with NONE
    leading: int
    size: float  #: the mean size of the model


def choose_layout(scorer: Scorer, interest: Floats, partners: dict[int, int], size: float) -> Layout:
    """`interest` is about each feature's highest probability in any chain."""
    pool = scorer.selectable
    interest = np.exp(np.round(np.log(interest[pool] + 1e-300), 6))  # copies then tie, however X is stored
    leading = min(len(pool), int(np.clip((interest > _LEADING).sum(), 32, 512)))
    blocks = _choose_blocks(scorer, interest, partners)
    listed = pool[_largest(interest, leading)].tolist() + blocks[blocks != NONE].tolist()
    return Layout(np.array(list(dict.fromkeys(listed)), np.int64), blocks, leading, size)


def _choose_blocks(scorer: Scorer, interest: Floats, partners: dict[int, int]) -> Ints:
    """Each has a centre, its partner, its most probable relatives, and its most correlated features."""
    pool = scorer.selectable
    lengths = np.sqrt(np.maximum(scorer.terms.diagonal, scorer.terms.constants.tiny))
    wanted = pool[_largest(interest, int(np.clip((interest > CENTRE).sum(), 1, 4 * _MAX_BLOCKS)))]
    blocks, covered, count = np.full((_MAX_BLOCKS, BLOCK), NONE), np.zeros(scorer.width, bool), 0
    for part in spans(len(wanted), scorer.cache.batch):
        centres = [j for j in wanted[part].tolist() if not covered[j] and count < _MAX_BLOCKS]
        for centre, column in zip(centres, scorer.cache.columns(centres), strict=True):
            if covered[centre] or count == _MAX_BLOCKS:
                continue
            closeness = np.round(abs(column[pool]) / lengths[pool] / lengths[centre], 9)
            rivals = _largest(np.where(closeness > 0.3, closeness * interest, 0.0), _RIVALS)
            others = pool[np.append(rivals[closeness[rivals] > 0.3], _largest(closeness, BLOCK))].tolist()
            block = list(dict.fromkeys([centre, partners.get(centre, centre), *others]))[:BLOCK]
            blocks[count, : len(block)], count = block, count + 1
            covered[pool if len(pool) <= BLOCK else pool[closeness > _NEAR_COPY]] = True
            covered[list(partners.keys() - set(blocks[:count, 0].tolist()))] &= len(pool) <= BLOCK
    return blocks[:count]


def _largest(values: Floats, count: int) -> Ints:
    """Positions, from the largest value down. Ties go to the earlier."""
    cut = np.partition(values, -count)[-count] if count < len(values) else -np.inf
    found = np.flatnonzero(values >= cut)
    return found[np.argsort(-values[found], kind="stable")][:count]


def make_plan(scorer: Scorer, whole: Floats | None, layout: Layout) -> Plan:
    features, blocks, leading, size = layout
    gram = scorer.design.gram_between(features) if whole is None else whole[np.ix_(features, features)]
    index = np.full(scorer.width, NONE)
    index[features] = np.arange(len(features))
    blocks = np.where(blocks == NONE, NONE, index[blocks])
    # The log posterior spreads as the root of the size, and so must the steps of the ladder shrink.
    powers = np.exp(-np.arange(_LEVELS) * 0.8 / math.sqrt(max(size, 4)))
    redraws = min(_REDRAWS, len(blocks))
    turns = 1 if scorer.custom_prior else round(flips_cost(scorer.width, size) / turn_cost(layout, redraws))
    block_grams = gram[blocks[:, :, None], blocks[:, None, :]]
    duration = round_duration(size)
    return Plan(
        features, index, gram, blocks, block_grams, powers, leading, duration, redraws, min(max(turns, 1), 64)
    )


def round_duration(size: float) -> float:
    """Each member leaves once in a unit of time, and as many enter."""
    return FLIPS_PER_ROUND / 2 / max(size, 0.25)


# Costs are in units of about a nanosecond. They share out the work and measure the budget, so that no
# result depends on a clock.


def flips_cost(width: int, size: float) -> float:
    return (FLIPS_PER_ROUND + 2) * (width * (4 + size / 6) + 500 + size**3 / 8)


def turn_cost(layout: Layout, redraws: int = _REDRAWS) -> float:
    size = layout.size
    block = 6000 + 150 * size + 5 * size**2 + size**3 / 8
    return _LEVELS * (redraws * block + flips_cost(layout.leading, size) + layout.leading * size**2 / 10)
