"""Genotypes at one or two bits a call, as a matrix whose Gram columns are popcounts."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from sven_ppl.matrices.bit_kernels import (
    ALL,
    BOTH,
    MISSING,
    count_bits,
    find_levels,
    mix,
    sum_bits,
    sum_missing,
)
from sven_ppl.matrices.protocol import Moments, compose
from sven_ppl.support.compiled import Array, Floats, Ints, aligned, read_only
from sven_ppl.support.threads import in_parallel, spans

#: The count of the first allele for each of PLINK's two-bit codes.
_DOSAGE = np.array([2.0, np.nan, 1.0, 0.0])
_CALLS_OF_BYTE = {
    1: ((np.arange(256)[:, None] >> np.arange(8)) & 1).astype(np.float64),
    2: _DOSAGE[(np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3],
}
_BYTES_PER_PIECE = 2**21


class Tally(NamedTuple):
    """For each marker, the count or weight of the samples with each call."""

    zero: Floats
    one: Floats
    two: Floats
    missing: Floats


class _Query(NamedTuple):
    """Vectors in the form that the kernels take: each is its offset plus steps times some rows."""

    rows: Array  #: one number for each bit; or pairs of masks, of the bits that count and those that are -1
    sources: Ints  #: for each row, the vector that it is part of
    steps: Floats
    offsets: Floats
    excess: Floats  #: for each vector, what the flipped bits add to its sums


@dataclass(frozen=True, eq=False)
class Packed:
    """A view of some markers and samples of `codes`, which has a row of bytes for each marker.

    One bit holds 0 or 1. Two bits hold PLINK's codes, so that a `.bed` file is used as it lies on
    disk: a call is 2 less its number of set bits. A missing call counts as its marker's mean.
    """

    codes: Array
    bits: int
    markers: Ints
    samples: Ints
    batch = 6
    cell_cost = 0.02
    is_remote = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.samples), len(self.markers)

    def restrict(self, rows: Ints | None, fill: Floats | None = None) -> "Packed":
        return self if rows is None else replace(self, samples=compose(self.samples, rows))  # type: ignore[arg-type]

    def take(self, features: Ints) -> "Packed":
        return replace(self, markers=self.markers[features])

    def calls(self, features: Ints) -> Floats:
        """A row for each of a few markers, with NaN where a call is missing."""
        calls = _CALLS_OF_BYTE[self.bits].take(self.codes[self.markers[features]], axis=0)
        return calls.reshape(len(features), 8 // self.bits * self.codes.shape[1]).take(self.samples, axis=1)

    def columns(self, features: Ints) -> Floats:
        calls = self.calls(features)
        for row in calls if self.bits == 2 else ():
            missing = np.isnan(row)
            if missing.any():
                row[missing] = 0.0 if missing.all() else row[~missing].mean()
        return calls

    @cached_property
    def tally(self) -> Tally:
        return self._tally(np.ones(len(self.samples)))

    @cached_property
    def mean(self) -> Floats:
        """The mean of each marker's observed calls, or 0 where it has none."""
        zero, one, two, _ = self.tally
        return (one + 2 * two) / np.maximum(zero + one + two, 1)

    def _tally(self, weights: Floats) -> Tally:
        query = self._query(weights[None], centred=False)
        planes = (ALL,) if self.bits == 1 else (ALL, MISSING, BOTH)
        sums = np.empty((len(planes), len(self.markers)))

        def add(part: slice) -> None:
            for plane in planes:
                sums[plane, part] = query.steps @ self._sums(query, self.markers[part], plane)

        in_parallel(add, self._pieces())
        everyone = weights.sum()
        if self.bits == 1:
            none = np.zeros(len(self.markers))
            return Tally(everyone - sums[ALL], sums[ALL], none, none)
        one = sums[ALL] - 2 * sums[BOTH] - sums[MISSING]
        return Tally(sums[BOTH], one, everyone - sums[BOTH] - one - sums[MISSING], sums[MISSING])

    def moments(self, weights: Floats, vectors: Floats) -> Moments:
        tally = self.tally if (weights == 1).all() else self._tally(weights)
        values: tuple[Any, ...] = (0.0, 1.0, 2.0, self.mean)
        mean = sum(value * mass for value, mass in zip(values, tally, strict=True)) / len(weights)
        squares = sum((value - mean) ** 2 * mass for value, mass in zip(values, tally, strict=True))
        varies = sum(count > 0 for count in self.tally[:3]) > 1
        products, imputed = self.cross(vectors, np.empty(0)), int(self.tally.missing.sum())
        return Moments(np.asarray(mean), np.where(varies, squares, 0.0), products, imputed)

    def cross(self, vectors: Floats, centre: Floats) -> Floats:
        """With two bits, a call is 2 - (set bits) + (mean - 1) * missing."""
        query, (n, p), m = self._query(vectors, centred=True), self.shape, len(vectors)
        out, missing, mean = aligned((m, p)), self.tally.missing, self.mean
        sign = 1.0 if self.bits == 1 else -1.0
        # The vectors sum to zero, so the 2 drops out, and an offset meets only the sum of the calls less 2.
        constants = np.column_stack(
            [-sign * query.excess - 2 * (self.bits - 1) * n * query.offsets, n * query.offsets]
        )
        by_sample = aligned((4 * self._row_bytes if self._has_gaps else 0, -(-m // 8) * 8))
        if self._has_gaps:
            by_sample[self.samples, :m] = vectors.T - query.offsets

        def add(part: slice) -> None:
            markers = self.markers[part]
            sums = self._sums(query, markers, ALL)
            mix(sums, query.sources, sign * query.steps, constants, mean[part], out, part.start)
            if self._has_gaps:
                gaps = np.flatnonzero(missing[part])
                lost = np.empty((len(gaps), by_sample.shape[1]))
                sum_missing(
                    read_only(self.codes), markers[gaps], by_sample, self._tile(), self._tile()[0], lost
                )
                out[:, part.start + gaps] += lost.T[:m] * (mean[part][gaps] - 1)

        in_parallel(add, self._pieces())
        return out

    @cached_property
    def _has_gaps(self) -> bool:
        return bool(self.tally.missing.any())

    def fingerprints(self) -> Floats:
        """Two sums of random integers for each marker, equal only for markers with the same calls."""
        values = aligned((2, 8 * self._row_bytes), np.float64)
        positions = (self.samples[:, None] * self.bits + np.arange(self.bits)).ravel()
        exact_range = 2**53 // len(positions)
        values[:, positions] = np.random.default_rng(0).integers(exact_range, size=(2, len(positions)))
        query = _plain_query(values)
        return np.hstack(in_parallel(lambda part: self._sums(query, self.markers[part], ALL), self._pieces()))

    @property
    def _row_bytes(self) -> int:
        return -(-self.codes.shape[1] // 64) * 64

    def _pieces(self) -> list[slice]:
        return spans(len(self.markers), min(4096, _BYTES_PER_PIECE // self._row_bytes))

    def _spread(self, rows: Array) -> Array:
        """Each sample's entry at each of its bits, and zero at the bits of samples left out."""
        spread = np.zeros((len(rows), 8 * self._row_bytes), rows.dtype)
        for bit in range(self.bits):
            spread[:, self.samples * self.bits + bit] = rows
        return spread

    def _query(self, vectors: Floats, centred: bool) -> _Query:
        """A marker has at most four values, so it is a sum of masks, and its products are popcounts."""
        levels = np.empty(4)
        masks, sources, steps, offsets = [], [], [], np.zeros(len(vectors))
        for c, vector in enumerate(np.ascontiguousarray(vectors)):
            found = find_levels(vector, levels)
            if not found:
                values = aligned((len(vectors), 8 * self._row_bytes))
                values[:] = self._spread(vectors)
                return _plain_query(values)
            offsets[c], groups = _groups(sorted(levels[:found].tolist()), centred)
            for step, above, below in groups:
                flipped = vector == below
                masks += [(vector == above) | flipped, flipped]
                sources.append(c)
                steps.append(step)
        chosen = np.array(masks, bool).reshape(len(masks), len(self.samples))
        rows = aligned((len(masks), self._row_bytes), np.uint8)
        rows[:] = np.packbits(self._spread(chosen), axis=1, bitorder="little")
        owners = np.array(sources, np.int64)
        excess = np.bincount(owners, self.bits * chosen[1::2].sum(axis=1) * np.array(steps), len(vectors))
        return _Query(rows, owners, np.array(steps), offsets, excess.astype(np.float64))

    def _tile(self) -> Ints:
        return aligned((4, self._row_bytes // 8), np.int64)

    def _sums(self, query: _Query, markers: Ints, plane: int) -> Floats:
        sums = np.empty((len(query.sources), len(markers)))
        add = count_bits if query.rows.dtype == np.uint8 else sum_bits
        add(read_only(self.codes), read_only(markers), plane, query.rows, self._tile(), sums)
        return sums


def _plain_query(values: Floats) -> _Query:
    m = len(values)
    return _Query(values, np.arange(m), np.ones(m), np.zeros(m), np.zeros(m))


def _groups(levels: list[float], centred: bool) -> tuple[float, list[tuple[float, float, float]]]:
    """An offset, and for each mask its step and the levels that lie a step above and below, or NaN.

    The calls 0, 1 and 2 are evenly spaced, so one mask with signs serves for all three.
    """
    for low, middle, high in combinations(levels, 3) if centred else ():
        if abs(low + high - 2 * middle) <= 4e-16 * (abs(low) + abs(high)):
            rest = [(level - middle, level, np.nan) for level in levels if level not in (low, middle, high)]
            return middle, [((high - low) / 2, high, low), *rest]
    offset = levels[0] if centred else 0.0
    return offset, [(level - offset, level, np.nan) for level in levels if level != offset]


def pack(calls: Array, bits: int) -> Array:
    """The bytes of a block of markers, given a row of 0, 1, 2 or NaN for each."""
    if bits == 1:
        return np.packbits(calls == 1, axis=1, bitorder="little")
    low, high = (calls == 0) | (calls != calls), (calls == 0) | (calls == 1)
    return np.packbits(np.stack([low, high], axis=2).reshape(len(calls), -1), axis=1, bitorder="little")
