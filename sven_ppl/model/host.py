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
    """A callback's thread does not see a scoped `jax.enable_x64`, so wide numbers cross as pairs of words."""
    kinds = [argument.dtype for argument in arguments]

    def in_words(*arrays: Any) -> list[np.ndarray]:
        given = [
            np.ascontiguousarray(array).view(kind)[..., 0] if _is_wide(kind) else array
            for array, kind in zip(arrays, kinds, strict=True)
        ]
        return [v[..., None].copy().view(np.uint32) if _is_wide(v.dtype) else v for v in call(*given)]

    narrow = [jax.ShapeDtypeStruct((*s.shape, 2), np.uint32) if _is_wide(s.dtype) else s for s in specs]
    words = [jax.lax.bitcast_convert_type(a, np.uint32) if _is_wide(a.dtype) else a for a in arguments]
    values = jax.pure_callback(in_words, narrow, *words, vmap_method="sequential")
    return [jax.lax.bitcast_convert_type(v, spec.dtype) for v, spec in zip(values, specs, strict=True)]


def _is_wide(dtype: Any) -> bool:
    return dtype.itemsize == 8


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
