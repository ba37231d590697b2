"""Good models from the warm-up, among which a chain can jump directly.

A model's *core* is its members among the leading candidates. A chain whose core is in the archive
proposes another in proportion to its posterior alone. So a mode that any chain or search has met once
is within one step of every other, whatever lies between them.
"""

from typing import NamedTuple

import numpy as np

from sven_ppl.mcmc.chain import load_members
from sven_ppl.mcmc.moves.flip import Process
from sven_ppl.scoring.factor import NONE
from sven_ppl.support.compiled import Floats, Ints, inlined, kernel
from sven_ppl.support.rng import scramble

MAX_MODELS = 20_000


class Archive(NamedTuple):
    """In the order of `keys`."""

    keys: Ints
    cores: Ints  #: a row each: the size, then the members
    scores: Floats
    running: Floats  #: the total of the weights so far, from above 0 to 1


def make_archive(process: Process, cores: Ints) -> Archive:
    """The best of some cores, scored by a process on the candidates."""
    keys, scores = np.empty(len(cores), np.int64), np.empty(len(cores))
    _hash(cores, keys)
    keys, first = np.unique(keys, return_index=True)
    cores, scores = cores[first], scores[: len(keys)]
    _score(process, cores, scores)
    kept = np.sort(np.argsort(-np.round(scores, 6), kind="stable")[:MAX_MODELS])
    kept = kept[
        scores[kept] > scores.max(initial=-np.inf) - 25
    ]  # the rest would be lost in the rounding of `running`
    running = np.cumsum(np.exp(scores[kept] - scores.max(initial=-np.inf)))
    return Archive(keys[kept], cores[kept], scores[kept], running / running[-1:])


@inlined
def core_key(model: Ints, leading: int) -> int:
    key = 0
    for q in range(model[0]):
        key ^= scramble(model[q + 1]) if model[q + 1] < leading else 0
    return key


@inlined
def first_above(values: Floats, target: float) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if values[middle] > target else (middle + 1, high)
    return low


@inlined
def find(archive: Archive, key: int) -> int:
    place = first_above(archive.keys, key) - 1
    return place if place >= 0 and archive.keys[place] == key else NONE


@kernel
def _hash(cores: Ints, keys: Ints) -> None:
    for m in range(len(cores)):
        keys[m] = core_key(cores[m], 2**62)


@kernel
def _score(process: Process, cores: Ints, scores: Floats) -> None:
    for m in range(len(cores)):
        process.factor.k[0] = 0
        scores[m] = -np.inf if process.links.stop[0] else load_members(*process[:3], cores[m])
