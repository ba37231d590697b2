"""Reading the prior and the likelihood from the trace of a NumPyro model."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import Distribution, MaskedDistribution
from scipy import sparse

from sven_ppl.model.custom_prior import is_continuous
from sven_ppl.model.likelihood import MarginalLinear
from sven_ppl.model.slabs import Slab
from sven_ppl.support.phrases import listing

_FORM = "The model must be: gamma ~ a prior; y ~ MarginalLinear(X, gamma, slab), with obs=y."
_FIXED = ("X", "covariates", "weights", "slab", "max_size")
_RANDOM_MODELS = 32

Fill = Callable[[tuple[int, ...]], Any]
_EMPTY: Fill = partial(np.zeros, dtype=np.int8)


class Declaration(NamedTuple):
    name: str  #: of the latent site
    gamma: Any  #: the value that it was given
    prior: Distribution
    likelihood: MarginalLinear
    y: Any


def sites_of(model: Callable[[], Any], substitute: Callable[[dict[str, Any]], Any]) -> dict[str, Any]:
    """The trace of one run, which the handlers of any enclosing model do not see."""
    with handlers.block():
        return handlers.trace(handlers.substitute(model, substitute_fn=substitute)).get_trace()


def read(model: Callable[[], Any], fill: Fill = _EMPTY) -> Declaration:
    """Run a model with a fixed value at its latent site, and check that it has the one form we solve."""
    latent: list[str] = []

    def fix(site: dict[str, Any]) -> Any:
        if site["type"] == "param":
            raise ValueError(f"The model has the parameter {site['name']!r}. Give it a fixed value. {_FORM}")
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise ValueError(f"The plate {site['name']!r} is subsampled. Leave out subsample_size. {_FORM}")
        if site["type"] != "sample":
            return None
        _check_site(site)
        if site["is_observed"]:
            return None
        latent.append(site["name"])
        if len(latent) > 1 or is_continuous(site["fn"]):
            raise ValueError(
                f"The model has another latent site beside the indicators: {listing(latent)}. The "
                "coefficients and σ are integrated out already, and the slab's parameters must be fixed; for "
                f"a Beta prior on w, use BetaBinomial(a, b).distribution(X). {_FORM}"
            )
        return fill(site["fn"].shape(site["kwargs"].get("sample_shape", ())))

    trace = sites_of(model, fix)
    observed = [site for site in trace.values() if site["type"] == "sample" and site["is_observed"]]
    if len(observed) != 1 or not latent:
        raise ValueError(f"The model has {len(latent)} latent and {len(observed)} observed sites. {_FORM}")
    gamma, likelihood = trace[latent[0]], observed[0]["fn"]
    if not np.array_equal(likelihood.gamma, gamma["value"]):
        raise ValueError(
            f"MarginalLinear must be given the site {latent[0]!r} unchanged. Put features that are always "
            f"included in covariates, and any other constraint into the prior's log_prob. {_FORM}"
        )
    return Declaration(latent[0], gamma["value"], gamma["fn"], likelihood, observed[0]["value"])


def _check_site(site: dict[str, Any]) -> None:
    name, distribution = site["name"], site["fn"]
    if site["scale"] is not None or isinstance(distribution, MaskedDistribution):
        raise ValueError(
            f"The site {name!r} is scaled or masked. Give MarginalLinear weights instead. {_FORM}"
        )
    if isinstance(distribution, MarginalLinear) and not site["is_observed"]:
        raise ValueError(f"The site {name!r} is not observed. {_FORM}")
    if not site["is_observed"] or type(distribution) is MarginalLinear:
        return
    if site["cond_indep_stack"] and isinstance(getattr(distribution, "base_dist", None), MarginalLinear):
        raise ValueError(f"The site {name!r} is inside a plate. Move it out: all of y is one event. {_FORM}")
    if type(distribution).__name__ == "Unit":
        raise ValueError(
            f"The site {name!r} is a factor. Put any penalty on gamma into its prior's log_prob. {_FORM}"
        )
    raise ValueError(f"The site {name!r} is observed under {type(distribution).__name__}. {_FORM}")


def read_foreign(model: Callable[[], Any]) -> Declaration:
    """`read`, for a function that might also use gamma where it should not."""
    try:
        first = read(model, partial(jnp.zeros, dtype=int))
    except TypeError as error:
        if "Distribution" not in str(error):
            raise
        raise ValueError(f"A site has no NumPyro distribution. Use prior.distribution(X). {_FORM}") from None
    # A new array may be a mere cast, or a change that shows in only a few models.
    for fill in _fills(1 if first.likelihood.gamma is first.gamma else _RANDOM_MODELS):
        other = read(model, fill)
        parts = {name: (getattr(first.likelihood, name), getattr(other.likelihood, name)) for name in _FIXED}
        for name, pair in (parts | {"y": (first.y, other.y)}).items():
            if not _same(*pair):
                raise ValueError(f"{name} depends on gamma, or is random. It must be fixed. {_FORM}")
    return first


def _fills(random: int) -> Iterator[Fill]:
    rng = np.random.default_rng(0)
    yield partial(jnp.ones, dtype=int)
    for _ in range(random):
        yield lambda shape: jnp.asarray(rng.integers(2, size=shape), int)


def _same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if isinstance(one, Slab):
        return type(one) is type(other) and _same(vars(one), vars(other))
    if isinstance(one, Mapping):
        return (
            isinstance(other, Mapping)
            and one.keys() == other.keys()
            and all(_same(one[key], other[key]) for key in one)
        )
    if sparse.issparse(one):
        a, b = one.tocsr(), other.tocsr()
        return a.shape == b.shape and all(_same(getattr(a, f), getattr(b, f)) for f in ("indices", "data"))
    if not (hasattr(one, "__array__") or isinstance(one, list | tuple | str | int | float | None)):
        return type(one) is type(other)  # a matrix of ours, which may be too large to read
    one, other = np.asarray(one), np.asarray(other)
    if one.shape != other.shape:
        return False
    if object in (one.dtype, other.dtype):  # pandas.NA cannot be compared
        return np.array_equal(one.astype(str), other.astype(str))
    return bool(((one == other) | (one != one)).all())
