"""Gram columns, computed when first needed and kept within a budget."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np

from sven_ppl.data.design import Design, Probe
from sven_ppl.support.compiled import Floats, Ints


class GramCache:
    """Columns come in batches, for one pass over X, and the least recently used batch leaves first.

    A column stays valid for as long as the caller holds it.
    """

    def __init__(self, design: Design, budget: int) -> None:
        self._design = design
        self._room = max(1, budget // (8 * design.shape[1]))
        self._batches: OrderedDict[int, list[int]] = OrderedDict()
        self._columns: dict[int, tuple[int, Floats]] = {}
        self._lock = threading.Lock()
        self._whole: Floats | None = None
        self.passes = self.computed = 0

    @property
    def batch(self) -> int:
        return max(1, min(self._design.matrix.batch, self._room // 4))

    def __contains__(self, feature: int) -> bool:
        return self._whole is not None or feature in self._columns

    def whole(self) -> Floats:
        """The full Gram matrix. The caller has checked that it fits."""
        if self._whole is None:
            self._batches.clear()
            self._columns.clear()
            self._whole = self._design.gram_between(np.arange(self._design.shape[1]))
        return self._whole

    def columns(
        self,
        features: Sequence[int],
        likely: Iterable[int] = (),
        probe: Callable[[Ints], Probe] | None = None,
    ) -> list[Floats]:
        """The columns of some features. A pass also fetches some that are `likely` to be needed next."""
        if self._whole is not None:
            return [self._whole[j] for j in features]
        with self._lock:
            held = {j: self._touch(j) for j in features if j in self._columns}
        missing = [j for j in dict.fromkeys(features) if j not in held]
        if missing:
            extra = (j for j in dict.fromkeys(likely) if j not in self._columns and j not in missing)
            missing += islice(extra, max(0, 2 * self.batch - len(missing)))
            width = min(4 * self.batch, self._room)
            for start in range(0, len(missing), width):
                batch = missing[start : start + width]
                rows = self._design.gram((probe or self._design.probe)(np.array(batch)))
                held.update(zip(batch, rows, strict=True))
                self._store(batch, rows)
        return [held[j] for j in features]

    def _touch(self, feature: int) -> Floats:
        number, column = self._columns[feature]
        self._batches.move_to_end(number)
        return column

    def _store(self, features: list[int], rows: Floats) -> None:
        with self._lock:
            self.passes, self.computed = self.passes + 1, self.computed + len(features)
            fresh = {
                j: (self.passes, row) for j, row in zip(features, rows, strict=True) if j not in self._columns
            }
            while self._batches and len(self._columns) + len(fresh) > self._room:
                for j in self._batches.popitem(last=False)[1]:
                    del self._columns[j]
            self._columns.update(fresh)
            self._batches[self.passes] = list(fresh)


def addresses(columns: Sequence[Floats] | Floats) -> Ints:
    return np.array([column.__array_interface__["data"][0] for column in columns], np.int64)
