"""How large a table may be, checked before the memory is asked for."""

from math import ceil

from sven_ppl.support.machine import memory
from sven_ppl.support.phrases import plural

MAX_BYTES = 4 << 30
MAX_LINE = 128 << 20
MAX_COLUMNS = 5_000_000
# The numbers, one copy of them, and the text or Arrow data that they come from.
BYTES_PER_CELL = 24

WAY_OUT = (
    "Keep fewer rows or columns, convert genotypes to PLINK .bed, "
    "or pass a memory-mapped or sparse matrix in Python."
)


class LimitError(ValueError):
    """A table that is sound but too large, as against the ValueErrors of a parser that meets damage."""


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(f"Uncompressed, it passes the limit of {MAX_BYTES / 2**30:g} GiB. {WAY_OUT}")


def check_memory(needed: int, what: str) -> None:
    if needed > (available := memory()):
        raise LimitError(
            f"Reading its {what} needs at least {ceil(10 * needed / 2**30) / 10:,.1f} GiB of memory, "
            f"and this machine allows {10 * available // 2**30 / 10:,.1f} GiB. {WAY_OUT}"
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise LimitError(f"It has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. {WAY_OUT}")
    check_memory(rows * columns * BYTES_PER_CELL, f"{plural(rows, 'row')} by {plural(columns, 'column')}")
