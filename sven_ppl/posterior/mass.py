"""The share of the posterior that a search's models hold, from enumeration or from a sampler's draws."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from sven_ppl.export.models import WeightedModels
from sven_ppl.support.batch_means import standard_errors
from sven_ppl.support.compiled import Array, Floats, Ints


class Share(NamedTuple):
    value: float
    error: float


def exact_share(held: WeightedModels, log_total: float) -> Share:
    return Share(min(1.0, float(np.exp(logsumexp(held.log_posterior) - log_total))), 0.0)


def sampled_share(held: WeightedModels, sampled: WeightedModels, draws: Ints) -> Share:
    """The fraction of draws that are among the held models. `draws` numbers the sampled ones."""
    members = set(held.tuples())
    hits = np.array([model in members for model in sampled.tuples()])[draws]
    # Draws that all miss, or all hit, show no spread, yet resolve no less than one independent draw does.
    floor = 1 / (1 + _effective_count(sampled.log_posterior[draws]))
    return Share(float(hits.mean()), min(0.5, max(_error_of_mean(hits), floor)))


def missed_share(log_posterior: Floats, draws: Ints) -> float:
    """The posterior mass of known models that the chains should often have drawn, and never did.

    How often the later draws return to the models of the earlier ones gives the normalising constant.
    """
    half = draws.shape[1] // 2
    earlier = np.unique(draws[:, :half])
    returns = np.isin(draws[:, half:], earlier)
    if returns.sum() < 50:
        return 0.0
    log_total = logsumexp(log_posterior[earlier]) - np.log(returns.mean())
    shares = np.exp(np.minimum(np.delete(log_posterior, draws.ravel()) - log_total, 50))
    missed = shares[shares * draws.size > 20].sum()
    return float(missed / (1 + missed))


def _error_of_mean(values: Array) -> float:
    """For chains by draws."""
    return float(standard_errors(values[:, :, None].astype(np.float64), np.ones(values.shape[1]))[0])


def _effective_count(values: Floats) -> float:
    if np.ptp(values) < 1e-7:
        return values.size
    return min(values.size, float(values.var()) / _error_of_mean(values) ** 2)
