"""Parallel work whose result does not depend on the number of threads.

Work is cut into pieces by its size alone, and BLAS is held to one thread meanwhile, so each
number is summed in the same order however many threads share the pieces.
"""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

from sven_ppl.support.checks import whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")

# A pool's threads do not inherit this, so work that they start stays on them.
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each size and process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="sven-ppl")


def _default_threads() -> int:
    """All cores, unless the user has limited Numba or BLAS."""
    limits = [library.num_threads for library in _blas().lib_controllers]
    return max(1, min([numba.config.NUMBA_NUM_THREADS, *limits]))  # type: ignore[attr-defined]


@contextmanager
def use_threads(threads: int | None) -> Iterator[None]:
    """Let `in_parallel` use so many threads. None keeps the present setting, or takes the default."""
    if threads is None:
        threads = _threads.get() or _default_threads()
    token = _threads.set(whole_number("threads", threads, most=1024))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _threads.reset(token)


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, in order. An error or Ctrl-C drops the items that have not started."""
    pending, threads = deque(enumerate(items)), _threads.get() or 1
    if threads == 1 or len(pending) < 2:
        return [work(item) for _, item in pending]
    results: list[Any] = [None] * len(pending)

    def drain() -> None:
        try:
            while (job := _next_job(pending)) is not None:
                results[job[0]] = work(job[1])
        finally:
            pending.clear()

    # This thread works too, so that short jobs do not wait for a sleeping one to wake.
    pool = _pool(threads, os.getpid())
    helpers, token = [pool.submit(drain) for _ in range(min(threads, len(pending)) - 1)], _threads.set(1)
    try:
        drain()
    finally:
        _threads.reset(token)
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


def _next_job(pending: deque[Item]) -> Item | None:
    try:
        return pending.popleft()
    except IndexError:
        return None


def in_background(
    work: Callable[[Item], Result], items: Iterable[Item], stop: Callable[[], None]
) -> list[Result]:
    """`in_parallel` for long compiled work. This thread only waits, so that Ctrl-C can `stop` it."""
    pool = _pool(_threads.get() or 1, os.getpid())
    futures = [pool.submit(work, item) for item in items]
    try:
        return [future.result() for future in futures]
    except BaseException:
        stop()
        for future in futures:
            future.cancel()
        raise


def spans(length: int, width: int) -> list[slice]:
    """Consecutive slices of at most `width` that cover a length."""
    width = max(1, width)
    return [slice(start, min(start + width, length)) for start in range(0, length, width)]
