"""What the columns are called and how they were coded, which new rows must follow."""

from typing import NamedTuple

import pandas as pd

from sven_ppl.data.families.kinds import GAUSSIAN
from sven_ppl.data.frames import Levels
from sven_ppl.io.missing_codes import Codes


class Schema(NamedTuple):
    labels: pd.Index
    levels: Levels
    markers: pd.DataFrame | None
    blocks: dict[str, slice]
    covariates: pd.Index
    covariate_levels: Levels
    missing: str
    mean_weight: float
    target: str
    has_offset: bool = False
    na_values: Codes = ()
    family: str = GAUSSIAN

    @classmethod
    def of_features(
        cls, labels: pd.Index, levels: Levels, markers: pd.DataFrame | None, blocks: dict[str, slice]
    ) -> "Schema":
        """Of columns that have no response and no covariates."""
        return cls(labels, levels, markers, blocks, pd.RangeIndex(0), {}, "error", 1.0, target="")
