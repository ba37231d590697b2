"""NumPy functions that also work under `jit` and `vmap`, without a change to JAX's precision."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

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
    arguments = [a.astype(np.int8) if a.dtype == bool else a for a in arguments]
    given = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in arguments]

    def in_bytes(packed: Any) -> np.ndarray:
        return _pack(np, call(*_unpack(np.asarray(packed), given)))

    size = jax.ShapeDtypeStruct((sum(spec.size * spec.dtype.itemsize for spec in specs),), np.uint8)
    return _unpack(jax.pure_callback(in_bytes, size, _pack(jnp, arguments), vmap_method="sequential"), specs)


def _pack(library: Any, arrays: list[Any]) -> Any:
    return library.concatenate([array.ravel().view(np.uint8) for array in arrays])


def _unpack(packed: Any, specs: list[Any]) -> list[Any]:
    ends = np.cumsum([0, *(spec.size * spec.dtype.itemsize for spec in specs)]).tolist()
    return [
        packed[ends[i] : ends[i + 1]].view(spec.dtype).reshape(spec.shape) for i, spec in enumerate(specs)
    ]


def for_each_model(function: Callable[[np.ndarray], float], gamma: np.ndarray) -> list[float]:
    """A function of the included positions, for each indicator vector along the last axis."""
    return [function(np.flatnonzero(row)) for row in gamma.reshape(-1, gamma.shape[-1])]


def require_fixed(owner: str, **values: Any) -> None:
    for name, value in values.items():
        if is_traced(value):
            raise ValueError(
                f"{owner} needs {name} as fixed data, but JAX is tracing it. Compute it with NumPy or "
                "outside the model, and do not make it an argument of a jitted function."
            )
