"""The features that a chain may use for one epoch.

The pool S holds the chain's members, and each other feature j with a chance π_j of its own. *Candidates*
have π = 1, and the others are *outsiders*. As P(S | γ) is proportional to Π_{j ∈ γ} 1/π_j for γ within S,

    p(γ | S, y) ∝ p(γ | y) · Π_{j ∈ γ} 1/π_j.

Drawing S given γ, and then moving γ given S, is a Gibbs sampler whose γ has the posterior, for any π above
0. An outsider that is seldom in the pool has its odds raised by as much, its *boost*, when it is there.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sven_ppl.mcmc.moves.share import Layers
from sven_ppl.mcmc.trace import Trace, rescore
from sven_ppl.model.learning.learned import Learned
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.threads import in_parallel


class Pool(NamedTuple):
    features: Ints  #: the candidates, and then the outsiders in increasing order
    terms: ScoreTerms  #: of those features, without their boost
    learned: Learned | None
    boost: Floats  #: −log π
    gram: Floats  #: with `layers`, one for each
    layers: Layers | None = None

    def places(self, features: Ints) -> Ints:
        order = np.argsort(self.features)
        return order[np.searchsorted(self.features, features, sorter=order)]


class Pools:
    """Draws pools. `chances` is π for every feature, and 0 for one that cannot be selected.

    `gram` is that of the candidates.
    """

    def __init__(self, scorer: Scorer, candidates: Ints, chances: Floats, gram: Floats) -> None:
        self._scorer = scorer
        self._candidates = candidates
        self._chances = chances
        self.gram = gram
        # Points fall at rate 1 on a line where each outsider has a stretch of length −log(1 − π). One that
        # gets a point is in. That takes time in the size of the pool, not in p.
        self._ends = np.cumsum(-np.log1p(-np.where(chances < 1, chances, 0.0)))

    def draw(self, members: Sequence[Ints], rngs: Sequence[np.random.Generator]) -> list[Pool]:
        """A pool for each chain, from the features that it holds and its own random numbers."""
        outsiders = list(map(self._draw_outsiders, members, rngs))
        if self._scorer.cache.reads_blocks:
            self._scorer.entries.read_ahead(np.unique(np.concatenate([self._candidates, *outsiders])))
        return in_parallel(self._pool_with, outsiders)

    def within_reach(self, nodes: Ints) -> Ints:
        """The nearest nodes of the hyperparameters that these pools serve."""
        return nodes

    def rescore(self, pools: list[Pool], traces: list[Trace]) -> None:
        """Give the chains' models their exact scores."""
        scorer = self._scorer
        if scorer.learned is not None and not scorer.is_corrected:
            for pool, trace in zip(pools, traces, strict=True):
                rescore([trace], partial(scorer.scores, block=scorer.block(pool.features, pool.gram)))

    def _draw_outsiders(self, members: Ints, rng: np.random.Generator) -> Ints:
        length = self._ends[-1]
        drawn = np.searchsorted(self._ends, length * rng.random(rng.poisson(length)), side="right")
        return np.union1d(drawn, members[self._chances[members] < 1])

    def _pool_with(self, outsiders: Ints) -> Pool:
        features = np.concatenate([self._candidates, outsiders])
        return Pool(
            features=features,
            terms=self._scorer.terms.take(features),
            learned=self._scorer.learned and self._scorer.learned.take(features),
            boost=-np.log(self._chances[features]),
            gram=self._gram_of(features),
        )

    def _gram_of(self, features: Ints) -> Floats:
        count = len(self._candidates)
        if len(features) == count:
            return self.gram
        gram = np.empty((*self.gram.shape[:-2], len(features), len(features)))
        gram[..., :count, :count] = self.gram
        gram[..., count:, :] = self._between(features[count:], features)
        gram[..., :count, count:] = gram[..., count:, :count].swapaxes(-1, -2)
        return gram

    def _between(self, rows: Ints, columns: Ints) -> Floats:
        return self._scorer.cache.between(rows, columns)
