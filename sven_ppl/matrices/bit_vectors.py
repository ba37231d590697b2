"""Vectors in the form in which they are multiplied with packed markers.

A standardised marker has at most four values. So it is an offset plus a few steps times masks of samples,
and its product with another marker is a few popcounts. Any other vector needs a float for each bit.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from sven_ppl.matrices.bit_kernels import find_levels
from sven_ppl.support.compiled import Array, Floats, Ints, aligned

_MOST_LEVELS = 4  # the calls 0, 1 and 2, and the mean that stands for a missing one
_ROUNDING = 4e-16  # about two units in the last place, which standardising may cost evenly spaced calls


class BitLayout(NamedTuple):
    """Where the samples in use lie among the bits of a marker."""

    samples: Ints
    bits: int  #: for each call
    row_bytes: int

    def spread(self, rows: Array) -> Array:
        """Each sample's entry at each of its bits, and zero at the bits of samples left out."""
        spread = np.zeros((len(rows), 8 * self.row_bytes), rows.dtype)
        for bit in range(self.bits):
            spread[:, self.samples * self.bits + bit] = rows
        return spread


class BitVectors(NamedTuple):
    """Each vector is its offset, plus a step times each of the terms that it owns."""

    #: For each term a float for each bit; or two masks, of the bits that count and of those that are -1.
    terms: Array
    owners: Ints  #: for each term, the vector that it is part of
    steps: Floats
    offsets: Floats
    excess: Floats  #: for each vector, what flipping the bits that are -1 adds to its sums

    @classmethod
    def of_floats(cls, values: Floats) -> "BitVectors":
        m = len(values)
        return cls(values, owners=np.arange(m), steps=np.ones(m), offsets=np.zeros(m), excess=np.zeros(m))

    @property
    def are_masks(self) -> bool:
        return self.terms.dtype == np.uint8


class _Term(NamedTuple):
    step: float
    above: float  #: the level that lies a step above the offset
    below: float = np.nan  #: the level that lies a step below it, if there is one


def as_bit_vectors(vectors: Floats, layout: BitLayout, *, centred: bool) -> BitVectors:
    """Masks if every vector has few values, and otherwise floats. Only `centred` vectors get offsets."""
    levels = np.empty(_MOST_LEVELS)
    masks = []
    owners = []
    steps = []
    offsets = np.zeros(len(vectors))
    for c, vector in enumerate(np.ascontiguousarray(vectors)):
        found = find_levels(vector, levels)
        if not found:
            values = aligned((len(vectors), 8 * layout.row_bytes))
            values[:] = layout.spread(vectors)
            return BitVectors.of_floats(values)
        offsets[c], terms = _offset_and_terms(sorted(levels[:found].tolist()), centred)
        for term in terms:
            negative = vector == term.below
            masks += [(vector == term.above) | negative, negative]
            owners.append(c)
            steps.append(term.step)

    by_sample = np.array(masks, bool).reshape(len(masks), len(layout.samples))
    packed = aligned((len(masks), layout.row_bytes), np.uint8)
    packed[:] = np.packbits(layout.spread(by_sample), axis=1, bitorder="little")
    flipped_bits = layout.bits * by_sample[1::2].sum(axis=1)
    owner_of = np.array(owners, np.int64)
    excess = np.bincount(owner_of, weights=flipped_bits * np.array(steps), minlength=len(vectors))
    return BitVectors(packed, owner_of, np.array(steps), offsets, excess.astype(np.float64))


def _offset_and_terms(levels: list[float], centred: bool) -> tuple[float, list[_Term]]:
    """The calls 0, 1 and 2 are evenly spaced, so about the middle one a single term serves for all three."""
    if centred:
        for low, middle, high in combinations(levels, 3):
            if abs(low + high - 2 * middle) <= _ROUNDING * (abs(low) + abs(high)):
                rest = [_Term(level - middle, level) for level in levels if level not in (low, middle, high)]
                return middle, [_Term((high - low) / 2, above=high, below=low), *rest]
    offset = levels[0] if centred else 0.0
    return offset, [_Term(level - offset, level) for level in levels if level != offset]
