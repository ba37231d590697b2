"""Formats whose library gives one variant at a time, as VCF's and BGEN's do."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.io.formats.markers import by_allele
from sven_ppl.io.formats.protocol import PIECE_CELLS, Piece, Wanted
from sven_ppl.support.compiled import Array

#: Each record that waits to be decoded costs about a kilobyte, however few its samples.
_MOST_RECORDS = 2**14


class Variant(NamedTuple):
    variant: str
    chromosome: str
    position: int
    allele: str  #: all but the reference one, with commas
    other_allele: str


def records_in_a_piece(samples: int) -> int:
    return int(np.clip(PIECE_CELLS // samples, 1, _MOST_RECORDS))


def decoded(
    records: list[Any], describe: Callable[[Any], Variant], count: Callable[[Any, int], Array], wanted: Wanted
) -> Iterator[Piece]:
    """A piece, if any marker is wanted. `count` takes a record and the number of an allele."""
    markers = by_allele(pd.DataFrame(list(map(describe, records))))
    markers = markers[wanted(markers)]
    places = zip(markers["row"].tolist(), markers["allele_number"].tolist(), strict=True)
    calls = [count(records[row], number) for row, number in places]
    if calls:
        yield Piece(markers, iter([np.array(calls, np.float32)]))
