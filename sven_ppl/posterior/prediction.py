"""The predictive distribution of new rows, a block of rows at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sven_ppl.data.dataset import Schema
from sven_ppl.data.new_rows import NewRows
from sven_ppl.posterior.mixture import Mixture, Parameters
from sven_ppl.posterior.quantiles import t_quantiles
from sven_ppl.support.compiled import Floats
from sven_ppl.support.messages import warn
from sven_ppl.support.threads import spans

INTERVALS = ("z", "mc", "exact", None)
_READ_CELLS, _WORK_CELLS = 2**24, 2**21


class Block(NamedTuple):
    """Some rows, in the coordinates of the fit."""

    features: Floats  #: places by rows: standardised, with the covariates projected out
    covariates: Floats  #: rows by orthonormal covariates
    noise: Floats  #: the variance of a new response about its mean, over σ²


class Predictor:
    def __init__(
        self,
        mixture: Mixture,
        schema: Schema,
        X: Any,
        covariates: Any,
        weights: Any,
        impute: bool,
        noise: bool,
    ) -> None:
        self._mixture, self._evidence = mixture, mixture.data
        evidence, baseline, used = mixture.data, mixture.data.baseline, mixture.used
        self._new = NewRows(X, schema, evidence.features[used], evidence.mean[used], impute)
        self._covariates = baseline.coordinates(self._new.covariates(covariates, baseline.covariate_mean))
        self._noise = noise / self._new.weights(weights)
        self.index = self._new.rows.labels

    def blocks(self, width: int) -> Iterator[Block]:
        """So few rows at a time that `width` numbers for each are small."""
        evidence, used = self._evidence, self._mixture.used
        for outer in spans(self._new.count, _READ_CELLS // max(1, len(used))):
            values = self._new.values(outer)
            for part in spans(len(values), _WORK_CELLS // max(1, width, len(evidence.features))):
                covariates = self._covariates[outer][part]
                features = np.zeros((len(evidence.features), len(covariates)))
                standard = (values[part] - evidence.mean[used]) / evidence.scale[used]
                features[used] = (standard - covariates @ evidence.loadings[:, used]).T
                yield Block(features, covariates, self._noise[outer][part])

    def table(self, interval: str | None, level: float, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        mixture, tail = self._mixture, (1 - level) / 2
        parameters = self._parameters(draws, rng) if interval == "mc" else None
        columns = ["mean"] if interval is None else ["mean", "sd", "lower", "upper"]
        width = 1 if interval is None else max(len(mixture.weight), draws if interval == "mc" else 1)
        parts, doubt = [np.empty((0, len(columns)))], ""
        for block in self.blocks(width):
            offset = self._evidence.baseline.y_mean + block.covariates @ self._evidence.baseline.y_loadings
            mean = offset + mixture.mean @ block.features
            if interval is None:
                parts.append(mean[:, None])
                continue
            centres = (mixture.beta @ block.features).T
            sd = self._deviation(block, centres)
            if interval == "z":
                lower, upper = mean + ndtri(tail) * sd, mean - ndtri(tail) * sd
                doubt = doubt or self._doubt(block, centres, sd)
            elif parameters is not None:
                lower, upper = np.quantile(responses(block, parameters, rng), [tail, 1 - tail], axis=1)
            else:
                lower, upper = offset + self._limits(block, centres, tail)
            parts.append(np.column_stack([mean, sd, lower, upper]))
        if doubt:
            warn(f"{doubt} Use interval='exact'.")
        return pd.DataFrame(np.vstack(parts), index=self.index, columns=columns)

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        parameters = self._parameters(count, rng)
        parts = [responses(block, parameters, rng).T for block in self.blocks(count)]
        return np.hstack([np.empty((count, 0)), *parts])

    def _parameters(self, count: int, rng: np.random.Generator) -> Parameters:
        weight = self._mixture.weight
        return self._mixture.draw(rng.choice(len(weight), count, p=weight / weight.sum()), rng)

    def _common_variance(self, block: Block) -> Floats:
        """Over σ²: that of the noise, the intercept and the covariates, which no model changes."""
        return block.noise + 1 / self._evidence.baseline.n + (block.covariates**2).sum(axis=1)

    def _deviation(self, block: Block, centres: Floats) -> Floats:
        mixture = self._mixture
        leverage = np.einsum("jr,jr->r", block.features, mixture.covariance_within @ block.features)
        common = mixture.weight @ (mixture.sigma / mixture.unit) ** 2 * self._common_variance(block)
        within = common + np.maximum(leverage, 0)
        between = ((centres - (centres @ mixture.weight)[:, None]) / mixture.unit) ** 2 @ mixture.weight
        return mixture.unit * np.sqrt(mixture.t_variance * within + between)

    def _doubt(self, block: Block, centres: Floats, sd: Floats) -> str:
        """Why mean ± z · sd misleads here, if it does. Only the widest row is examined."""
        mixture, i = self._mixture, int(sd.argmax())
        if mixture.dof <= 2:
            return "With two degrees of freedom, sd and the z interval are infinite."
        if sd[i] < 2 * mixture.weight @ mixture.sigma:
            return ""
        row = Block(block.features[:, [i]], block.covariates[[i]], block.noise[[i]])
        excess = -2 * ndtri(0.025) * sd[i] / np.ptp(self._limits(row, centres[[i]], 0.025))
        if excess < 2:
            return ""
        return (
            f"Some z intervals are far too wide, one by a factor of {excess:.1f}: improbable models inflate "
            "sd, as when columns that were identical in the training rows differ in a new one."
        )

    def _limits(self, block: Block, centres: Floats, tail: float) -> Floats:
        mix = centres, self._scales(block), self._mixture.weight, self._mixture.dof
        return np.array([t_quantiles(*mix, probability) for probability in (tail, 1 - tail)])

    def _scales(self, block: Block) -> Floats:
        """Rows by models: the scale of each model's t distribution."""
        mixture, count = self._mixture, len(block.noise)
        variances = np.tile(self._common_variance(block), (len(mixture.weight), 1))
        for group in mixture.groups():
            roots = mixture.stacked_roots(group)
            for part in spans(count, _WORK_CELLS // roots.shape[0]):
                rotated = (roots @ block.features[:, part]).reshape(*group.places.shape, -1)
                variances[group.numbers, part] += np.einsum("mkr,mkr->mr", rotated, rotated)
        return (mixture.sigma[:, None] * np.sqrt(variances)).T


def mean_responses(block: Block, parameters: Parameters) -> Floats:
    """Rows by draws."""
    return (
        parameters.mean_response
        + block.covariates @ parameters.basis_coefficients.T
        + (parameters.beta @ block.features).T
    )


def responses(block: Block, parameters: Parameters, rng: np.random.Generator) -> Floats:
    means = mean_responses(block, parameters)
    return means + np.outer(np.sqrt(block.noise), parameters.sigma) * rng.standard_normal(means.shape)
