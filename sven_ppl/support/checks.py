"""Checks of arguments. Each names the argument and what it accepts."""

import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30}


def whole_number(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    if not (whole and least <= value <= most):
        allowed = f"at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
        raise ValueError(f"{name} must be a whole number, {allowed}; got {value!r}.")
    return int(value)


def number(name: str, value: Any, *, above: float = 0.0, below: float = math.inf) -> float:
    """A number strictly between two bounds."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if not (isinstance(value, numbers.Real) and above < float(value) < below):
        raise ValueError(f"{name} must be a number {between(above, below)}; got {value!r}.")
    return float(value)


def between(above: float, below: float) -> str:
    return f"above {above:g}" if below == math.inf else f"strictly between {above:g} and {below:g}"


def one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def seed_or_fresh(seed: Any) -> int:
    """The seed to record with a result: the user's, or for None a new one."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    return whole_number("seed", seed, least=0)


def byte_count(name: str, value: Any) -> int:
    """Bytes from a number, or from text such as "2GB" or "512MiB"."""
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\+?\d)?)\s*([kmgt]?|[kmg]i)b?\s*", str(value).lower())
    count = float(match[1]) * _UNITS[match[2]] if match else 0
    if count < 10**6:
        raise ValueError(
            f"{name} must be a size of at least 1 MB, such as '2GB' or 500_000_000; got {value!r}."
        )
    return int(count)
