"""Compiled kernels on disk, in a form that cannot go stale or raise on load.

Numba's own cache has an index that pickles argument types by name, watches one source file, and is written
apart from the code that it points to. Here a kernel is one file without an index. Its name is a hash of all
that decides the machine code, so a file made by other source, another library or another processor is never
opened. It is written whole or not at all, and a checksum guards it. Any failure costs a compilation.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from sven_ppl.support.atomic import atomic_path
from sven_ppl.support.simd import LANES

_PACKAGE = Path(__file__).resolve().parents[1]
_SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folders() -> Iterator[Path]:
    """Where kernels are looked for. They are written to the first of these that can be written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen).expanduser() / "sven_ppl"
    yield _PACKAGE / "__pycache__"
    with contextlib.suppress(RuntimeError):  # the user has no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sven_ppl"


def writable_folder() -> Path | None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class KernelCache(NullCache):
    """Takes the place of Numba's cache for one kernel. `sources` is a hash of all the code that it runs."""

    def __init__(self, function: Callable[..., Any], sources: str) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._sources = sources

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        for folder in cache_folders():
            with contextlib.suppress(Exception):
                content = (folder / self._file_name(signature, context.codegen())).read_bytes()
                checksum = content[:_CHECKSUM_BYTES]
                payload = content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses that only this process has
            return
        payload = serialize.dumps(compiled._reduce())
        for folder in cache_folders():
            with contextlib.suppress(OSError, ValueError):
                folder.mkdir(parents=True, exist_ok=True)
                with atomic_path(folder / self._file_name(signature, compiled.codegen)) as temporary:
                    temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
                self._remove_outdated(folder)
                return

    def _file_name(self, signature: Any, codegen: Any) -> str:
        target = short_hash(repr((_described(tuple(signature)), codegen.magic_tuple(), _toolchain())))
        return f"{self._name}-{self._sources}-{target}{_SUFFIX}"

    def _remove_outdated(self, folder: Path) -> None:
        """The package's own folder serves this source alone. Any other may serve other installations."""
        if folder.parent != _PACKAGE:
            return
        for path in folder.glob(f"{self._name}-*{_SUFFIX}"):
            if not path.name.startswith(f"{self._name}-{self._sources}-"):
                path.unlink(missing_ok=True)


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@functools.cache
def _toolchain() -> tuple[Any, ...]:
    """The vector width follows the real processor, even where Numba is told to compile for a generic one."""
    settings = [getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")]
    return sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, LANES, repr(settings)


def _described(numba_type: Any) -> Any:
    """An argument's type. Its name alone would leave out the order of a named tuple's fields."""
    if isinstance(numba_type, tuple | numba.types.BaseTuple):
        members: Any = numba_type
        return getattr(numba_type, "fields", ()), [_described(member) for member in members]
    return str(numba_type)
