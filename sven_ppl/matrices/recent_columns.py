"""The columns that were last read from a matrix on a disk or a cluster."""

import threading
from collections import OrderedDict
from typing import Any

import numpy as np

from sven_ppl.matrices.protocol import Matrix
from sven_ppl.support.compiled import Floats, Ints


class RecentColumns:
    """A few hundred scattered columns can lie in every stored chunk, and a sampler asks for the same again.

    It keeps up to the matrix's `kept_bytes` of them. The least recently used leave first.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._room = matrix.kept_bytes // (8 * matrix.shape[0])
        self._kept: OrderedDict[int, Floats] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return RecentColumns, (self._matrix,)

    def read_ahead(self, features: Ints) -> None:
        if 0 < len(features) <= self._room:
            self.columns(features)

    def columns(self, features: Ints) -> Floats:
        """As the matrix gives them. Those that are not kept are read in one go."""
        if not self._room:
            return self._matrix.columns(features)
        wanted = features.tolist()
        with self._lock:
            found = {j: self._kept[j] for j in wanted if j in self._kept}
        absent = sorted(set(wanted) - set(found))
        if absent:
            found.update(zip(absent, self._matrix.columns(np.array(absent)), strict=True))
        with self._lock:
            for j in wanted[-self._room :]:
                if j not in self._kept:
                    self._kept[j] = found[j].copy()  # a view would keep all that was read with it
                self._kept.move_to_end(j)
                if len(self._kept) > self._room:
                    self._kept.popitem(last=False)
        return np.array([found[j] for j in wanted]).reshape(len(wanted), self._matrix.shape[0])
