"""Datasets of many traits. Those with the same rows share a design, Gram columns and a decomposition."""

import threading
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from typing import Any

from sven_ppl.data.alignment import Aligned
from sven_ppl.data.dataset import Dataset
from sven_ppl.data.preparation import Preparation
from sven_ppl.data.random.building import Covariances
from sven_ppl.data.random.whitened import KeptRotations
from sven_ppl.data.response import Response
from sven_ppl.data.standardising import Standardised
from sven_ppl.support.messages import Notes


@dataclass
class _Shared:
    """What the first trait on some rows leaves for the others."""

    lock: Any = field(default_factory=threading.Lock)
    standardised: Standardised | None = None
    covariances: Covariances | None = None
    rotations: KeptRotations | None = None
    notes: Notes = field(default_factory=Notes)


class SharingPreparation(Preparation):
    """It remembers a set of rows for each of `threads`, so traits with the same rows should come together."""

    def __init__(self, X: Any, threads: int, **options: Any) -> None:
        super().__init__(X, **options)
        self._room = threads
        self._by_rows: OrderedDict[bytes, _Shared] = OrderedDict()
        self._lock = threading.Lock()

    def _dataset_of(self, aligned: Aligned, notes: Notes) -> Dataset:
        shared = self._shared_by(aligned.usable.tobytes())
        with shared.lock:
            if shared.standardised is None:
                shared.notes = Notes()
                standardised, shared.covariances = self._standardise(aligned, shared.notes)
                design = standardised.design.keeping_gram(self._memory // 2)
                shared.standardised = standardised._replace(design=design)
                response = standardised.response
            else:
                y = aligned.y_less_offset(shared.standardised.used)
                response = Response.of(shared.standardised.design, y)
            notes += shared.notes
            dataset = self._assemble(aligned, shared.standardised, response, shared.covariances, notes)
            if shared.covariances is None or shared.covariances.depends_on_y or dataset.regression:
                return dataset
            shared.rotations = shared.rotations or dataset.rotations
            return replace(dataset, rotations=shared.rotations)

    def _shared_by(self, rows: bytes) -> _Shared:
        with self._lock:
            shared = self._by_rows.setdefault(rows, _Shared())
            self._by_rows.move_to_end(rows)
            if len(self._by_rows) > self._room:
                self._by_rows.popitem(last=False)
            return shared
