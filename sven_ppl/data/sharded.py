"""A matrix split by columns among the workers of a Dask cluster.

Every shard is the result of a task, so Dask rebuilds it elsewhere when its worker is lost.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from sven_ppl.data.blocks import Blocks, SideBySide, group_by_part
from sven_ppl.data.source import opened
from sven_ppl.io.plink import map_bed
from sven_ppl.matrices.dense import Dense
from sven_ppl.matrices.packed import Packed
from sven_ppl.matrices.protocol import Matrix, Moments
from sven_ppl.matrices.sparse import Sparse
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.threads import spans

_HELD_BYTES = 2**29  # the most of an array that one shard holds in memory


class Lazy:
    """What a recipe makes, on first use. Only the recipe travels, never a mapped file or a cache."""

    def __init__(self, recipe: Callable[..., Any], *arguments: Any) -> None:
        self._recipe, self._arguments = recipe, arguments

    @cached_property
    def value(self) -> Any:
        return self._recipe(*(item.value if isinstance(item, Lazy) else item for item in self._arguments))

    def __reduce__(self) -> tuple[Any, ...]:
        return Lazy, (self._recipe, *self._arguments)


@dataclass(frozen=True, eq=False)
class Sharded:
    client: Any
    shards: list[Any]  #: futures of lazy matrices
    edges: Ints
    height: int
    batch: int
    cell_cost = 0.4
    is_remote = True

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, int(self.edges[-1])

    @property
    def spans(self) -> list[slice]:
        return [slice(*map(int, self.edges[i : i + 2])) for i in range(len(self.shards))]

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        with warnings.catch_warnings():
            # Scattered data would not outlive its worker, so arguments go inside the tasks.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, pure=False, **options)

    def _ask(self, method: str, arguments: Callable[[slice], Sequence[Any]]) -> list[Any]:
        pairs = zip(self.shards, self.spans, strict=True)
        return self.client.gather(
            [self.submit(_call, shard, method, *arguments(span)) for shard, span in pairs]
        )

    def moments(self, weights: Floats, vectors: Floats) -> Moments:
        return Moments.join(self._ask("moments", lambda _: (weights, vectors)))

    def cross(self, vectors: Floats, centre: Floats) -> Floats:
        return np.hstack(self._ask("cross", lambda span: (vectors, centre[span])))

    def columns(self, features: Ints) -> Floats:
        picked, groups = np.empty((len(features), self.height)), group_by_part(self.edges, features)
        asked = [self.submit(_call, self.shards[part], "columns", local) for part, _, local in groups]
        for (_, place, _), columns in zip(groups, self.client.gather(asked), strict=True):
            picked[place] = columns
        return picked

    def restrict(self, rows: Ints | None, fill: Floats | None) -> "Sharded":
        if rows is None and fill is None:
            return self
        shards = [
            self.submit(Lazy, _restrict, shard, rows, None if fill is None else fill[span])
            for shard, span in zip(self.shards, self.spans, strict=True)
        ]
        return replace(self, shards=shards, height=self.height if rows is None else len(rows))


def _call(shard: Lazy, method: str, *arguments: Any) -> Any:
    return getattr(shard.value, method)(*arguments)


def _restrict(matrix: Matrix, rows: Ints | None, fill: Floats | None) -> Matrix:
    return matrix.restrict(rows, fill)


def distribute(X: Any, matrix: Matrix, client: Any) -> Sharded:
    """`matrix` is X as this process would read it. There is at least one shard for each worker thread."""
    if not hasattr(client, "nthreads"):
        raise ValueError(f"client must be a dask.distributed.Client; got {type(client).__name__}.")
    slots = [worker for worker, threads in sorted(client.nthreads().items()) for _ in range(threads)]
    if not slots:
        raise ValueError("client has no workers. Start some, or call client.wait_for_workers(1) first.")
    pieces = list(_pieces(X, matrix, client, len(slots)))
    edges = np.cumsum([0, *(span.stop - span.start for span, _ in pieces)])
    sharded = Sharded(client, [], edges, matrix.shape[0], matrix.batch)
    for i, (_, recipe) in enumerate(pieces):
        place = {"workers": [slots[i % len(slots)]], "allow_other_workers": True}
        sharded.shards.append(sharded.submit(Lazy, *recipe, **place))
    return sharded


def _pieces(X: Any, matrix: Any, client: Any, count: int) -> Iterator[tuple[slice, tuple[Any, ...]]]:
    """The columns of each shard, and the function and arguments that make its matrix on a worker."""
    p = matrix.shape[1]
    even = spans(p, math.ceil(p / count))
    if isinstance(X, Blocks) and isinstance(matrix, SideBySide):
        for block, part in zip(X.blocks.values(), matrix.parts, strict=True):
            yield from _pieces(opened(block), part, client, count)
    elif isinstance(matrix, Packed) and X.path is not None:
        for span in even:
            yield span, (_open_bed, X.path, matrix.codes.shape, matrix.markers[span], matrix.samples)
    elif isinstance(matrix, Packed):
        for span in even:
            codes = matrix.codes[matrix.markers[span]]
            yield span, (Packed, codes, matrix.bits, np.arange(len(codes)), matrix.samples)
    elif isinstance(matrix, Sparse):
        yield from ((span, (Sparse, matrix.values[:, span])) for span in even)
    else:
        yield from _dense_pieces(matrix, client, count)


def _dense_pieces(matrix: Dense, client: Any, count: int) -> Iterator[tuple[slice, tuple[Any, ...]]]:
    values, (n, p), budget = matrix.values, matrix.shape, matrix.block_bytes
    is_dask, on_disk = hasattr(values, "dask"), hasattr(values, "store")
    if isinstance(values, np.memmap) and not isinstance(values.base, np.ndarray):  # the whole file
        order = "F" if values.flags.f_contiguous else "C"
        mapping = partial(
            np.memmap, Path(str(values.filename)), values.dtype, "r", values.offset, (n, p), order
        )
        yield from ((span, (_open_mapped, mapping, span, budget)) for span in spans(p, math.ceil(p / count)))
        return
    width = math.ceil(p / count)
    if is_dask or not on_disk:
        width = min(width, max(1, _HELD_BYTES // (n * values.dtype.itemsize)))
    chunk = matrix.chunk[1] if is_dask or on_disk else 1
    for span in spans(p, width if chunk > width else math.ceil(width / chunk) * chunk):
        if is_dask:
            yield span, (Dense, client.compute(values[:, span]))
        elif on_disk:
            yield span, (Dense, _Columns(values, span), budget)
        else:
            yield span, (Dense, np.asarray(values[:, span]))


def _open_bed(path: Path, shape: tuple[int, int], markers: Ints, samples: Ints) -> Packed:
    return Packed(map_bed(path, 4 * shape[1], shape[0]), 2, markers, samples)


def _open_mapped(mapping: Callable[[], Any], span: slice, budget: int) -> Dense:
    return Dense(mapping()[:, span], budget)


class _Columns:
    """Consecutive columns of a Zarr array, unread."""

    def __init__(self, array: Any, span: slice) -> None:
        self._array, self._first = array, span.start
        self.shape, self.dtype, self.chunks = (
            (array.shape[0], span.stop - span.start),
            array.dtype,
            array.chunks,
        )

    def __getitem__(self, index: tuple[slice, slice]) -> Any:
        rows, columns = index
        return self._array[rows, self._first + columns.start : self._first + columns.stop]
