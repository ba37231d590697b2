"""The largest of many values, in an order that rounding cannot change."""

import numpy as np

from sven_ppl.support.compiled import Array, Ints


def largest(values: Array, count: int) -> Ints:
    """Positions, from the largest value down. Ties go to the earlier."""
    cut = np.partition(values, -count)[-count] if 0 < count < len(values) else -np.inf
    found = np.flatnonzero(values >= cut)
    return found[np.argsort(-values[found], kind="stable")][:count]
