"""Gram columns, computed when first needed and kept within a budget."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from sven_ppl.data.design import Design, Probe
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.threads import spans


class Column(NamedTuple):
    """The address is valid for as long as this is held."""

    values: Floats
    address: int
    batch: int


class GramCache:
    """Columns come in batches, for one pass over X, and the least recently used batch leaves first."""

    def __init__(self, design: Design, budget: int) -> None:
        self._design = design
        self._room = max(1, budget // (8 * design.shape[1]))
        self._batches: OrderedDict[int, list[int]] = OrderedDict()
        self._columns: dict[int, Column] = {}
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

    def columns(self, features: Sequence[int]) -> list[Floats]:
        found = self.located(features)
        return [found[j].values for j in features]

    def located(
        self,
        features: Sequence[int],
        likely: Iterable[int] = (),
        probe: Callable[[Ints], Probe] | None = None,
    ) -> dict[int, Column]:
        """The columns of some features. A pass also fetches some that are `likely` to be needed next."""
        if self._whole is not None:
            first, stride = self._whole.ctypes.data, self._whole.strides[0]
            return {j: Column(self._whole[j], first + j * stride, 0) for j in features}
        with self._lock:
            held = {j: self._columns[j] for j in features if j in self._columns}
            for column in held.values():
                self._batches.move_to_end(column.batch)
        missing = [j for j in dict.fromkeys(features) if j not in held]
        if missing:
            extra = (j for j in dict.fromkeys(likely) if j not in self._columns and j not in missing)
            missing += islice(extra, max(0, 2 * self.batch - len(missing)))
            for part in spans(len(missing), min(4 * self.batch, self._room)):
                rows = self._design.gram((probe or self._design.probe)(np.array(missing[part])))
                held |= self._store(missing[part], rows)
        return held

    def _store(self, features: list[int], rows: Floats) -> dict[int, Column]:
        with self._lock:
            self.passes, self.computed = self.passes + 1, self.computed + len(features)
            columns = [
                Column(row, at, self.passes) for row, at in zip(rows, addresses(rows).tolist(), strict=True)
            ]
            made = dict(zip(features, columns, strict=True))
            fresh = {j: column for j, column in made.items() if j not in self._columns}
            while self._batches and len(self._columns) + len(fresh) > self._room:
                for j in self._batches.popitem(last=False)[1]:
                    del self._columns[j]
            self._columns.update(fresh)
            self._batches[self.passes] = list(fresh)
        return made


def addresses(rows: Floats) -> Ints:
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows))
