"""All that a formula may call."""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sven_ppl.support.compiled import Floats

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}

#: Of one value at a time.
FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "I": np.positive,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
}

FACTOR = ("C", "factor")
CURVE = "s"
#: No option of a transform is larger. A polynomial or a spline of more columns is better given as s(x).
LARGEST_OPTION = 20


class Remembering(NamedTuple):
    """A transform of formulaic's that keeps something of the training rows, for the new ones."""

    name: str
    options: tuple[str, ...] = ()  #: whole numbers, in the order in which they may follow the input
    fixed: tuple[tuple[str, Any], ...] = ()

    def __call__(self, x: Floats, options: dict[str, int], state: dict[str, Any]) -> Floats:
        """A row for each column. An empty `state` is filled."""
        from formulaic import transforms  # slow to import

        made = getattr(transforms, self.name)(x, **options, **dict(self.fixed), _state=state)
        if isinstance(made, dict):
            return np.array(list(made.values()), np.float64)
        return np.atleast_2d(np.asarray(made, np.float64).T)


REMEMBERING = {
    "center": Remembering("center"),
    "scale": Remembering("scale"),
    "standardize": Remembering("scale", fixed=(("ddof", 0),)),
    "poly": Remembering("poly", ("degree",)),
    "bs": Remembering("basis_spline", ("df", "degree"), (("extrapolation", "extend"),)),
}

NAMES = [*FUNCTIONS, *REMEMBERING, *FACTOR, CURVE]
