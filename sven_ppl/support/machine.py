"""What this machine allows."""

import os
import sys
from contextlib import suppress
from pathlib import Path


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
