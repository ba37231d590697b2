"""The predictive distribution of new rows, a block of rows at a time.

Given a model, a new response has a Student t distribution. Over the models it is a mixture of those.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sven_ppl.data.dataset import Schema
from sven_ppl.data.new_rows import NewRows
from sven_ppl.posterior.mixture import Mixture, Parameters
from sven_ppl.posterior.quantiles import t_quantiles
from sven_ppl.support.checks import one_of
from sven_ppl.support.compiled import Floats
from sven_ppl.support.messages import Argument, Kind, Message, warn
from sven_ppl.support.threads import spans

INTERVALS = ("z", "mc", "exact", None)

#: New rows are read this many cells at a time (128 MB), as each reading has a cost of its own.
_READ_CELLS = 2**24
#: They are worked on in smaller blocks (16 MB), as several arrays of that size are alive at once.
_WORK_CELLS = 2**21
#: A z interval misleads when it is this many times as wide as the exact one, both at 95%.
_TOO_WIDE = 2
_CHECKED_TAIL = 0.025


class Block(NamedTuple):
    """Some rows, in the coordinates of the fit."""

    features: Floats  #: places by rows: standardised, with the covariates projected out
    covariates: Floats  #: rows by orthonormal covariates
    noise: Floats  #: the variance of a new response about its mean, over σ²

    def row(self, i: int) -> "Block":
        return Block(features=self.features[:, [i]], covariates=self.covariates[[i]], noise=self.noise[[i]])


class Predictor:
    """Some new rows, and what a mixture predicts for them. The options are those of `Posterior.predict`."""

    def __init__(
        self,
        mixture: Mixture,
        schema: Schema,
        X_new: Any,
        *,
        noise: bool,
        covariates: Any,
        weights: Any,
        missing: str | None,
    ) -> None:
        policy = one_of("missing", missing, ("error", "mean", None)) or schema.missing
        data = mixture.data
        baseline = data.baseline
        self._mixture = mixture
        self._new = NewRows(
            X_new, schema, data.features[mixture.used], data.mean[mixture.used], policy == "mean"
        )
        self._covariates = baseline.coordinates(self._new.covariates(covariates, baseline.covariate_mean))
        precisions = self._new.weights(weights)
        self._noise = 1 / precisions if noise else np.zeros(len(precisions))

    def table(self, interval: str | None, level: float, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        """The mean of each row and, for one of `INTERVALS`, its sd and limits."""
        if interval is None:
            means = [self._mean(block)[:, None] for block in self._blocks(width=1)]
            return self._labelled(means, ["mean"])
        tail = (1 - level) / 2
        if interval == "z":
            parts = self._normal_intervals(tail)
        elif interval == "mc":
            parts = self._simulated_intervals(tail, draws, rng)
        else:
            parts = self._exact_intervals(tail)
        return self._labelled(parts, ["mean", "sd", "lower", "upper"])

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws by rows. All rows share the parameters of a draw."""
        parameters = self._parameters(count, rng)
        parts = [_responses(block, parameters, rng).T for block in self._blocks(width=count)]
        return np.hstack([np.empty((count, 0)), *parts])

    def _normal_intervals(self, tail: float) -> list[Floats]:
        parts = []
        doubt = None
        for block in self._blocks(width=len(self._mixture.weight)):
            centres = self._centres(block)
            mean = self._mean(block)
            sd = self._sd(block, centres)
            half_width = -ndtri(tail) * sd
            parts.append(np.column_stack([mean, sd, mean - half_width, mean + half_width]))
            if doubt is None:
                doubt = self._doubt_of_normal(block, centres, sd)
        if doubt is not None:
            warn(Message(Kind.PREDICTION, doubt, " Use ", Argument("interval", "exact"), "."))
        return parts

    def _simulated_intervals(self, tail: float, draws: int, rng: np.random.Generator) -> list[Floats]:
        parameters = self._parameters(draws, rng)
        parts = []
        for block in self._blocks(width=max(len(self._mixture.weight), draws)):
            sd = self._sd(block, self._centres(block))
            lower, upper = np.quantile(_responses(block, parameters, rng), [tail, 1 - tail], axis=1)
            parts.append(np.column_stack([self._mean(block), sd, lower, upper]))
        return parts

    def _exact_intervals(self, tail: float) -> list[Floats]:
        parts = []
        for block in self._blocks(width=len(self._mixture.weight)):
            centres = self._centres(block)
            lower, upper = self._baseline_mean(block) + self._limits(block, centres, tail)
            parts.append(np.column_stack([self._mean(block), self._sd(block, centres), lower, upper]))
        return parts

    def _labelled(self, parts: list[Floats], columns: list[str]) -> pd.DataFrame:
        values = np.vstack([np.empty((0, len(columns))), *parts])
        return pd.DataFrame(values, index=self._new.rows.labels, columns=columns)

    def _blocks(self, width: int) -> Iterator[Block]:
        """So few rows at a time that `width` numbers for each are small."""
        data = self._mixture.data
        used = self._mixture.used
        rows_to_read = _READ_CELLS // max(1, len(used))
        rows_to_work_on = _WORK_CELLS // max(1, width, len(data.features))
        for read in spans(self._new.count, rows_to_read):
            values = self._new.values(read)
            for part in spans(len(values), rows_to_work_on):
                covariates = self._covariates[read][part]
                standardised = (values[part] - data.mean[used]) / data.scale[used]
                features = np.zeros((len(data.features), len(covariates)))
                features[used] = (standardised - covariates @ data.loadings[:, used]).T
                yield Block(features=features, covariates=covariates, noise=self._noise[read][part])

    def _parameters(self, count: int, rng: np.random.Generator) -> Parameters:
        weight = self._mixture.weight
        models = rng.choice(len(weight), count, p=weight / weight.sum())
        return self._mixture.draw(models, rng)

    def _baseline_mean(self, block: Block) -> Floats:
        """What the intercept and the covariates predict, which no model changes."""
        baseline = self._mixture.data.baseline
        return baseline.y_mean + block.covariates @ baseline.y_loadings

    def _baseline_variance(self, block: Block) -> Floats:
        """Over σ²: that of the noise, the intercept and the covariates, which no model changes."""
        return block.noise + 1 / self._mixture.data.baseline.n + (block.covariates**2).sum(axis=1)

    def _mean(self, block: Block) -> Floats:
        return self._baseline_mean(block) + self._mixture.mean @ block.features

    def _centres(self, block: Block) -> Floats:
        """Rows by models: what each model adds to the baseline's mean."""
        return (self._mixture.beta @ block.features).T

    def _scales(self, block: Block) -> Floats:
        """Rows by models: the scale of each model's t distribution."""
        mixture = self._mixture
        variances = np.tile(self._baseline_variance(block), (len(mixture.weight), 1))
        for group in mixture.groups():
            roots = mixture.stacked_roots(group)
            for part in spans(len(block.noise), _WORK_CELLS // roots.shape[0]):
                whitened = (roots @ block.features[:, part]).reshape(*group.places.shape, -1)
                variances[group.numbers, part] += np.einsum("mkr,mkr->mr", whitened, whitened)
        return (mixture.sigma[:, None] * np.sqrt(variances)).T

    def _sd(self, block: Block, centres: Floats) -> Floats:
        """By the law of total variance: within models, and between them."""
        mixture = self._mixture
        mean_square_sigma = mixture.weight @ (mixture.sigma / mixture.unit) ** 2
        from_coefficients = np.einsum("jr,jr->r", block.features, mixture.covariance_within @ block.features)
        within = mean_square_sigma * self._baseline_variance(block) + np.maximum(from_coefficients, 0)
        mean_centre = centres @ mixture.weight
        between = ((centres - mean_centre[:, None]) / mixture.unit) ** 2 @ mixture.weight
        return mixture.unit * np.sqrt(mixture.t_variance * within + between)

    def _limits(self, block: Block, centres: Floats, tail: float) -> Floats:
        """The lower and the upper quantile of each row's mixture, less the baseline's mean."""
        mixture = self._mixture
        scales = self._scales(block)
        lower = t_quantiles(centres, scales, mixture.weight, mixture.dof, tail)
        upper = t_quantiles(centres, scales, mixture.weight, mixture.dof, 1 - tail)
        return np.array([lower, upper])

    def _doubt_of_normal(self, block: Block, centres: Floats, sd: Floats) -> str | None:
        """Why mean ± z · sd misleads here, if it does. Only the widest row is examined."""
        mixture = self._mixture
        if mixture.dof <= 2:
            return "With two degrees of freedom, sd and the z interval are infinite."
        widest = int(sd.argmax())
        if sd[widest] < _TOO_WIDE * mixture.weight @ mixture.sigma:  # the noise alone is not much narrower
            return None
        normal_width = -2 * ndtri(_CHECKED_TAIL) * sd[widest]
        exact_width = np.ptp(self._limits(block.row(widest), centres[[widest]], _CHECKED_TAIL))
        factor = normal_width / exact_width
        if factor < _TOO_WIDE:
            return None
        return (
            f"Some z intervals are far too wide, one by a factor of {factor:.1f}: improbable models inflate "
            "sd, as when columns that were identical in the training rows differ in a new one."
        )


def mean_responses(block: Block, parameters: Parameters) -> Floats:
    """Rows by draws."""
    baseline = parameters.mean_response + block.covariates @ parameters.basis_coefficients.T
    return baseline + (parameters.beta @ block.features).T


def _responses(block: Block, parameters: Parameters, rng: np.random.Generator) -> Floats:
    means = mean_responses(block, parameters)
    return means + np.outer(np.sqrt(block.noise), parameters.sigma) * rng.standard_normal(means.shape)
