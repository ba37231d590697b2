"""JAX's scoped switch to float64, which the lowest version that we support keeps in another place."""

try:
    from jax import enable_x64
except ImportError:
    from jax.experimental import enable_x64

__all__ = ["enable_x64"]
