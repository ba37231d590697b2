"""The Numba settings of every kernel in the package."""

import inspect
import math
import os
import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable
from numpy.typing import NDArray

import sven_ppl.support.simd_math  # noqa: F401  # defines the vector operators
from sven_ppl.support.progress import is_watched

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]


# Kernels never allocate. That lets reference counting go, whose atomic updates would
# otherwise cost more than a Metropolis step, and contend between threads.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: Any = _OPTIONS | {"no_cpython_wrapper": True}
_SHARED: set[int] = set()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    try:
        compiled: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)
    # Numba watches only the kernel's own file, and would run stale code after a change to a callee's.
    index: Any = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if hasattr(index, "_source_stamp"):
        files = [
            os.stat(inspect.getfile(sys.modules[name])) for name in sorted(_callees(function.__module__))
        ]
        index._source_stamp = index._source_stamp, [(file.st_mtime, file.st_size) for file in files]
    return compiled


class _FirstCompilation(event.Listener):
    """Says once why a first run is slow, where somebody is watching."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].__module__.startswith("sven_ppl.") and is_watched():
            self.said = True
            print(
                "Compiling for this machine. That takes up to a minute, and is kept for later runs.",
                file=sys.stderr,
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())


def _callees(module: str) -> set[str]:
    """The modules whose compiled functions a module can reach."""
    values = vars(sys.modules[module]).values()
    direct = {v.__module__ for v in values if isinstance(v, Dispatcher) or id(v) in _SHARED} - {module}
    return direct.union(
        {__name__, "sven_ppl.support.simd", "sven_ppl.support.simd_math"}, *map(_callees, direct)
    )


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(**_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function of a hot loop into its callers."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    start = -room.__array_interface__["data"][0] % 64
    return room[start : start + size].view(dtype).reshape(shape)


def isolated(length: int, dtype: Any = np.int64) -> Array:
    """A few zeros with cache lines to themselves, so that threads do not slow each other's writes."""
    return np.zeros(length + 32, dtype)[16:-16]


def read_only(array: Array) -> Array:
    """A view that cannot be written. Numba then compiles one kernel for both kinds of input."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def shared(function: Callable[..., Any]) -> Any:
    """Leave a function as it is for Python, and compile it into the kernels that call it."""
    _SHARED.add(id(function))
    return register_jitable(forceinline=True, _nrt=False, error_model="numpy")(function)
