"""Sums over the set bits of packed markers, four markers at a time.

A marker is a row of bytes. A *plane* picks the bits that count: all of them, or for PLINK's
two-bit codes one bit for each missing call (01), or one for each call with both bits set (11).
A *tile* is scratch space for four markers. Names that end in `at` are addresses.
"""

from typing import Any

from sven_ppl.support.compiled import Array, Floats, Ints, inlined, kernel, routine
from sven_ppl.support.simd import (
    add_where,
    address,
    copy_bytes,
    fill8,
    fill_words,
    load8,
    load_words,
    lowest_bit,
    popcount,
    prefetch,
    store,
    total,
)

# The planes.
ALL = 0
MISSING = 1
BOTH = 2

TILE_MARKERS = 4  #: each has a register for its sum, and they share every mask or value that is loaded
VECTOR_BYTES = 64  #: a vector is eight words or eight floats, and the rows of a tile are whole vectors

_LOW_BITS = 0x5555555555555555  # the first bit of every two-bit call in a word
_CALLS_PER_WORD = 32
_LOW_HALF = 0xFFFFFFFF


@inlined
def _marker_address(codes: Array, markers: Ints, j: int) -> int:
    """Markers past the end repeat the last."""
    return address(codes) + markers[min(j, len(markers) - 1)] * codes.strides[0]


@routine
def _load_four(codes: Array, markers: Ints, j: int, plane: int, tile: Array) -> None:
    """Copy four markers into rows padded to whole vectors, and keep one plane of them."""
    for lane in range(TILE_MARKERS):
        source = _marker_address(codes, markers, j + lane)
        copy_bytes(address(tile) + lane * tile.strides[0], source, codes.shape[1])
        if plane != ALL:
            # Keep a call's low bit where its high bit is set, or for MISSING where it is not.
            flip = -1 if plane == MISSING else 0
            for word in range(tile.shape[1]):
                tile[lane, word] &= ((tile[lane, word] >> 1) ^ flip) & _LOW_BITS


@kernel
def count_bits(codes: Array, markers: Ints, plane: int, masks: Array, tile: Array, out: Floats) -> None:
    """out[q, j] counts the bits of marker j within mask 2q, after those in mask 2q + 1 are flipped."""
    step = tile.strides[0]
    for j in range(0, len(markers), TILE_MARKERS):
        _load_four(codes, markers, j, plane, tile)
        for q in range(len(out)):
            a = b = c = d = fill_words(0)
            # Each pair of masks fetches two markers of the tile after next.
            ahead = _marker_address(codes, markers, j + 2 * TILE_MARKERS + 2 * (q % 2))
            masks_at = address(masks) + 2 * q * step
            for byte in range(0, step, VECTOR_BYTES):
                prefetch(ahead + 2 * byte)
                prefetch(ahead + 2 * byte + VECTOR_BYTES)
                mask = load_words(masks_at + byte, 8)
                flip = load_words(masks_at + step + byte, 8)
                at = address(tile) + byte
                a = a + popcount((load_words(at, 8) ^ flip) & mask)
                b = b + popcount((load_words(at + step, 8) ^ flip) & mask)
                c = c + popcount((load_words(at + 2 * step, 8) ^ flip) & mask)
                d = d + popcount((load_words(at + 3 * step, 8) ^ flip) & mask)
            # Two counts share a word, which halves the horizontal sums.
            a_and_b = total(a + b * fill_words(1 << 32))
            c_and_d = total(c + d * fill_words(1 << 32))
            counts = (a_and_b & _LOW_HALF, a_and_b >> 32, c_and_d & _LOW_HALF, c_and_d >> 32)
            for lane in range(min(TILE_MARKERS, len(markers) - j)):
                out[q, j + lane] = counts[lane]


@kernel
def sum_bits(codes: Array, markers: Ints, plane: int, values: Floats, tile: Array, out: Floats) -> None:
    """out[q, j] is the sum of values[q, bit] over the set bits of marker j."""
    step = tile.strides[0]
    for j in range(0, len(markers), TILE_MARKERS):
        _load_four(codes, markers, j, plane, tile)
        for q in range(len(values)):
            a = b = c = d = fill8(0.0)
            ahead = _marker_address(codes, markers, j + TILE_MARKERS)
            for byte in range(codes.shape[1]):
                # The next four markers arrive a cache line at a time, while these are summed.
                if byte % (VECTOR_BYTES // TILE_MARKERS) == 0:
                    prefetch(ahead + TILE_MARKERS * byte)
                eight = load8(address(values) + q * values.strides[0] + VECTOR_BYTES * byte, 8)
                at = address(tile) + byte
                a = add_where(a, eight, at)
                b = add_where(b, eight, at + step)
                c = add_where(c, eight, at + 2 * step)
                d = add_where(d, eight, at + 3 * step)
            sums = (total(a), total(b), total(c), total(d))
            for lane in range(min(TILE_MARKERS, len(markers) - j)):
                out[q, j + lane] = sums[lane]


@inlined
def _sum_set_bits(words: Ints, pending: Ints, values_at: int, stride: int) -> Any:
    """Each round takes one bit from every word that has any left, so no branch depends on a call."""
    sums = fill8(0.0)
    count = 0
    for word in range(len(words)):
        pending[count] = word
        count += words[word] != 0
    while count:
        left = 0
        for q in range(count):
            word = pending[q]
            sample = _CALLS_PER_WORD * word + (lowest_bit(words[word]) >> 1)
            sums = sums + load8(values_at + sample * stride, 8)
            words[word] &= words[word] - 1  # clears the lowest bit
            pending[left] = word
            left += words[word] != 0
        count = left
    return sums


@kernel
def sum_missing(codes: Array, markers: Ints, values: Floats, tile: Array, pending: Ints, out: Floats) -> None:
    """out[j] is the sum of values[sample] over marker j's missing calls. Rows are whole vectors of 8."""
    width = values.strides[0]
    for j in range(0, len(markers), TILE_MARKERS):
        for part in range(0, width, VECTOR_BYTES):
            _load_four(codes, markers, j, MISSING, tile)
            for lane in range(min(TILE_MARKERS, len(markers) - j)):
                sums = _sum_set_bits(tile[lane], pending, address(values) + part, width)
                store(sums, address(out) + (j + lane) * width + part, 8)


@kernel
def combine_sums(
    sums: Floats,
    owners: Ints,
    steps: Floats,
    intercepts: Floats,
    slopes: Floats,
    mean: Floats,
    out: Floats,
    first: int,
) -> None:
    """Row c of `out`, from column `first` on: a line in the markers' means, plus the sums that c owns."""
    for c in range(len(out)):
        row = out[c, first : first + len(mean)]
        for j in range(len(mean)):
            row[j] = intercepts[c] + slopes[c] * mean[j]
        for q in range(len(owners)):
            if owners[q] == c:
                for j in range(len(mean)):
                    row[j] += steps[q] * sums[q, j]


@kernel
def find_levels(vector: Floats, levels: Floats) -> int:
    """Put the distinct values of a vector in `levels`. Returns how many, or 0 if they do not fit."""
    found = 0
    for value in vector:
        level = 0
        while level < found and levels[level] != value:
            level += 1
        if level == len(levels):
            return 0
        if level == found:
            levels[level] = value
            found += 1
    return found
