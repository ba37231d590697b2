"""The scorer of a problem whose random effects have a share that is integrated out.

At any one node of the share the problem is a plain one, on whitened data. The working model is that at a
good node, and the exact score is the sum over all nodes.
"""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Sequence

import numpy as np

from sven_ppl.data.gram_source import GramSource
from sven_ppl.data.random.shares import Terms
from sven_ppl.data.random.whitened import RotatedColumns, WhitenedDesign
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.scoring.alternatives import Alternatives
from sven_ppl.scoring.exact_scores import FeatureBlock
from sven_ppl.scoring.gram import GramCache
from sven_ppl.scoring.neighbours import Model, Neighbours
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.share_integral import ShareIntegral, Unwhitened
from sven_ppl.support.compiled import Floats, Ints

#: Chains return to the same models, so up to so many exact scores are remembered.
_REMEMBERED = 2**17
#: The sum over the nodes makes an exact score about so many times as costly.
_NODES_COST = 10


class _Layer(WhitenedDesign):
    """All nodes start from the same plain Gram entries, so X is read once for them all."""

    def __init__(self, rotated: RotatedColumns, node: int, cache: GramCache) -> None:
        super().__init__(rotated, node)
        self._cache = cache

    def gram_columns(self, features: Ints) -> Floats:
        whole = self._rotated.whole
        if whole is None:
            return super().gram_columns(features)
        return (
            np.array(self._cache.columns(features.tolist())) - self.whitening.lost(whole[features]) @ whole.T
        )

    def _plain_between(self, rows: Ints, columns: Ints | None) -> Floats:
        return self._cache.between(rows, columns)


class SharingScorer(Scorer):
    """A chain's nodes end with that of the share."""

    is_closed_form = False
    steps_are_costly = True
    has_one_gram = False

    def __init__(self, problem: SpikeSlab) -> None:
        self.rotated = problem.dataset.rotated
        self.covariance = self.rotated.covariance
        #: That of the working model.
        self.node = self.covariance.start
        #: Of X as it is.
        self.plain = GramCache(problem.dataset.design, problem.memory // 4)
        super().__init__(problem, self._source_at(self.node))
        self._by_node: OrderedDict[int, Scorer] = OrderedDict()
        self._lock = threading.Lock()
        self._remembered: dict[Model, float] = {}
        self.cache = self.at(self.node).cache

    def _source_at(self, node: int) -> GramSource:
        return _Layer(self.rotated, node, self.plain).gram_source

    def at(self, node: int) -> Scorer:
        """The plain problem at a node. The least recently used leave once all columns fill the budget."""
        with self._lock:
            if node not in self._by_node:
                self._by_node[node] = Scorer(self.problem, self._source_at(node))
            self._by_node.move_to_end(node)
            while (
                len(self._by_node) > 1
                and sum(one.cache.bytes for one in self._by_node.values()) > self._budget
            ):
                self._by_node.popitem(last=False)
            return self._by_node[node]

    @property
    def first_nodes(self) -> Ints:
        return np.append(super().first_nodes, self.node)

    @property
    def node_counts(self) -> Ints:
        return np.append(super().node_counts, self.covariance.count)

    def hold_for(self, model: Model) -> None:
        node = int(self.share_probabilities([model])[0].astype(np.float32).argmax())
        if node != self.node:
            plain = self.at(node)
            self.node = node
            self.entries = plain.entries
            self.cache = plain.cache
            self._hold(self.terms._replace(diagonal=plain.terms.diagonal, cross_y=plain.terms.cross_y))
        super().hold_for(model)

    def whole_gram(self, widest: int) -> Floats | None:
        if self.width <= widest:
            self.plain.whole()
        return super().whole_gram(widest)

    def share_probabilities(self, models: Sequence[Sequence[int]]) -> Floats:
        """Models by nodes."""
        terms = self.block(np.unique([j for model in models for j in model]).astype(np.int64)).terms(models)
        probabilities = np.zeros((len(models), self.covariance.count))
        probabilities[:, terms.nodes] = terms.probabilities
        return probabilities

    def block(self, features: Ints, gram: Floats | None = None) -> "SharingBlock":
        """A Gram matrix at one node is of no use."""
        return SharingBlock(self, features)

    def scores(self, models: Sequence[Sequence[int]], block: FeatureBlock | None = None) -> Floats:
        keys = [tuple(sorted(model)) for model in models]
        if len(self._remembered) > _REMEMBERED:
            self._remembered = {}
        known = self._remembered
        if new := [key for key in dict.fromkeys(keys) if key not in known]:
            known.update(zip(new, super().scores(new, block).tolist(), strict=True))
        return np.array([known[key] for key in keys])

    def score_cost(self, size: float) -> float:
        return _NODES_COST * super().score_cost(size)

    def read_columns(self, places: Sequence[tuple[Model, tuple[int, ...]]]) -> object:
        by_node = defaultdict(list)
        for model, nodes in places:
            by_node[nodes[-1] if nodes else self.node].append((model, nodes))
        return [self.at(node).read_columns(own) for node, own in by_node.items()]

    def alternatives(
        self, model: Model, nodes: Sequence[int] = (), with_custom_prior: bool = True
    ) -> Alternatives:
        if not nodes:
            return super().alternatives(model, nodes, with_custom_prior)
        return self.at(nodes[-1]).alternatives(model, nodes[:-1], with_custom_prior)

    def _corrected(self, models: Sequence[Model], lists: list[Neighbours]) -> list[Neighbours]:
        return self._rescored(models, lists)


class SharingBlock(FeatureBlock):
    def __init__(self, scorer: SharingScorer, features: Ints) -> None:
        super().__init__(features)
        self._scorer = scorer
        problem = scorer.problem
        gram = scorer.plain.between(features)
        self._unwhitened = Unwhitened(
            terms=problem.terms.take(features),
            learned=problem.learned and problem.learned.take(features),
            entries=lambda smaller, larger: gram[smaller, larger],
            rotated=scorer.rotated.of(features),
        )

    def terms(self, models: Sequence[Sequence[int]]) -> Terms:
        return self._terms(*self._listed(models))

    def scores_of(self, edges: Ints, places: Ints) -> Floats:
        scores = self._terms(edges, places).totals
        learned = self._unwhitened.learned
        return scores if learned is None else scores + learned.odds_corrections(edges, places)

    def _terms(self, edges: Ints, places: Ints) -> Terms:
        scorer = self._scorer
        return ShareIntegral(scorer.covariance, self._unwhitened, edges, places, scorer.node).terms()
