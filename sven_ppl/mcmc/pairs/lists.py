"""Which pairs are looked at. The work grows in proportion to p."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sven_ppl.mcmc.pairs.sketches import Remainders
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.records import record

#: Ranked by |z|, two features are paired if the product of their ranks is below this. That is every pair of
#: up to 1,000 features. With more, the leading few still meet all the others.
_RANK_PRODUCT = 10**6
_LEADERS = 12
#: Linked markers lie side by side, so each column meets so many before it.
_NEIGHBOURS = 24
#: Columns are sorted by each run of 16 of their signs in turn (Charikar, 2002), and each meets so many
#: before it. Near-copies share most signs, and so land together in some order or other.
_WINDOW = 12
_KEY_BITS = 32


@record
class PairList(NamedTuple):
    """The feature `order[i]` is paired with each of `order[starts[i]:stops[i]]`."""

    order: Ints
    starts: Ints
    stops: Ints
    # What is read of every pair, in that order.
    z: Floats
    signs: Array


def pair_lists(found: Remainders) -> Iterator[PairList]:
    def listed(order: Ints, starts: Ints, stops: Ints) -> PairList:
        return PairList(order, starts, stops, found.largest_z.take(order), found.signs.take(order, axis=0))

    features = np.flatnonzero(found.largest_z)
    ranks = np.arange(len(features))
    budget = max(_RANK_PRODUCT, _LEADERS * len(features))
    # The bits of positive numbers are in the order of their values.
    by_z = _sorted_by(found.largest_z[features].astype(np.float32).view(np.int32), features)[::-1].copy()
    yield listed(by_z, np.zeros_like(ranks), np.minimum(ranks, budget // (ranks + 1)))
    if len(features) ** 2 <= budget:
        return
    yield listed(features, np.maximum(ranks - _NEIGHBOURS, 0), ranks)
    starts = np.maximum(ranks - _WINDOW, 0)
    runs = found.signs[features].view(np.uint16).T.copy()
    for first, second in zip(runs, np.roll(runs, -1, axis=0), strict=True):
        keys = first.astype(np.int64) << 16 | second
        # A column and its negative get the same key: all signs are turned over if the first is set.
        keys ^= (keys >> (_KEY_BITS - 1)) * (2**_KEY_BITS - 1)
        yield listed(_sorted_by(keys, features), starts, ranks)


def _sorted_by(keys: Array, features: Ints) -> Ints:
    """For keys of 31 bits. One plain sort is far quicker than an indirect one."""
    return np.sort(keys.astype(np.int64) << 32 | features) & (2**32 - 1)
