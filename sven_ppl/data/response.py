"""A response, as the posterior sees it beside a design."""

from typing import NamedTuple

from sven_ppl.data.baseline import Baseline
from sven_ppl.support.compiled import Floats


class Response(NamedTuple):
    y: Floats
    baseline: Baseline  #: its regression on the intercept and the covariates
    residual: Floats  #: ỹ: what that regression leaves, at unit length
    cross_y: Floats  #: the paper's ζ = X'ỹ
