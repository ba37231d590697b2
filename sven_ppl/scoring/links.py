"""How a compiled sampler gets what only Python has: Gram columns, and an opaque prior's values.

Kernels call back through one C function pointer. Where the Gram matrix is whole and the prior is
known, they never do.
"""

import ctypes
import math
from typing import NamedTuple

import numpy as np

from sven_ppl.scoring.factor import NONE, Factor
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Floats, Ints, inlined, isolated, routine
from sven_ppl.support.rng import scramble
from sven_ppl.support.simd import call_host, from_bits

_COLUMN, _PRIORS = 0, 1
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
_MEMO = 2**18


class Links(NamedTuple):
    gram: int  #: the address of a whole Gram matrix, or 0 to ask for each column
    stride: int
    host: int
    opaque: bool
    names: Ints  #: where a kernel works on some of the features, which those are; else empty
    stop: Ints  #: set from outside to end a kernel early
    memo: Ints  #: prior values by a hash of the model: the hash, and the value's bits
    toggles: Ints  #: set by the caller of `add_priors`: two features for each model, or NONE
    asked: Ints  #: for each model put to the host: its row of `toggles`, its hash, and its two features
    members: Ints  #: the count of the members that those models differ from, then the members


class Host:
    """The Python end of one chain's links."""

    def __init__(self, scorer: Scorer, factor: Factor, gram: Floats | None, questions: int) -> None:
        self._scorer, self._factor, self._gram = scorer, factor, gram
        self._held: dict[int, Floats] = {}
        self._spare = np.zeros(scorer.width)
        self._callback = _CALLBACK(self._answer)
        self._error: BaseException | None = None
        #: The features whose columns this chain has asked for, and how many prior values.
        self.met: set[int] = set()
        self.calls = self.evaluations = 0
        room = 1 if scorer.custom_prior is None else questions
        self.links = Links(
            gram=0 if gram is None else gram.ctypes.data,
            stride=8 * scorer.width,
            host=ctypes.cast(self._callback, ctypes.c_void_p).value or 0,
            opaque=scorer.custom_prior is not None,
            names=np.empty(0, np.int64),
            stop=isolated(1),
            memo=np.zeros((1 if scorer.custom_prior is None else _MEMO, 2), np.int64),
            toggles=np.zeros((room, 2), np.int64),
            asked=np.zeros((room, 4), np.int64),
            members=np.zeros(len(factor.members) + 1, np.int64),
        )

    def within(self, features: Ints, gram: Floats) -> Links:
        """The links of a problem on some of the features, whose Gram matrix is whole."""
        return self.links._replace(gram=gram.ctypes.data, stride=gram.strides[0], names=features)

    def stop(self) -> None:
        self.links.stop[0] = 1

    def check(self) -> None:
        """Raise what a callback could not."""
        if self._error is not None:
            raise self._error

    def _answer(self, kind: int, argument: int) -> int:
        try:
            if not self.links.stop[0]:
                return self._column(argument) if kind == _COLUMN else self._priors(argument)
        except BaseException as error:
            self._error = error
            self.stop()
        return self._spare.ctypes.data if kind == _COLUMN else 0

    def _column(self, j: int) -> int:
        # The cache may drop a column at any time, so the chain holds its members' itself.
        members = self._factor.members[: self._factor.k[0]].tolist()
        self._held = {member: self._held[member] for member in members}
        (self._held[j],) = self._scorer.cache.columns([j])
        self.met.add(j)
        return self._held[j].ctypes.data

    def _priors(self, count: int) -> int:
        links = self.links
        assert self._scorer.custom_prior is not None
        values = self._scorer.custom_prior.of_changes(
            links.members[1 : 1 + links.members[0]], links.asked[:count, 2:]
        )
        links.asked[:count, 2] = values.view(np.int64)
        self.calls, self.evaluations = self.calls + 1, self.evaluations + count
        return 1


@inlined
def column_of(links: Links, j: int) -> int:
    """The address of a Gram column."""
    return links.gram + j * links.stride if links.gram else call_host(links.host, _COLUMN, j)


@inlined
def _name(links: Links, j: int) -> int:
    return links.names[j] if len(links.names) and j != NONE else j


@routine
def add_priors(links: Links, factor: Factor, scores: Floats, count: int) -> None:
    """Add the opaque prior to the scores of the models that differ from the factor's by `links.toggles`."""
    links.members[0], base, unknown = factor.k[0], 1, 0
    for q in range(factor.k[0]):
        links.members[q + 1] = _name(links, factor.members[q])
        base ^= scramble(links.members[q + 1])
    for m in range(count):
        if scores[m] > -math.inf:
            first, second = _name(links, links.toggles[m, 0]), _name(links, links.toggles[m, 1])
            key = base ^ scramble(first) ^ scramble(second)  # NONE scrambles to 0
            if links.memo[key & (_MEMO - 1), 0] == key:
                scores[m] += from_bits(links.memo[key & (_MEMO - 1), 1])
            else:
                asked = links.asked
                asked[unknown, 0], asked[unknown, 1], asked[unknown, 2], asked[unknown, 3] = (
                    m,
                    key,
                    first,
                    second,
                )
                unknown += 1
    if unknown and call_host(links.host, _PRIORS, unknown):
        for row in range(unknown):
            m, key, bits = links.asked[row, 0], links.asked[row, 1], links.asked[row, 2]
            links.memo[key & (_MEMO - 1), 0], links.memo[key & (_MEMO - 1), 1] = key, bits
            scores[m] += from_bits(bits)


@inlined
def with_prior(links: Links, factor: Factor, score: float, first: int, second: int) -> float:
    """`add_priors` for one model."""
    if not links.opaque:
        return score
    links.toggles[0, 0], links.toggles[0, 1], factor.entries[0] = first, second, score
    add_priors(links, factor, factor.entries, 1)
    return factor.entries[0]
