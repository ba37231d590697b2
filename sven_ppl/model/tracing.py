"""Reading the prior and the likelihood from the trace of a NumPyro model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpyro import handlers
from numpyro.distributions import Distribution

from sven_ppl.model.likelihood import MarginalLinear
from sven_ppl.support.messages import listing

_FORM = "The model must be: gamma ~ a prior; y ~ MarginalLinear(X, gamma, slab), with obs=y."


class Declaration(NamedTuple):
    prior: Distribution
    likelihood: MarginalLinear
    y: Any


def read(model: Callable[[], Any], pattern: int = 0) -> Declaration:
    """Run a model with a fixed value at its latent site, and check that it has the one form we solve."""
    latent: list[str] = []

    def fix(site: dict[str, Any]) -> Any:
        if site["type"] == "param":
            raise ValueError(f"The model has the parameter {site['name']!r}. Give it a fixed value. {_FORM}")
        if site["type"] != "sample" or site["is_observed"]:
            return None
        if isinstance(site["fn"], MarginalLinear):
            raise ValueError(f"The site {site['name']!r} is not observed. {_FORM}")
        latent.append(site["name"])
        if len(latent) > 1 or not getattr(site["fn"].support, "is_discrete", True):
            raise ValueError(
                f"The model has another latent site beside the indicators: {listing(latent)}. The "
                "coefficients and σ are integrated out already; for a Beta prior on w, use "
                f"BetaBinomial(a, b).distribution(X). {_FORM}"
            )
        gamma = np.zeros(site["fn"].shape(site["kwargs"].get("sample_shape", ())), np.int32)
        gamma.ravel()[: 3 * pattern : 3] = 1
        return gamma

    trace = handlers.trace(handlers.substitute(model, substitute_fn=fix)).get_trace()
    sites = [site for site in trace.values() if site["type"] == "sample"]
    observed = [site for site in sites if site["is_observed"]]
    for site in sites:
        if site["scale"] is not None or type(site["fn"]).__name__ == "MaskedDistribution":
            raise ValueError(f"The site {site['name']!r} is scaled, masked or subsampled. {_FORM}")
    others = [site["name"] for site in observed if not isinstance(site["fn"], MarginalLinear)]
    if others:
        raise ValueError(
            f"The site {listing(others)} is a factor, is inside a plate, or is observed under something other "
            f"than MarginalLinear. Put any penalty on gamma into its prior's log_prob. {_FORM}"
        )
    if len(observed) != 1 or not latent:
        raise ValueError(f"The model has {len(latent)} latent and {len(observed)} observed sites. {_FORM}")
    gamma, likelihood = trace[latent[0]], observed[0]["fn"]
    if not np.array_equal(likelihood.gamma, gamma["value"]):
        raise ValueError(f"MarginalLinear must be given the site {latent[0]!r} unchanged. {_FORM}")
    return Declaration(gamma["fn"], likelihood, observed[0]["value"])


def read_foreign(model: Callable[[], Any]) -> Declaration:
    """`read`, for a function that might also use gamma where it should not."""
    try:
        first, second = read(model), read(model, pattern=2)
    except TypeError as error:
        if "Distribution" not in str(error):
            raise
        raise ValueError(f"A site has no NumPyro distribution. Use prior.distribution(X). {_FORM}") from None
    a, b = first.likelihood, second.likelihood
    parts = {"X": (a.X, b.X), "covariates": (a.covariates, b.covariates), "weights": (a.weights, b.weights)}
    parts |= {"y": (first.y, second.y), "slab": (repr(a.slab), repr(b.slab))}
    for name, (one, other) in parts.items():
        if not _same(one, other):
            raise ValueError(f"{name} depends on gamma, or is random. It must be fixed. {_FORM}")
    return first


def _same(one: Any, other: Any) -> bool:
    if one is other or not hasattr(one, "__array__"):
        return not isinstance(one, str) or one == other
    one, other = np.asarray(one), np.asarray(other)
    return one.shape == other.shape and bool(((one == other) | (one != one)).all())
