"""A few numbers by which a saved fit knows its posterior again."""

import numpy as np

from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.support.compiled import Floats


def signature(model: SpikeSlab) -> list[float]:
    """Sums that are equal, up to rounding, only for the same posterior, however X is stored."""
    terms, opaque = model.terms, model.custom_prior

    def sums(values: Floats) -> list[float]:
        finite = np.where(values > -np.inf, values, 1.0)
        return [float(finite @ finite), float(finite @ ramp[: len(values)])]

    ramp = np.sqrt(np.arange(1.0, max(len(terms.bias), len(terms.size), 64) + 1))
    # A constant can sit in either of the size and bias terms, so it is moved to the first.
    shift = terms.bias.max() if terms.bias.max() > -np.inf else 0.0
    fields = [
        abs(terms.cross_y),
        terms.diagonal,
        terms.bias - shift,
        terms.size + shift * np.arange(len(terms.size)),
    ]
    if opaque is not None:
        rng = np.random.default_rng(0)
        toggles = np.where(rng.random((64, 3)) < 0.6, rng.integers(opaque.width, size=(64, 3)), -1)
        fields.append(opaque.of_changes(np.array(opaque.origin, np.int64), toggles))
    constants = terms.constants
    constants = [
        constants.half_nu,
        constants.logdet,
        constants.repulsion,
        float(np.log(constants.floor + terms.ridge.mean())),
    ]
    return constants + [value for field in fields for value in sums(field)]


def same_signature(first: list[float], second: list[float]) -> bool:
    # float32 inputs to NumPyro's own distributions are off by parts in ten million.
    return len(first) == len(second) and bool(np.allclose(first, second, rtol=1e-6, atol=1e-6))
