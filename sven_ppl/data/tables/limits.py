"""How large a table may be, checked before the memory is asked for."""

import os
import sys
from contextlib import suppress
from pathlib import Path

MAX_BYTES = 2 << 30
MAX_LINE = 64 << 20

WAY_OUT = (
    "Keep fewer rows or columns, convert genotypes to PLINK .bed, "
    "or pass a memory-mapped or sparse matrix in Python."
)


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"Uncompressed, it passes the limit of {MAX_BYTES / 2**30:g} GiB. {WAY_OUT}")


def check_memory(needed: int, what: str) -> None:
    if needed > (available := memory()):
        raise ValueError(
            f"Reading its {what} needs about {needed / 2**30:,.1f} GiB of memory, "
            f"and this machine allows {available / 2**30:,.1f} GiB. {WAY_OUT}"
        )


def check_shape(rows: int, columns: int, bytes_per_cell: int) -> None:
    check_memory(rows * columns * bytes_per_cell, f"{rows:,} rows by {columns:,} columns")


def memory() -> int:
    """The least of the machine's memory, the container's share and the process's own cap, in bytes."""
    caps = [sys.maxsize]
    if sys.platform != "win32":
        import resource

        caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        with suppress(OSError, ValueError):
            caps.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        with suppress(OSError, ValueError):
            caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(cap for cap in caps if cap > 0)
