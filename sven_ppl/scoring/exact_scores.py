"""The exact score of a model, which needs only the Gram entries among its own features."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sven_ppl.model.learning.integral import Cells
from sven_ppl.model.learning.learned import Learned
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.factor import NONE, load, new_factor
from sven_ppl.scoring.neighbours import Model, Neighbours
from sven_ppl.support.compiled import Floats, Ints, addresses

_NO_DELETIONS = np.empty(0)


class GramBlock:
    """Some features, in any order, and their Gram matrix. Its scores lack any custom prior."""

    def __init__(self, terms: ScoreTerms, learned: Learned | None, features: Ints, gram: Floats) -> None:
        self._terms = terms.take(features)
        self._learned = None if learned is None else learned.take(features)
        self._features = features
        self._order = np.argsort(features)
        self._gram = gram
        self._rows = addresses(gram)

    def scores(self, models: Sequence[Sequence[int]]) -> Floats:
        terms = self._terms
        edges, places = self._listed(models)
        factor = new_factor(terms, min(terms.limit, int(np.diff(edges).max(initial=0))))
        rows = self._rows[places]
        scores = np.full(len(models), -np.inf)
        for m, (start, stop) in enumerate(pairwise(edges.tolist())):
            if stop - start <= terms.limit:
                scores[m] = load(terms, factor, places[start:stop], rows[start:stop], _NO_DELETIONS)
        return scores if self._learned is None else scores + self.corrections(edges, places)

    def corrections(self, edges: Ints, places: Ints) -> Floats:
        """Each model's exact score less its working one. Members are given by their place in the block."""
        assert self._learned is not None
        return self._learned.corrections(self._cells(edges, places), places)

    def medians(self, model: Model) -> Ints:
        """Of each hyperparameter's node, given a model."""
        assert self._learned is not None
        edges, places = self._listed([model])
        return self._learned.medians(self._cells(edges, places), places)

    def _cells(self, edges: Ints, places: Ints) -> Cells:
        assert self._learned is not None
        return self._learned.cells(self._terms, edges, places, self._rows[places], places)

    def _listed(self, models: Sequence[Sequence[int]]) -> tuple[Ints, Ints]:
        members = np.array([j for model in models for j in model], np.int64)
        places = self._order[np.searchsorted(self._features, members, sorter=self._order)]
        return np.cumsum([0, *map(len, models)]), places


def corrected(
    terms: ScoreTerms, learned: Learned, model: Model, listed: Neighbours, entries: Floats
) -> Neighbours:
    """Neighbours with exact scores for their working ones.

    `entries` has a row for each member: its Gram entries with the members, and then with each listed feature.
    """
    k = len(model)
    count = len(listed.scores)
    # A neighbour has all members but one, and then its new feature, whose own row is never read.
    places = np.column_stack([np.tile(np.arange(k), (count, 1)), k + np.arange(count)])
    present = np.column_stack([np.arange(k) != listed.positions[:, None], listed.features != NONE])
    places = places[present]
    features = np.concatenate([model, listed.features]).astype(np.int64)[places]
    rows = np.append(addresses(entries), np.zeros(count, np.int64))[places]
    cells = learned.cells(terms, np.append(0, np.cumsum(present.sum(axis=1))), features, rows, places)
    return listed._replace(scores=listed.scores + learned.corrections(cells, features))
