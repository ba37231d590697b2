"""The user's X, y, covariates, weights and random effects, as a design and a response."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sven_ppl.data.check import Check
from sven_ppl.data.design import Design
from sven_ppl.data.families.regression import Regression
from sven_ppl.data.gram_source import GramSource
from sven_ppl.data.names import THE_Y
from sven_ppl.data.random.covariance import Covariance
from sven_ppl.data.random.whitened import KeptRotations, RotatedColumns
from sven_ppl.data.response import Response
from sven_ppl.data.schema import Schema, require_rows
from sven_ppl.data.summary.design import root_of
from sven_ppl.matrices.loading import load
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.messages import InputError, Kind, Message


@dataclass(frozen=True, eq=False)
class Dataset:
    """Everything is for the rows in use. Summary statistics have none, and an `LdDesign` for their design."""

    schema: Schema
    design: Design
    response: Response  #: of y less its offset
    y: Floats
    offset: Floats | float
    covariates: Floats  #: coded, on the user's scale
    rows: pd.Index
    notes: list[Message]
    random: Covariance | None
    rotations: KeptRotations
    #: Under a family that is not Gaussian. `response` is then a stand-in, or with random effects the working
    #: one.
    regression: Regression | None = None
    #: With both: what each feature adds to a model's score, and any θ, which is held.
    corrections: Floats | float = 0.0
    dispersion: float | None = None
    ld_check: Check | None = None

    def columns_and_y(self, features: Ints) -> tuple[Floats, Floats]:
        """Some of the paper's columns, as rows, and ỹ; or else vectors with the same products."""
        if not self.schema.summary:
            return self.design.projected(features), self.response.residual
        cross_y = self.response.cross_y[features]
        root = root_of(np.block([[self.design.gram_between(features), cross_y[:, None]], [cross_y, 1.0]]))
        return root[:-1], root[-1]

    @property
    def needs_laplace(self) -> bool:
        """Whether its exact score is the Laplace approximation, and not the closed form."""
        return self.regression is not None and self.random is None

    @property
    def gram_source(self) -> GramSource:
        """Without any random effects."""
        return GramSource(
            entries=self.design,
            diagonal=self.design.diagonal,
            cross_y=self.response.cross_y,
            n=self.response.baseline.n,
            dof=self.response.baseline.dof,
        )

    @cached_property
    def rotated(self) -> RotatedColumns:
        """The way to the Gram source at any share of the random effects."""
        assert self.random is not None
        return RotatedColumns(self.design, self.response, self.random, self.rotations)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "rotated"}


def with_response(dataset: Dataset, y: Floats) -> Dataset:
    """The very same design with another y, which has a finite value for each row in use."""
    require_rows(dataset.schema, "Another y")
    y = np.asarray(load(y), np.float64)
    n = len(dataset.rows)
    if y.shape != (n,) or not np.isfinite(y).all():
        raise InputError(Kind.RESPONSE, THE_Y, f" must be a finite number for each of the {n:,} rows in use.")
    if dataset.regression is not None:
        text = " can be changed only under the Gaussian family. Give MarginalLinear the data themselves."
        raise InputError(Kind.RESPONSE, THE_Y, text)
    response = Response.of(dataset.design, y - dataset.offset)
    random = dataset.random and dataset.random.with_residual(response.residual)
    return replace(dataset, response=response, y=y, random=random)
