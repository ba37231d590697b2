"""NumPy functions that also work under `jit` and `vmap`, without a change to JAX's precision."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def on_host(function: Callable[..., Any], shape: tuple[int, ...], kind: type, *arguments: Any) -> Any:
    """Call a function of arrays. It computes in float64; the result has JAX's default width."""
    dtype = jax.dtypes.canonicalize_dtype(kind)

    def call(*arrays: Any) -> np.ndarray:
        return np.asarray(function(*map(np.asarray, arrays)), dtype).reshape(shape)

    if not any(map(is_traced, arguments)):
        return jnp.asarray(call(*arguments))
    return jax.pure_callback(call, jax.ShapeDtypeStruct(shape, dtype), *arguments, vmap_method="sequential")


def for_each_model(function: Callable[[np.ndarray], float], gamma: np.ndarray) -> list[float]:
    """A function of the included positions, for each indicator vector along the last axis."""
    return [function(np.flatnonzero(row)) for row in gamma.reshape(-1, gamma.shape[-1])]
