"""Quantiles of mixtures of Student t distributions that share their degrees of freedom.

Newton's method finds each one. It needs the distribution function of every component at every step, so
that function is read from a table, by cubic Hermite interpolation.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from sven_ppl.support.compiled import Floats, inlined, kernel

# The knots are equally spaced in x / (x + _BEND), which maps the whole tail to [0, 1] and puts half of
# them below _BEND. With this many, the interpolation errs by 1e-13.
_KNOTS = 4096
_BEND = 3.0
#: A quantile is found when its probability is right to this relative error.
_TOLERANCE = 1e-10
#: Enough for bisection alone to close any bracket that arises.
_MOST_STEPS = 200
#: Stands for an infinite distance from a component, which would make the place in the table NaN.
_FARTHEST = 1e300


def t_quantiles(centres: Floats, scales: Floats, weights: Floats, dof: int, probability: float) -> Floats:
    """One quantile for each row of components. The weights sum to 1."""
    if probability > 0.5:  # the lower tail keeps its relative precision
        return -t_quantiles(-centres, scales, weights, dof, 1 - probability)
    quantiles = np.empty(len(centres))
    _solve(
        np.ascontiguousarray(centres, np.float64),
        np.ascontiguousarray(scales, np.float64),
        np.ascontiguousarray(weights, np.float64),
        _tail_table(dof),
        float(probability),
        float(special.stdtrit(dof, probability)),
        quantiles,
    )
    return quantiles


@lru_cache(maxsize=8)
def _tail_table(dof: int) -> Floats:
    """A row for each knot x: P(T > x), and its slope by knot. Two rows of zeros stand for infinity."""
    fraction = np.arange(_KNOTS) / _KNOTS
    x = _BEND * fraction / (1 - fraction)
    density = np.exp(-special.betaln(0.5, dof / 2) - (dof + 1) / 2 * np.log1p(x * x / dof)) / math.sqrt(dof)
    table = np.zeros((_KNOTS + 2, 2))
    table[:_KNOTS, 0] = special.stdtr(dof, -x)
    table[:_KNOTS, 1] = -density * _BEND / (1 - fraction) ** 2 / _KNOTS
    return table


@inlined
def _cdf_and_density(table: Floats, z: float) -> tuple[float, float]:
    shrink = 1 / (abs(z) + _BEND)
    position = abs(z) * shrink * _KNOTS
    knot = int(position)
    offset = position - knot

    # The cubic in `offset` that has the table's values and slopes at this knot and the next.
    rise = table[knot + 1, 0] - table[knot, 0]
    linear = table[knot, 1]
    square = 3 * rise - 2 * linear - table[knot + 1, 1]
    cube = linear + table[knot + 1, 1] - 2 * rise
    tail = table[knot, 0] + offset * (linear + offset * (square + offset * cube))
    slope = linear + offset * (2 * square + 3 * offset * cube)

    cdf = tail if z < 0 else 1 - tail
    density = -slope * _KNOTS * _BEND * shrink * shrink
    return cdf, density


@kernel
def _solve(
    centres: Floats,
    scales: Floats,
    weights: Floats,
    table: Floats,
    probability: float,
    standard_quantile: float,
    quantiles: Floats,
) -> None:
    """The answer lies among the components' own quantiles. A Newton step that leaves that bracket bisects."""
    for row in range(len(quantiles)):
        low = math.inf
        high = -math.inf
        x = 0.0
        for m in range(len(weights)):
            own_quantile = centres[row, m] + standard_quantile * scales[row, m]
            low = min(low, own_quantile)
            high = max(high, own_quantile)
            x += weights[m] * own_quantile
        steps = _MOST_STEPS if low < high else 0
        for _ in range(steps):
            excess = -probability
            density = 0.0
            for m in range(len(weights)):
                inverse_scale = 1 / scales[row, m]
                z = (x - centres[row, m]) * inverse_scale
                if not abs(z) < _FARTHEST:
                    z = math.copysign(_FARTHEST, z)
                own_cdf, own_density = _cdf_and_density(table, z)
                excess += weights[m] * own_cdf
                density += weights[m] * own_density * inverse_scale
            if abs(excess) < _TOLERANCE * probability:
                break
            if excess > 0:
                high = x
            else:
                low = x
            x -= excess / density
            if not low < x < high:
                x = 0.5 * (low + high)
        quantiles[row] = x
