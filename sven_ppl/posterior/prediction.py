"""The predictive distribution of new rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.data.new_rows import NewRows
from sven_ppl.data.schema import Schema
from sven_ppl.posterior.forecast import Block, Forecast
from sven_ppl.posterior.mixture import Mixture
from sven_ppl.posterior.random_effects import effects_of_new_rows
from sven_ppl.support.checks import one_of
from sven_ppl.support.compiled import Array, Floats


class Request(NamedTuple):
    """The arguments of `Posterior.predict` that describe the new rows."""

    X: Any
    noise: bool
    covariates: Any
    weights: Any
    offset: Any
    random: Any
    missing: str | None


class Predictor:
    def __init__(self, mixture: Mixture, schema: Schema, request: Request) -> None:
        policy = one_of("missing", request.missing, ("error", "mean", None)) or schema.missing
        data = mixture.data
        baseline = data.baseline
        self._mixture = mixture
        self._used = np.unique(mixture.slots.places)
        self._new = NewRows(
            request.X, schema, data.features[self._used], data.mean[self._used], policy == "mean"
        )
        self._covariates = baseline.coordinates(
            self._new.covariates(request.covariates, baseline.covariate_mean)
        )
        precisions = self._new.weights(request.weights)
        self._noise = 1 / precisions if request.noise else np.zeros(len(precisions))
        self._offset = self._new.offset(request.offset)
        self._effects = effects_of_new_rows(mixture, self._new, request.random)

    def table(self, interval: str | None, level: float, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        table = self._forecast(is_joint=False).table(interval, level, draws, rng)
        self._warn_of_uncalled()
        return table

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws by rows."""
        forecast = self._forecast(is_joint=True)
        parameters = forecast.parameters(count, rng)
        errors = 0.0 if self._effects is None else self._effects.joint_errors(parameters, rng)
        draws = forecast.draws(parameters, rng)
        draws += errors
        self._warn_of_uncalled()
        return draws

    def _warn_of_uncalled(self) -> None:
        mixture = self._mixture
        places = np.searchsorted(self._used, mixture.slots.places)
        effects: Array = np.bincount(places, mixture.mean_by_slot, len(self._used))
        self._new.warn_of_uncalled(abs(effects))

    def _forecast(self, is_joint: bool) -> Forecast:
        labels = self._new.rows.labels
        effects = self._effects
        if effects is None:
            return Forecast(self._mixture, labels, self._read, width=0)
        return Forecast(
            self._mixture,
            labels,
            lambda some: effects.added(self._read(some), some, not is_joint),
            effects.width,
        )

    def _read(self, some: slice) -> Block:
        """Without random effects."""
        data = self._mixture.data
        baseline = data.baseline
        used = self._used
        covariates = self._covariates[some]
        values = self._new.values(some)
        values -= data.mean[used]
        values /= data.scale[used]
        values -= covariates @ data.loadings[:, used]
        return Block(
            base=self._offset[some] + baseline.y_mean + covariates @ baseline.y_loadings,
            shift=np.zeros((1, len(values))),
            features=values.T[np.searchsorted(used, self._mixture.slots.places)],
            fixed=np.column_stack([np.full(len(values), baseline.n**-0.5), covariates])[None],
            noise=self._noise[None, some],
        )
