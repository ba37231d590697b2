"""Products of a few vectors with a float64 tile, centred as it is read.

BLAS would need a centred copy, and it repacks the tile for every product, which for a few
vectors costs more than the arithmetic. Both kernels add to `out`; where `squares` is not empty
they also add the squares, weighted by the first vector.
"""

from typing import Any

from sven_ppl.support.compiled import Floats, inlined, kernel
from sven_ppl.support.simd import address, fill8, fma, load8, peek, prefetch, store, total

_STRIP = 512  # columns whose sums stay in cache while the rows stream past


@inlined
def _four_rows(at: int, stride: int, rows: int, count: int, centre: Any) -> Any:
    """Eight centred columns of four rows. Rows past the end repeat the last."""
    return (
        load8(at + stride * min(0, rows - 1), count) - centre,
        load8(at + stride * min(1, rows - 1), count) - centre,
        load8(at + stride * min(2, rows - 1), count) - centre,
        load8(at + stride * min(3, rows - 1), count) - centre,
    )


@inlined
def _weigh(x: Any, at: int, sums: Any) -> Any:
    """Add four rows, times the four numbers at an address."""
    sums = fma(x[1], fill8(peek(at + 8)), fma(x[0], fill8(peek(at)), sums))
    return fma(x[3], fill8(peek(at + 24)), fma(x[2], fill8(peek(at + 16)), sums))


@inlined
def _squared(x: Any) -> Any:
    return x[0] * x[0], x[1] * x[1], x[2] * x[2], x[3] * x[3]


@kernel
def cross_by_rows(
    tile: int,
    stride: int,
    n: int,
    centre: Floats,
    vectors: Floats,
    out: int,
    out_stride: int,
    squares: Floats,
) -> None:
    """For a tile whose rows are contiguous. `vectors` is padded with zeros to a multiple of 8 columns."""
    p = len(centre)
    for start in range(0, p, _STRIP):
        for i in range(0, n, 8):
            for j in range(start, min(start + _STRIP, p), 8):
                at, count = tile + i * stride + 8 * j, p - j
                for ahead in range(8, 16):
                    prefetch(at + ahead * stride)
                middle = load8(address(centre) + 8 * j, count)
                upper = _four_rows(at, stride, n - i, count, middle)
                lower = _four_rows(at + 4 * stride, stride, n - i - 4, count, middle)
                for c in range(len(vectors)):
                    v, sums = address(vectors) + c * vectors.strides[0] + 8 * i, out + c * out_stride + 8 * j
                    store(_weigh(lower, v + 32, _weigh(upper, v, load8(sums, count))), sums, count)
                if len(squares):
                    v, sums = address(vectors) + 8 * i, address(squares) + 8 * j
                    partial = _weigh(_squared(upper), v, load8(sums, count))
                    store(_weigh(_squared(lower), v + 32, partial), sums, count)


@inlined
def _fma4(x: Any, v: Any, sums: Any) -> Any:
    return fma(x[0], v, sums[0]), fma(x[1], v, sums[1]), fma(x[2], v, sums[2]), fma(x[3], v, sums[3])


@inlined
def _add_totals(sums: Any, at: int, count: int) -> None:
    for lane in range(min(4, count)):
        store(fill8(peek(at + 8 * lane) + total(sums[lane])), at + 8 * lane, 1)


@inlined
def _four_columns(at: int, stride: int, centre: Floats, j: int, count: int) -> Any:
    """Eight rows of four centred columns. Columns past the end repeat the last."""
    last = len(centre) - 1
    b, c, d = min(j + 1, last), min(j + 2, last), min(j + 3, last)
    return (
        load8(at + j * stride, count) - fill8(centre[j]),
        load8(at + b * stride, count) - fill8(centre[b]),
        load8(at + c * stride, count) - fill8(centre[c]),
        load8(at + d * stride, count) - fill8(centre[d]),
    )


@kernel
def cross_by_columns(
    tile: int,
    stride: int,
    n: int,
    centre: Floats,
    vectors: Floats,
    out: int,
    out_stride: int,
    squares: Floats,
) -> None:
    """For a tile whose columns are contiguous. `vectors` is padded as for `cross_by_rows`."""
    p, m, step = len(centre), len(vectors), vectors.strides[0]
    zeros = (fill8(0.0), fill8(0.0), fill8(0.0), fill8(0.0))
    for j in range(0, p, 4):
        for c in range(0, m, 4):
            s0 = s1 = s2 = s3 = zeros
            ahead = tile + (j + 4 + c // 4 % 4) * stride
            for i in range(0, n, 8):
                prefetch(ahead + 8 * i)
                x = _four_columns(tile + 8 * i, stride, centre, j, n - i)
                v = address(vectors) + 8 * i
                s0 = _fma4(x, load8(v + c * step, 8), s0)
                s1 = _fma4(x, load8(v + min(c + 1, m - 1) * step, 8), s1)
                s2 = _fma4(x, load8(v + min(c + 2, m - 1) * step, 8), s2)
                s3 = _fma4(x, load8(v + min(c + 3, m - 1) * step, 8), s3)
            sums = (s0, s1, s2, s3)
            for lane in range(min(4, m - c)):
                _add_totals(sums[lane], out + (c + lane) * out_stride + 8 * j, p - j)
        if len(squares):
            s0 = zeros
            for i in range(0, n, 8):
                x = _four_columns(tile + 8 * i, stride, centre, j, n - i)
                s0 = _fma4(_squared(x), load8(address(vectors) + 8 * i, 8), s0)
            _add_totals(s0, address(squares) + 8 * j, p - j)
