"""Sweeps over the columns that one process holds."""

from collections.abc import Iterable, Sequence

import numpy as np

from sven_ppl.data.design import Design
from sven_ppl.model.terms import Terms
from sven_ppl.scoring.factor import NONE, Factor, load, new_factor
from sven_ppl.scoring.gram import GramCache, addresses
from sven_ppl.scoring.sweep import Moves, best_moves, reach
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.threads import in_parallel, spans

Model = tuple[int, ...]


class Sweeper:
    def __init__(self, design: Design, terms: Terms, budget: int) -> None:
        self.terms, self.cache = terms, GramCache(design, budget)
        self._reach = reach(terms)

    def is_ready(self, model: Model) -> bool:
        return all(j in self.cache for j in model)

    def neighbours(self, models: Sequence[Model], likely: Iterable[int], count: int) -> list[list[Moves]]:
        """For each model: its deletions, and lists that hold its best `count` additions and swaps."""
        wanted = list(dict.fromkeys(j for model in models for j in model))
        columns = self.cache.columns(wanted, likely)
        where = dict(zip(wanted, addresses(columns).tolist(), strict=True))
        found = []
        for model in models:
            at = np.array([where[j] for j in model], np.int64)
            factor, deletions = factorise(self.terms, np.array(model, np.int64), at)
            found.append([deletions, *self.sweep(factor, count)])
        return found

    def sweep(self, factor: Factor, count: int) -> list[Moves]:
        # Pieces long enough to be worth a thread, and short enough for Ctrl-C.
        pieces = spans(len(self._reach), max(256, 2**23 // (int(factor.k[0]) + 6) ** 2 // 32 * 32))
        return in_parallel(lambda span: best_moves(self.terms, factor, self._reach, span, count), pieces)


def factorise(terms: Terms, members: Ints, columns: Ints) -> tuple[Factor, Moves]:
    """A model's factor, and its deletions."""
    k = len(members)
    factor, deletions = new_factor(terms, k), Moves(np.empty(k), np.arange(k), np.full(k, NONE))
    load(terms, factor, members, columns, deletions.scores)
    return factor, deletions


def factorise_block(terms: Terms, members: Ints, gram: Floats) -> tuple[Factor, Moves]:
    """The same from the model's own k × k Gram matrix. The factor's columns are then of no use."""
    return factorise(terms.take(members), np.arange(len(members)), addresses(gram))
