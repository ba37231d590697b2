"""Which pairs are looked at. The work grows in proportion to p."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sven_ppl.mcmc.pairs.sketches import SKETCH, Remainders
from sven_ppl.support.compiled import Array, Ints
from sven_ppl.support.records import record

#: Ranked by |z|, two features are paired if the product of their ranks is below this. That is every pair of
#: up to 1,000 features. With more, the leading few still meet all the others.
_RANK_PRODUCT = 10**6
_LEADERS = 16
#: Linked markers lie side by side, so each column meets so many before it.
_NEIGHBOURS = 24
#: Columns are sorted so many times by the signs of random projections (Charikar, 2002), and each meets so
#: many before it. Near-copies share most signs, and so land together in some order or other.
_ORDERS = 10
_WINDOW = 8
_SIGNS = 32


@record
class PairList(NamedTuple):
    """The feature `order[i]` is paired with each of `order[starts[i]:stops[i]]`."""

    order: Ints
    starts: Ints
    stops: Ints


def pair_lists(found: Remainders, rng: np.random.Generator) -> Iterator[PairList]:
    features = np.flatnonzero(found.largest_z)
    ranks = np.arange(len(features))
    budget = max(_RANK_PRODUCT, _LEADERS * len(features))
    by_z = features[np.argsort(-found.largest_z[features].astype(np.float32), kind="stable")]
    yield PairList(by_z, np.zeros_like(ranks), np.minimum(ranks, budget // (ranks + 1)))
    if len(features) ** 2 <= budget:
        return
    yield PairList(features, np.maximum(ranks - _NEIGHBOURS, 0), ranks)
    sketches = found.sketches.astype(np.float32)
    starts = np.maximum(ranks - _WINDOW, 0)
    for _ in range(_ORDERS):
        yield PairList(_by_signs(sketches, features, rng), starts, ranks)


def _by_signs(sketches: Array, features: Ints, rng: np.random.Generator) -> Ints:
    directions, _ = np.linalg.qr(rng.standard_normal((SKETCH, _SIGNS)))
    signs = (sketches @ directions.astype(np.float32)) > 0
    keys = np.packbits(signs.ravel()).view(">u4")[features].astype(np.int64)
    # A column and its negative get the same key: all signs are turned over if the first is set.
    keys ^= (keys >> (_SIGNS - 1)) * (2**_SIGNS - 1)
    return np.sort(keys << 32 | features) & (2**32 - 1)
