"""The nodes of the share of the random effects that chains may visit, and pools with a layer for each.

A layer costs as much as a plain pool, so nodes that the posterior all but excludes are left out. The verdict
checks how much probability those have.
"""

from collections.abc import Sequence

import numpy as np

from sven_ppl.data.random.whitened import without_rounding
from sven_ppl.mcmc.informed.plan import NO_WINDOW, Plan
from sven_ppl.mcmc.informed.pool import Pool, Pools
from sven_ppl.mcmc.moves.share import Layers
from sven_ppl.mcmc.trace import Trace, rescore
from sven_ppl.scoring.neighbours import Model
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.sharing_scorer import SharingScorer
from sven_ppl.support.compiled import Floats, Ints, addresses

#: The probability that a window is planned to leave out on either side.
_TAIL = 5e-5
#: With few features layers are cheap, and a rare model can move the share far. So many more nodes are added.
_FEW_FEATURES = 64
_MARGIN = 3
#: So many evenly spread draws show where the share lies.
DRAWS = 64


def choose_window(scorer: Scorer, models: Sequence[Model], weights: Floats) -> range:
    if not isinstance(scorer, SharingScorer):
        return NO_WINDOW
    running = np.cumsum(weights @ scorer.share_probabilities(models))
    if not running[-1] > 0:  # no model is possible yet
        return range(scorer.node, scorer.node + 1)
    first, last = np.searchsorted(running / running[-1], [_TAIL, 1 - _TAIL])
    margin = _MARGIN if scorer.width <= _FEW_FEATURES else 0
    return range(max(0, int(first) - margin), min(int(last) + 1 + margin, len(running)))


def mass_outside(scorer: Scorer, window: range, models: Sequence[Model]) -> float:
    """Given some draws."""
    if not isinstance(scorer, SharingScorer):
        return 0.0
    by_node = scorer.share_probabilities(models).mean(axis=0)
    return float(by_node.sum() - by_node[window.start : window.stop].sum())


def pools_for(scorer: Scorer, plan: Plan, gram: Floats) -> Pools:
    """`gram` is that of the candidates under the working model."""
    if isinstance(scorer, SharingScorer):
        return LayeredPools(scorer, plan)
    return Pools(scorer, plan.candidates, plan.chances, gram)


class LayeredPools(Pools):
    """Gram matrices have a first axis of layers."""

    _scorer: SharingScorer

    def __init__(self, scorer: SharingScorer, plan: Plan) -> None:
        self._scorer = scorer
        self._window = plan.window
        super().__init__(
            scorer, plan.candidates, plan.chances, self._between(plan.candidates, plan.candidates)
        )

    def within_reach(self, nodes: Ints) -> Ints:
        nodes = nodes.copy()
        nodes[..., -1] = np.clip(nodes[..., -1], self._window.start, self._window.stop - 1)
        return nodes

    def rescore(self, pools: list[Pool], traces: list[Trace]) -> None:
        rescore(traces, self._scorer.scores)

    def _between(self, rows: Ints, columns: Ints) -> Floats:
        """The last of the columns are the rows."""
        scorer = self._scorer
        plain = scorer.plain.between(rows, columns)
        rotated = scorer.rotated.of(columns)
        own = rotated[len(columns) - len(rows) :]
        layers = np.empty((len(self._window), *plain.shape))
        for layer, node in zip(layers, self._window, strict=True):
            np.subtract(plain, scorer.covariance.at(node).lost(own) @ rotated.T, out=layer)
        return layers

    def _pool_with(self, outsiders: Ints) -> Pool:
        pool = super()._pool_with(outsiders)
        scorer = self._scorer
        covariance = scorer.covariance
        nodes = np.array(self._window)
        plain = scorer.problem.terms.take(pool.features)
        rotated = scorer.rotated.of(pool.features)
        layers = Layers(
            first=self._window.start,
            log_prior=covariance.nodes.log_prior[nodes],
            levels=covariance.levels[nodes],
            diagonal=np.ascontiguousarray(without_rounding(np.einsum("ljj->lj", pool.gram), plain.diagonal)),
            cross_y=np.array([covariance.cross_y(node, plain.cross_y, rotated) for node in self._window]),
            addresses=addresses(pool.gram),
        )
        return pool._replace(layers=layers)
