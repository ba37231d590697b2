"""Quantiles of mixtures of Student t distributions that share their degrees of freedom."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from sven_ppl.support.compiled import Floats, inlined, kernel

_KNOTS, _BEND = 4096, 3.0


@lru_cache(maxsize=8)
def _tail_table(dof: int) -> Floats:
    """P(T > x) and its slope, at knots equally spaced in x / (x + bend). Cubics through them err by 1e-13."""
    u = np.arange(_KNOTS) / _KNOTS
    x = _BEND * u / (1 - u)
    density = np.exp(-special.betaln(0.5, dof / 2) - (dof + 1) / 2 * np.log1p(x * x / dof)) / math.sqrt(dof)
    table = np.zeros((_KNOTS + 2, 2))
    table[:_KNOTS] = np.column_stack([special.stdtr(dof, -x), -density * _BEND / (1 - u) ** 2 / _KNOTS])
    return table


def t_quantiles(centres: Floats, scales: Floats, weights: Floats, dof: int, probability: float) -> Floats:
    """One quantile for each row of components. The weights sum to 1."""
    if probability > 0.5:  # the lower tail keeps its relative precision
        return -t_quantiles(-centres, scales, weights, dof, 1 - probability)
    out = np.empty(len(centres))
    arrays = (np.ascontiguousarray(array, np.float64) for array in (centres, scales, weights))
    _solve(*arrays, _tail_table(dof), float(probability), float(special.stdtrit(dof, probability)), out)
    return out


@inlined
def _cdf_and_density(table: Floats, z: float) -> tuple[float, float]:
    shrink = 1 / (abs(z) + _BEND)
    where = abs(z) * shrink * _KNOTS
    knot = int(where)
    f, step = where - knot, table[knot + 1, 0] - table[knot, 0]
    linear = table[knot, 1]
    square = 3 * step - 2 * linear - table[knot + 1, 1]
    cube = linear + table[knot + 1, 1] - 2 * step
    tail = table[knot, 0] + f * (linear + f * (square + f * cube))
    slope = linear + f * (2 * square + 3 * f * cube)
    return tail if z < 0 else 1 - tail, -slope * _KNOTS * _BEND * shrink * shrink


@kernel
def _solve(
    centres: Floats,
    scales: Floats,
    weights: Floats,
    table: Floats,
    probability: float,
    single: float,
    out: Floats,
) -> None:
    """Newton's method, kept between the smallest and the largest of the components' own quantiles."""
    for row in range(len(out)):
        low, high, x = math.inf, -math.inf, 0.0
        for m in range(len(weights)):
            own = centres[row, m] + single * scales[row, m]
            low, high, x = min(low, own), max(high, own), x + weights[m] * own
        for _ in range(200 if low < high else 0):
            excess, density = -probability, 0.0
            for m in range(len(weights)):
                inverse = 1 / scales[row, m]
                z = (x - centres[row, m]) * inverse
                cdf, pdf = _cdf_and_density(table, z if abs(z) < 1e300 else math.copysign(1e300, z))
                excess, density = excess + weights[m] * cdf, density + weights[m] * pdf * inverse
            if abs(excess) < 1e-10 * probability:
                break
            low, high = (low, x) if excess > 0 else (x, high)
            x -= excess / density
            if not low < x < high:
                x = 0.5 * (low + high)
        out[row] = x
