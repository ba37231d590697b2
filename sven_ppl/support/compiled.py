"""The Numba settings of every kernel in the package."""

import functools
import importlib.util
import math
import re
import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

import sven_ppl.support.simd_math  # noqa: F401  # defines the vector operators
from sven_ppl.support.kernel_cache import KernelCache, short_hash
from sven_ppl.support.late_optimisation import LateOptimisation
from sven_ppl.support.progress import is_watched
from sven_ppl.support.version import __version__

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]
_CACHE_LINE = 64  # bytes

# Kernels never allocate. That lets reference counting go, whose atomic updates would
# otherwise cost more than a Metropolis step, and contend between threads.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: Any = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": LateOptimisation}
#: The modules that decide how any kernel is compiled.
_COMPILER = {
    f"sven_ppl.support.{name}" for name in ("compiled", "late_optimisation", "records", "simd", "simd_math")
}
_IMPORT = re.compile(r"^from (sven_ppl[\w.]*) import", re.MULTILINE)
_DECORATED = re.compile(r"^@(kernel|routine|inlined|shared)$", re.MULTILINE)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = KernelCache(function, _sources(function.__module__))
    return compiled


def entry_point(compiled: Any, *example: Any) -> Callable[..., Any]:
    """A kernel for arguments of the types of these alone. It checks none, which takes long for a record."""
    return compiled.compile(tuple(map(numba.typeof, example)))


class _FirstCompilation(event.Listener):
    """Says once why a first run is slow, where somebody is watching."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].__module__.startswith("sven_ppl.") and is_watched():
            self.said = True
            print(
                "Compiling for this machine. That takes some seconds, and is kept for later runs.",
                file=sys.stderr,
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())


@functools.cache
def _sources(module: str) -> str:
    """A hash of the source of a module, and of all those whose functions or constants its kernels may use."""
    return short_hash("".join(map(_source_text, sorted(_reachable(module)))))


def _reachable(module: str) -> set[str]:
    """Compiled code comes only from modules that use these decorators, and constants from any import."""
    found = {module}
    pending = [module]
    while pending:
        for imported in set(_IMPORT.findall(_source_text(pending.pop()))) - found:
            found.add(imported)
            if _DECORATED.search(_source_text(imported)):
                pending.append(imported)
    return found | _COMPILER


@functools.cache
def _source_text(module: str) -> str:
    """As it was when the module was first imported, even if the file changes later."""
    spec = importlib.util.find_spec(module)
    return spec.loader.get_source(module) or __version__  # type: ignore[union-attr]


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(**_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function of a hot loop into its callers."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -room.__array_interface__["data"][0] % _CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


def addresses(rows: Floats) -> Ints:
    """Of the rows of a matrix, which must be held for as long as they are used."""
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows))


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
    return register_jitable(forceinline=True, _nrt=False, error_model="numpy")(function)
