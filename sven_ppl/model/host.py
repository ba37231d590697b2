"""NumPy functions that also work under `jit` and `vmap`, without a change to JAX's precision."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sven_ppl.support.messages import Argument, InputError, Kind

#: The shape and type of one result. `float` and `int` have JAX's default width.
Result = tuple[tuple[int, ...], Any]


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def on_host(function: Callable[..., Any], result: Result, *arguments: Any) -> Any:
    """Call a function of arrays. It must not use JAX, which can deadlock inside a callback."""
    return several_on_host(lambda *arrays: [function(*arrays)], [result], *arguments)[0]


def several_on_host(function: Callable[..., Any], results: Sequence[Result], *arguments: Any) -> list[Any]:
    """`on_host` for a function with several results."""
    specs = [jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(kind)) for shape, kind in results]

    def call(*arrays: Any) -> list[np.ndarray]:
        values = function(*map(np.asarray, arrays))
        return [np.asarray(v, spec.dtype).reshape(spec.shape) for v, spec in zip(values, specs, strict=True)]

    if not any(map(is_traced, arguments)):
        return [jnp.asarray(value) for value in call(*arguments)]
    return _call_back(call, specs, [jnp.asarray(argument) for argument in arguments])


def _call_back(call: Callable[..., list[np.ndarray]], specs: list[Any], arguments: list[Any]) -> list[Any]:
    """All crosses as one array of bytes each way.

    Each further array would cost as much as the call itself. Also, a callback's thread does not see a scoped
    `jax.enable_x64`, so it would narrow float64.
    """
    arguments = [array.astype(np.int8) if array.dtype == bool else array for array in arguments]
    given = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arguments]

    def in_bytes(packed: Any) -> np.ndarray:
        return _pack(np, call(*_unpack(np.asarray(packed), given)))

    returned = jax.ShapeDtypeStruct((sum(map(_bytes_of, specs)),), np.uint8)
    packed = jax.pure_callback(in_bytes, returned, _pack(jnp, arguments), vmap_method="sequential")
    return _unpack(packed, specs)


def _pack(library: Any, arrays: list[Any]) -> Any:
    """`library` is NumPy on the host, and JAX's NumPy on the other side."""
    return library.concatenate([array.ravel().view(np.uint8) for array in arrays])


def _unpack(packed: Any, specs: list[Any]) -> list[Any]:
    arrays = []
    start = 0
    for spec in specs:
        end = start + _bytes_of(spec)
        arrays.append(packed[start:end].view(spec.dtype).reshape(spec.shape))
        start = end
    return arrays


def _bytes_of(spec: Any) -> int:
    return spec.size * spec.dtype.itemsize


def require_fixed(owner: str, **values: Any) -> None:
    """`owner` is what takes these arguments, for the error."""
    for name, value in values.items():
        if is_traced(value):
            raise InputError(
                Kind.DECLARATION,
                f"{owner} needs ",
                Argument(name),
                " as fixed data, but JAX is tracing it. Compute it with NumPy or outside the model, and do "
                "not make it an argument of a jitted function.",
            )
