"""Sums over the set bits of packed markers, four markers at a time.

A marker is a row of bytes. A *plane* picks the bits that count: all of them, or for PLINK's
two-bit codes one bit for each missing call (01), or one for each call with both bits set (11).
"""

import numpy as np

from sven_ppl.support.compiled import Array, Floats, Ints, inlined, kernel, routine
from sven_ppl.support.simd import (
    add_where,
    address,
    copy_bytes,
    fill8,
    fill_words,
    load8,
    load_words,
    popcount,
    prefetch,
    total,
)

ALL, MISSING, BOTH = 0, 1, 2
_LOW_BITS = 0x5555555555555555


def aligned(shape: tuple[int, int], dtype: type) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    start = -room.ctypes.data % 64
    return room[start : start + size].view(dtype).reshape(shape)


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
    """out[q, j] is the number of bits set in both marker j and mask q."""
    step = tile.strides[0]
    for j in range(0, len(markers), 4):
        _load_four(codes, markers, j, plane, tile)
        for q in range(len(masks)):
            a = b = c = d = fill_words(0)
            ahead = _upcoming(codes, markers, j + 8 + 2 * (q % 2))
            for byte in range(0, step, 64):
                prefetch(ahead + 2 * byte)
                prefetch(ahead + 2 * byte + 64)
                mask, at = load_words(address(masks) + q * step + byte, 8), address(tile) + byte
                a = a + popcount(load_words(at, 8) & mask)
                b = b + popcount(load_words(at + step, 8) & mask)
                c = c + popcount(load_words(at + 2 * step, 8) & mask)
                d = d + popcount(load_words(at + 3 * step, 8) & mask)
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


@kernel
def find_levels(vector: Floats, levels: Floats, counts: Ints) -> int:
    """The distinct values of a vector and their counts; returns how many, or 0 if they do not fit."""
    found = 0
    for value in vector:
        level = 0
        while level < found and levels[level] != value:
            level += 1
        if level == len(levels):
            return 0
        if level == found:
            levels[level], counts[level] = value, 0
            found += 1
        counts[level] += 1
    return found
