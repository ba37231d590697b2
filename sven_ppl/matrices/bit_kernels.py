"""Sums over the set bits of packed markers, four markers at a time.

A marker is a row of bytes. A *plane* picks the bits that count: all of them, or for PLINK's
two-bit codes one bit for each missing call (01), or one for each call with both bits set (11).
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

ALL, MISSING, BOTH = 0, 1, 2
_LOW_BITS = 0x5555555555555555


@routine
def _load_four(codes: Array, markers: Ints, j: int, plane: int, tile: Array) -> None:
    """Copy four markers into rows padded to whole vectors, and keep one plane of them."""
    for lane in range(4):
        source = address(codes) + markers[min(j + lane, len(markers) - 1)] * codes.strides[0]
        copy_bytes(address(tile) + lane * tile.strides[0], source, codes.shape[1])
        if plane != ALL:
            flip = -1 if plane == MISSING else 0
            for word in range(tile.shape[1]):
                tile[lane, word] &= ((tile[lane, word] >> 1) ^ flip) & _LOW_BITS


@inlined
def _upcoming(codes: Array, markers: Ints, j: int) -> int:
    return address(codes) + markers[min(j, len(markers) - 1)] * codes.strides[0]


@kernel
def count_bits(codes: Array, markers: Ints, plane: int, masks: Array, tile: Array, out: Floats) -> None:
    """out[q, j] counts the bits of marker j within mask 2q, after those in mask 2q + 1 are flipped."""
    step = tile.strides[0]
    for j in range(0, len(markers), 4):
        _load_four(codes, markers, j, plane, tile)
        for q in range(len(out)):
            a = b = c = d = fill_words(0)
            ahead, masks_at = _upcoming(codes, markers, j + 8 + 2 * (q % 2)), address(masks) + 2 * q * step
            for byte in range(0, step, 64):
                prefetch(ahead + 2 * byte)
                prefetch(ahead + 2 * byte + 64)
                mask, flip = load_words(masks_at + byte, 8), load_words(masks_at + step + byte, 8)
                at = address(tile) + byte
                a = a + popcount((load_words(at, 8) ^ flip) & mask)
                b = b + popcount((load_words(at + step, 8) ^ flip) & mask)
                c = c + popcount((load_words(at + 2 * step, 8) ^ flip) & mask)
                d = d + popcount((load_words(at + 3 * step, 8) ^ flip) & mask)
            # Two counts share a word, which halves the horizontal sums.
            first, second = total(a + b * fill_words(1 << 32)), total(c + d * fill_words(1 << 32))
            counts = (first & 0xFFFFFFFF, first >> 32, second & 0xFFFFFFFF, second >> 32)
            for lane in range(min(4, len(markers) - j)):
                out[q, j + lane] = counts[lane]


@kernel
def sum_bits(codes: Array, markers: Ints, plane: int, values: Floats, tile: Array, out: Floats) -> None:
    """out[q, j] is the sum of values[q, bit] over the set bits of marker j."""
    step = tile.strides[0]
    for j in range(0, len(markers), 4):
        _load_four(codes, markers, j, plane, tile)
        for q in range(len(values)):
            a = b = c = d = fill8(0.0)
            ahead = _upcoming(codes, markers, j + 4)
            for byte in range(codes.shape[1]):
                if byte % 16 == 0:
                    prefetch(ahead + 4 * byte)
                eight = load8(address(values) + q * values.strides[0] + 64 * byte, 8)
                at = address(tile) + byte
                a = add_where(a, eight, at)
                b = add_where(b, eight, at + step)
                c = add_where(c, eight, at + 2 * step)
                d = add_where(d, eight, at + 3 * step)
            sums = (total(a), total(b), total(c), total(d))
            for lane in range(min(4, len(markers) - j)):
                out[q, j + lane] = sums[lane]


@inlined
def _sum_set_bits(words: Ints, pending: Ints, values: int, stride: int) -> Any:
    """Each round takes one bit from every word that has any left, so no branch depends on a call."""
    sums, count = fill8(0.0), 0
    for word in range(len(words)):
        pending[count] = word
        count += words[word] != 0
    while count:
        left = 0
        for q in range(count):
            word = pending[q]
            sums = sums + load8(values + (32 * word + (lowest_bit(words[word]) >> 1)) * stride, 8)
            words[word] &= words[word] - 1
            pending[left] = word
            left += words[word] != 0
        count = left
    return sums


@kernel
def sum_missing(codes: Array, markers: Ints, values: Floats, tile: Array, pending: Ints, out: Floats) -> None:
    """out[j] is the sum of values[sample] over marker j's missing calls. Rows are whole vectors of 8."""
    width = values.strides[0]
    for j in range(0, len(markers), 4):
        for part in range(0, width, 64):
            _load_four(codes, markers, j, MISSING, tile)
            for lane in range(min(4, len(markers) - j)):
                sums = _sum_set_bits(tile[lane], pending, address(values) + part, width)
                store(sums, address(out) + (j + lane) * width + part, 8)


@kernel
def mix(
    sums: Floats, sources: Ints, steps: Floats, constants: Floats, mean: Floats, out: Floats, at: int
) -> None:
    """Row c of `out`, from column `at` on: its two constants' line in the mean, plus its rows of sums."""
    for c in range(len(out)):
        row = out[c, at : at + len(mean)]
        for j in range(len(mean)):
            row[j] = constants[c, 0] + constants[c, 1] * mean[j]
        for q in range(len(sources)):
            for j in range(len(mean) if sources[q] == c else 0):
                row[j] += steps[q] * sums[q, j]


@kernel
def find_levels(vector: Floats, levels: Floats) -> int:
    """The distinct values of a vector; returns how many, or 0 if they do not fit."""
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
