"""Sweeps over the columns that one process holds."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain

import numpy as np

from sven_ppl.data.design import Design
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.factor import NONE, Factor, load, new_factor
from sven_ppl.scoring.gram import GramCache, addresses
from sven_ppl.scoring.sweep import Moves, Sweep, reach
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.threads import in_parallel, spans

Model = tuple[int, ...]
_USUAL_SIZE = 32  # models up to this size reuse their work space
_AT_ONCE = 16


class Sweeper:
    def __init__(self, design: Design, terms: ScoreTerms, budget: int) -> None:
        self.terms, self.cache = terms, GramCache(design, budget)
        self._reach = reach(terms)
        self._spaces: list[tuple[Factor, Sweep]] = []

    def is_ready(self, model: Model) -> bool:
        return all(map(self.cache.__contains__, model))

    def neighbours(self, models: Sequence[Model], likely: Iterable[int], count: int) -> list[list[Moves]]:
        """For each model: its deletions, and lists that hold its best `count` additions and swaps."""
        columns = self.cache.located(list(dict.fromkeys(chain.from_iterable(models))), likely)
        found: list[list[Moves]] = []
        for part in spans(len(models), _AT_ONCE):
            jobs = []
            for slot, model in enumerate(models[part]):
                factor, sweep = self._space(slot, len(model))
                at = np.array([columns[j].address for j in model], np.int64)
                found.append([factorise(self.terms, factor, np.array(model, np.int64), at)])
                jobs += [(found[-1], job) for job in self._jobs(factor, sweep, count)]
            for (parts, _), moves in zip(jobs, in_parallel(lambda pair: pair[1](), jobs), strict=True):
                parts.append(moves)
        return found

    def sweep(self, factor: Factor, count: int) -> list[Moves]:
        """For a factor from elsewhere."""
        return in_parallel(lambda job: job(), self._jobs(factor, Sweep(int(factor.k[0])), count))

    def _space(self, slot: int, k: int) -> tuple[Factor, Sweep]:
        if slot == len(self._spaces):
            self._spaces.append((new_factor(self.terms, _USUAL_SIZE), Sweep(_USUAL_SIZE)))
        return self._spaces[slot] if k <= _USUAL_SIZE else (new_factor(self.terms, k), Sweep(k))

    def _jobs(self, factor: Factor, sweep: Sweep, count: int) -> list[Callable[[], Moves]]:
        """Pieces of a sweep, long enough to be worth a thread, and short enough for Ctrl-C."""
        k, p = int(factor.k[0]), len(self.terms.bias)
        length = max(256, 2**23 // (k + 6) ** 2 // 32 * 32)
        if p <= length:
            return [partial(sweep.best_moves, self.terms, factor, self._reach, slice(0, p), count)]

        def piece(span: slice) -> Moves:
            own = factor._replace(entries=factor.entries.copy(), projection=factor.projection.copy())
            return Sweep(k).best_moves(self.terms, own, self._reach, span, count)

        return [partial(piece, span) for span in spans(p, length)]


def factorise(terms: ScoreTerms, factor: Factor, members: Ints, columns: Ints) -> Moves:
    """Make a factor that of a model, and return the model's deletions."""
    k = len(members)
    deletions = Moves(np.empty(k), np.arange(k), np.full(k, NONE))
    load(terms, factor, members, columns, deletions.scores)
    return deletions


def factorise_block(terms: ScoreTerms, members: Ints, gram: Floats) -> tuple[Factor, Moves]:
    """From the model's own k × k Gram matrix. The factor's members and columns are then of no use."""
    factor = new_factor(terms, len(members))
    return factor, factorise(terms.take(members), factor, np.arange(len(members)), addresses(gram))
