"""The user's X, y, covariates, weights and random effects, as a design and a response."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sven_ppl.data.alignment import Beside, align
from sven_ppl.data.coding import code
from sven_ppl.data.design import Design
from sven_ppl.data.gram_source import GramSource
from sven_ppl.data.missing import POLICIES
from sven_ppl.data.names import THE_Y
from sven_ppl.data.random.building import covariance_of, require_few_rows, with_residual
from sven_ppl.data.random.covariance import Covariance
from sven_ppl.data.random.effects import Effects
from sven_ppl.data.random.whitened import RotatedColumns
from sven_ppl.data.reading import DEFAULT_MEMORY, read
from sven_ppl.data.response import Response
from sven_ppl.data.schema import Schema
from sven_ppl.data.sharding import distribute
from sven_ppl.data.standardising import standardise
from sven_ppl.matrices.loading import load
from sven_ppl.support.checks import one_of
from sven_ppl.support.compiled import Floats
from sven_ppl.support.messages import InputError, Kind, Message, Notes


@dataclass(frozen=True, eq=False)
class Dataset:
    """Everything is for the rows in use."""

    schema: Schema
    design: Design
    response: Response  #: of y less its offset
    y: Floats
    offset: Floats | float
    covariates: Floats  #: coded, on the user's scale
    rows: pd.Index
    notes: list[Message]
    random: Covariance | None
    memory: int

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
        return RotatedColumns(self.design, self.response, self.random, self.memory // 2)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "rotated"}


def prepare(
    X: Any,
    y: Any,
    *,
    covariates: Any = None,
    weights: Any = None,
    offset: Any = None,
    random: Any = None,
    missing: str = "error",
    memory: int = DEFAULT_MEMORY,
    client: Any = None,
) -> Dataset:
    """Read, code, align and standardise. Only the first step sees the user's X."""
    one_of("missing", missing, POLICIES)
    effects = Effects.of(random)
    notes = Notes()

    inputs = read(X, covariates, memory, effects.columns)
    features = code(inputs.X, memory, notes)
    beside = Beside(y, inputs.covariates, weights, offset, effects, inputs.taken)
    aligned = align(features, beside, missing, notes)
    require_few_rows(effects, int(aligned.usable.sum()))
    matrix = features.matrix if client is None else distribute(features, client)
    standardised = standardise(matrix, features.labels, aligned, missing, notes)
    used = standardised.used
    rows = aligned.rows[used]
    covariance = (
        covariance_of(effects, aligned.joined, standardised, rows, notes) if effects.by_name else None
    )

    schema = Schema(
        labels=features.labels,
        levels=features.levels,
        markers=features.markers,
        blocks=features.blocks,
        covariates=aligned.covariates.labels,
        covariate_levels=aligned.covariates.levels,
        missing=missing,
        mean_weight=standardised.mean_weight,
        target=aligned.target,
        has_offset=offset is not None,
    )
    return Dataset(
        schema=schema,
        design=standardised.design,
        response=standardised.response,
        y=aligned.y[used],
        offset=0.0 if offset is None else aligned.offset[used],
        covariates=aligned.covariates.values[used],
        rows=rows,
        notes=list(notes),
        random=covariance,
        memory=memory,
    )


def with_response(dataset: Dataset, y: Floats) -> Dataset:
    """The very same design with another y, which has a finite value for each row in use."""
    y = np.asarray(load(y), np.float64)
    n = len(dataset.rows)
    if y.shape != (n,) or not np.isfinite(y).all():
        raise InputError(Kind.RESPONSE, THE_Y, f" must be a finite number for each of the {n:,} rows in use.")
    response = Response.of(dataset.design, y - dataset.offset)
    random = dataset.random and with_residual(dataset.random, response.residual)
    return replace(dataset, response=response, y=y, random=random)
