"""Products of a few vectors with a float64 tile, centred as it is read.

BLAS would need a centred copy, and it repacks the tile for every product, which for a few
vectors costs more than the arithmetic. Both kernels add to `out`; where `squares` is not empty
they also add the squares, weighted by the first vector.
"""

from typing import Any

from sven_ppl.support.compiled import Floats, inlined, kernel
from sven_ppl.support.simd import (
    LANES,
    address,
    fill_one,
    fill_two,
    fma,
    load_one,
    load_two,
    peek,
    prefetch,
    store,
    total,
)

_STRIP = 512  # columns whose sums stay in cache while the rows stream past
_TOGETHER = LANES // 2  # vectors whose sums with four columns fit in the registers


@inlined
def _three_rows(at: int, stride: int, rows: int, count: int, centre: Any) -> Any:
    """Two registers of centred columns, of three rows. Rows past the end repeat the last."""
    return (
        load_two(at + stride * min(0, rows - 1), count) - centre,
        load_two(at + stride * min(1, rows - 1), count) - centre,
        load_two(at + stride * min(2, rows - 1), count) - centre,
    )


@inlined
def _weigh(x: Any, at: int, sums: Any) -> Any:
    """Add three rows, times the three numbers at an address."""
    sums = fma(x[1], fill_two(peek(at + 8)), fma(x[0], fill_two(peek(at)), sums))
    return fma(x[2], fill_two(peek(at + 16)), sums)


@inlined
def _squared(x: Any) -> Any:
    return x[0] * x[0], x[1] * x[1], x[2] * x[2]


@inlined
def _add_six_rows(at: int, stride: int, rows: int, count: int, centre: int, vectors: Any, sums: Any) -> None:
    first, step, m = vectors
    out, out_stride, squares = sums
    middle = load_two(centre, count)
    upper = _three_rows(at, stride, rows, count, middle)
    lower = _three_rows(at + 3 * stride, stride, rows - 3, count, middle)
    for c in range(m):
        v, to = first + c * step, out + c * out_stride
        store(_weigh(lower, v + 24, _weigh(upper, v, load_two(to, count))), to, count)
    if squares:
        partial = _weigh(_squared(upper), first, load_two(squares, count))
        store(_weigh(_squared(lower), first + 24, partial), squares, count)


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
    """For a tile whose rows are contiguous. Each row of `vectors` ends with at least 8 zeros."""
    p, width = len(centre), 2 * LANES
    strip = _STRIP if len(vectors) <= 8 else _STRIP // 4
    for start in range(0, p, strip):
        for i in range(0, n, 6):
            some = address(vectors) + 8 * i, vectors.strides[0], len(vectors)
            for j in range(start, min(start + strip, p), width):
                at, middle = tile + i * stride + 8 * j, address(centre) + 8 * j
                for ahead in range(6, 12):
                    for line in range(0, 8 * width, 64):
                        prefetch(at + ahead * stride + line)
                sums = out + 8 * j, out_stride, address(squares) + 8 * j if len(squares) else 0
                if p - j >= width:  # a constant count leaves the masks out of the inner loop
                    _add_six_rows(at, stride, n - i, width, middle, some, sums)
                else:
                    _add_six_rows(at, stride, n - i, p - j, middle, some, sums)


@inlined
def _fma4(x: Any, v: Any, sums: Any) -> Any:
    return fma(x[0], v, sums[0]), fma(x[1], v, sums[1]), fma(x[2], v, sums[2]), fma(x[3], v, sums[3])


@inlined
def _add_totals(sums: Any, at: int, count: int) -> None:
    for lane in range(min(4, count)):
        store(fill_one(peek(at + 8 * lane) + total(sums[lane])), at + 8 * lane, 1)


@inlined
def _four_columns(at: int, stride: int, centre: Floats, j: int, count: int) -> Any:
    """A register of rows of four centred columns. Columns past the end repeat the last."""
    last = len(centre) - 1
    b, c, d = min(j + 1, last), min(j + 2, last), min(j + 3, last)
    return (
        load_one(at + j * stride, count) - fill_one(centre[j]),
        load_one(at + b * stride, count) - fill_one(centre[b]),
        load_one(at + c * stride, count) - fill_one(centre[c]),
        load_one(at + d * stride, count) - fill_one(centre[d]),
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
    zeros = (fill_one(0.0), fill_one(0.0), fill_one(0.0), fill_one(0.0))
    for j in range(0, p, 4):
        for c in range(0, m, _TOGETHER):
            s0 = s1 = s2 = s3 = zeros
            ahead = tile + (j + 4 + c // _TOGETHER % 4) * stride
            for i in range(0, n, LANES):
                prefetch(ahead + 8 * i)
                x = _four_columns(tile + 8 * i, stride, centre, j, n - i)
                v = address(vectors) + 8 * i
                s0 = _fma4(x, load_one(v + c * step, LANES), s0)
                s1 = _fma4(x, load_one(v + min(c + 1, m - 1) * step, LANES), s1)
                if _TOGETHER == 4:
                    s2 = _fma4(x, load_one(v + min(c + 2, m - 1) * step, LANES), s2)
                    s3 = _fma4(x, load_one(v + min(c + 3, m - 1) * step, LANES), s3)
            sums = (s0, s1, s2, s3)
            for lane in range(min(_TOGETHER, m - c)):
                _add_totals(sums[lane], out + (c + lane) * out_stride + 8 * j, p - j)
        if len(squares):
            s0 = zeros
            for i in range(0, n, LANES):
                x = _four_columns(tile + 8 * i, stride, centre, j, n - i)
                s0 = _fma4(
                    (x[0] * x[0], x[1] * x[1], x[2] * x[2], x[3] * x[3]),
                    load_one(address(vectors) + 8 * i, LANES),
                    s0,
                )
            _add_totals(s0, address(squares) + 8 * j, p - j)
