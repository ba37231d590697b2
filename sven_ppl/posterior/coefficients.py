"""Coefficients on the user's scale, with their uncertainty."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from sven_ppl.export.data_summary import DataSummary
from sven_ppl.export.record import FitRecord
from sven_ppl.posterior.mixture import Mixture
from sven_ppl.posterior.quantiles import t_quantiles
from sven_ppl.support.compiled import Floats, Ints

#: The scale of a coefficient that a singular model leaves without variance. Its square is still above 0.
_LEAST_SCALE = 1e-150


class BaselineCoefficients(NamedTuple):
    intercept: Any  #: a number, or one for each draw
    covariates: Floats


class _Marginal(NamedTuple):
    """The posterior of one coefficient: a mixture of t distributions with mass `share`, and the rest at 0."""

    centres: Floats
    scales: Floats
    weights: Floats  #: they sum to 1
    dof: int
    share: float

    def lower_quantile(self, tail: float) -> float:
        below_zero = self.share * (self.weights @ stdtr(self.dof, -self.centres / self.scales))
        if below_zero <= tail <= below_zero + 1 - self.share:
            return 0.0
        mass_below = tail if tail < below_zero else tail - (1 - self.share)
        probability = mass_below / self.share
        quantiles = t_quantiles(self.centres[None], self.scales[None], self.weights, self.dof, probability)
        return float(quantiles[0])

    def upper_quantile(self, tail: float) -> float:
        mirrored = self._replace(centres=-self.centres)
        return 0.0 - mirrored.lower_quantile(tail)  # a bare minus would turn 0 into -0


def mean_coefficients(record: FitRecord, mixture: Mixture) -> pd.Series:
    values = np.zeros(len(record.inclusion))
    values[record.data.features] = mixture.mean / record.data.scale
    return pd.Series(values, record.schema.labels, name="coef")


def baseline_coefficients(data: DataSummary, beta: Any, fixed_changes: Floats) -> BaselineCoefficients:
    """From the fields of `mixture.Parameters`: for one set of parameters, or for rows of draws."""
    baseline = data.baseline
    mean_response = baseline.y_mean + fixed_changes[..., 0] / np.sqrt(baseline.n)
    basis_coefficients = baseline.y_loadings + fixed_changes[..., 1:]
    slopes = (basis_coefficients - beta @ data.loadings.T) @ baseline.transform.T
    intercept = mean_response - beta @ (data.mean / data.scale) - slopes @ baseline.covariate_mean
    return BaselineCoefficients(intercept=intercept, covariates=slopes)


def mean_baseline_coefficients(mixture: Mixture) -> BaselineCoefficients:
    return baseline_coefficients(mixture.data, mixture.mean, mixture.mean_fixed_changes)


def coefficient_intervals(
    record: FitRecord, mixture: Mixture, features: Ints, level: float, given_included: bool
) -> pd.DataFrame:
    """The mean, standard deviation and equal-tailed interval of each feature's coefficient."""
    table = np.zeros((len(features), 4))
    used = np.isin(features, record.data.features)
    table[used] = _intervals_by_place(mixture, record.data.places(features[used]), level, given_included)
    if given_included:
        in_no_model = table[:, 1] == 0
        table[in_no_model] = np.nan
    return pd.DataFrame(table, record.schema.labels[features], ["mean", "sd", "lower", "upper"])


def _intervals_by_place(mixture: Mixture, places: Ints, level: float, given_included: bool) -> Floats:
    beta = mixture.beta.tocsc()
    beta_variance = mixture.beta_variance.tocsc()
    tail = (1 - level) / 2
    table = np.zeros((len(places), 4))
    for row, place in zip(table, places, strict=True):
        cells = slice(beta.indptr[place], beta.indptr[place + 1])
        models = beta.indices[cells]
        included = min(1.0, mixture.weight[models].sum())
        if included > 0:
            scales = mixture.sigma[models] / mixture.unit * np.sqrt(beta_variance.data[cells])
            marginal = _Marginal(
                centres=beta.data[cells] / mixture.unit,
                scales=np.maximum(scales, _LEAST_SCALE),
                weights=mixture.weight[models] / included,
                dof=mixture.dof,
                share=1.0 if given_included else included,
            )
            mean, sd = _mean_and_sd(marginal, mixture.t_variance)
            row[:] = mean, sd, marginal.lower_quantile(tail), marginal.upper_quantile(tail)
        if not given_included:  # after enumeration, this mean is known better than from the listed models
            row[0] = mixture.mean[place] / mixture.unit
    return table * mixture.unit / mixture.data.scale[places, None]


def _mean_and_sd(marginal: _Marginal, t_variance: float) -> tuple[float, float]:
    mean_if_included = float(marginal.weights @ marginal.centres)
    squares = t_variance * marginal.scales**2 + (marginal.centres - mean_if_included) ** 2
    variance_if_included = marginal.weights @ squares
    variance = marginal.share * (variance_if_included + (1 - marginal.share) * mean_if_included**2)
    return marginal.share * mean_if_included, float(np.sqrt(variance))
