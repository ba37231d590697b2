"""The user's X, y, covariates and weights, as a design and a response."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.data.alignment import align
from sven_ppl.data.coding import code
from sven_ppl.data.design import Design
from sven_ppl.data.frames import Levels
from sven_ppl.data.gram_source import GramSource
from sven_ppl.data.missing import POLICIES
from sven_ppl.data.names import THE_Y
from sven_ppl.data.reading import DEFAULT_MEMORY, read
from sven_ppl.data.response import Response
from sven_ppl.data.sharding import distribute
from sven_ppl.data.standardising import standardise
from sven_ppl.matrices.loading import load
from sven_ppl.support.checks import one_of
from sven_ppl.support.compiled import Floats
from sven_ppl.support.messages import InputError, Kind, Message, Notes


class Schema(NamedTuple):
    """What the columns are called and how they were coded, which new rows must follow."""

    labels: pd.Index
    levels: Levels
    markers: pd.DataFrame | None
    blocks: dict[str, slice]
    covariates: pd.Index
    covariate_levels: Levels
    missing: str
    mean_weight: float
    target: str


@dataclass(frozen=True, eq=False)
class Dataset:
    """Everything is for the rows in use."""

    schema: Schema
    design: Design
    response: Response
    covariates: Floats  #: coded, on the user's scale
    rows: pd.Index
    notes: list[Message]

    @property
    def gram_source(self) -> GramSource:
        return GramSource(
            entries=self.design,
            diagonal=self.design.diagonal,
            cross_y=self.response.cross_y,
            n=self.response.baseline.n,
            dof=self.response.baseline.dof,
        )


def prepare(
    X: Any,
    y: Any,
    *,
    covariates: Any = None,
    weights: Any = None,
    missing: str = "error",
    memory: int = DEFAULT_MEMORY,
    client: Any = None,
) -> Dataset:
    """Read, code, align and standardise. Only the first step sees the user's X."""
    one_of("missing", missing, POLICIES)
    notes = Notes()

    inputs = read(X, covariates, memory)
    features = code(inputs.X, memory, notes)
    aligned = align(features, y, inputs.covariates, weights, missing, notes)
    matrix = features.matrix if client is None else distribute(features, client)
    standardised = standardise(matrix, features.labels, aligned, missing, notes)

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
    )
    return Dataset(
        schema=schema,
        design=standardised.design,
        response=standardised.response,
        covariates=aligned.covariates.values[standardised.used],
        rows=aligned.rows[standardised.used],
        notes=list(notes),
    )


def with_response(dataset: Dataset, y: Floats) -> Dataset:
    """The very same design with another y, which has a finite value for each row in use."""
    y = np.asarray(load(y), np.float64)
    n = len(dataset.rows)
    if y.shape != (n,) or not np.isfinite(y).all():
        raise InputError(Kind.RESPONSE, THE_Y, f" must be a finite number for each of the {n:,} rows in use.")
    return replace(dataset, response=Response.of(dataset.design, y))
