"""Coefficients on the user's scale, with their uncertainty."""

from typing import Any

import numpy as np
from scipy.special import stdtr

from sven_ppl.export.data_summary import DataSummary
from sven_ppl.posterior.mixture import Mixture
from sven_ppl.posterior.quantiles import t_quantiles
from sven_ppl.support.compiled import Floats, Ints


def baseline_coefficients(
    evidence: DataSummary, beta: Any, level: Any, covariates: Floats
) -> tuple[Any, Floats]:
    """The intercept and the covariates' coefficients, for one set of parameters or for rows of draws."""
    baseline = evidence.baseline
    slopes = (covariates - beta @ evidence.loadings.T) @ baseline.transform.T
    return level - beta @ (evidence.mean / evidence.scale) - slopes @ baseline.covariate_mean, slopes


def coefficient_spread(mixture: Mixture, places: Ints, level: float, given_included: bool) -> Floats:
    """For each place: the mean, standard deviation and equal-tailed interval of its coefficient."""
    beta, spread = mixture.beta.tocsc(), mixture.spread.tocsc()
    out = np.zeros((len(places), 4))
    for row, place in zip(out, places, strict=True):
        cells = slice(beta.indptr[place], beta.indptr[place + 1])
        models, centres = beta.indices[cells], beta.data[cells] / mixture.unit
        scales = np.maximum(mixture.sigma[models] / mixture.unit * np.sqrt(spread.data[cells]), 1e-150)
        included = min(1.0, mixture.weight[models].sum())
        if included > 0:
            weights, share = mixture.weight[models] / included, 1.0 if given_included else included
            mean = weights @ centres
            variance = weights @ (mixture.inflation * scales**2 + (centres - mean) ** 2)
            row[:2] = share * mean, np.sqrt(share * (variance + (1 - share) * mean**2))
            tail = (1 - level) / 2
            row[2] = _lower_quantile(centres, scales, weights, share, mixture.dof, tail)
            row[3] = 0.0 - _lower_quantile(-centres, scales, weights, share, mixture.dof, tail)
        if not given_included:
            row[0] = mixture.mean[place] / mixture.unit
    return out * mixture.unit / mixture.evidence.scale[places, None]


def _lower_quantile(
    centres: Floats, scales: Floats, weights: Floats, share: float, dof: int, tail: float
) -> float:
    """Of a mixture that has this share of the mass, with the rest at 0."""
    below_zero = share * (weights @ stdtr(dof, -centres / scales))
    if below_zero <= tail <= below_zero + 1 - share:
        return 0.0
    probability = (tail if tail < below_zero else tail - (1 - share)) / share
    return float(t_quantiles(centres[None], scales[None], weights, dof, probability)[0])
