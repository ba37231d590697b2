"""The model that every backend takes."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any, Self

import numpy as np
import numpyro
import pandas as pd

from sven_ppl.data.dataset import Dataset, prepare
from sven_ppl.data.source import DEFAULT_MEMORY
from sven_ppl.model import tracing
from sven_ppl.model.custom_prior import CustomPrior, as_prior, over_features, recognise
from sven_ppl.model.direct import gram_logdet, log_bayes_factor
from sven_ppl.model.likelihood import MarginalLinear
from sven_ppl.model.priors import ModelPrior
from sven_ppl.model.slabs import Slab, as_slab
from sven_ppl.model.space import Space
from sven_ppl.model.terms import MAX_MODEL_SIZE, combine, reference_level
from sven_ppl.support.checks import byte_count, whole_number
from sven_ppl.support.threads import use_threads


class SpikeSlab:
    """A linear regression in which each column of X is in the model or out of it.

    Calling it runs the NumPyro model, with the sites "gamma" and "y". X is read where it lies and
    never changed, so leave it as it is while the model is in use.

    Args:
        X: An array, a pandas or Polars frame, a SciPy sparse matrix, `Genotypes`, `Blocks`, a Zarr or
            Dask array, or the path of a .npy, Zarr or PLINK file.
        y: The response. A Series is aligned by index, and rows where it is missing are dropped.
        prior: A `ModelPrior`, or any NumPyro distribution over {0,1}^p. The default is `Bernoulli()`.
        slab: `Ridge()`, the default, or `GPrior()`.
        covariates: Columns that are in every model, or their names in X.
        weights: Relative precisions of the rows.
        max_size: Larger models have probability 0.
        missing: For missing values in X or covariates: "error", impute the "mean", or "drop" the row.
        memory: The budget for Gram columns and for blocks read from disk, such as "4GB".
        client: A Dask client, to split the columns of X among its workers.
        threads: For the pass that standardises X. The default is all cores.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        prior: Any = None,
        slab: Slab | None = None,
        covariates: Any = None,
        weights: Any = None,
        max_size: int | None = None,
        missing: str = "error",
        memory: int | str = DEFAULT_MEMORY,
        client: Any = None,
        threads: int | None = None,
    ) -> None:
        self.prior, self.slab = as_prior(prior), as_slab(slab)
        self.max_size = None if max_size is None else whole_number("max_size", max_size)
        self.memory = byte_count("memory", memory)
        with use_threads(threads):
            self.dataset: Dataset = (
                X
                if isinstance(X, Dataset)
                else prepare(
                    X,
                    y,
                    covariates=covariates,
                    weights=weights,
                    missing=missing,
                    memory=self.memory,
                    client=client,
                )
            )
        self.space = Space.of(self.dataset, self.max_size)
        self._gamma = over_features(self.prior, self.space)

        declared = tracing.read(self)
        known = recognise(declared.prior)
        #: The prior, where only its `log_prob` is known. `terms` then holds the likelihood alone.
        self.custom_prior = CustomPrior(declared.prior, self.space) if known is None else None
        self.known_prior = known or ModelPrior()
        self._slab_terms = declared.likelihood.slab.terms(self.space)
        prior_terms = self.known_prior.terms(self.space, min(self.space.largest, MAX_MODEL_SIZE))
        self.terms = combine(self.dataset.gram_source, self.space.varies, prior_terms, self._slab_terms)

    def __call__(self) -> None:
        gamma = numpyro.sample("gamma", self._gamma, infer={"event_dims": ["feature"]})
        likelihood = MarginalLinear(self.dataset, gamma, self.slab, max_size=self.max_size)
        numpyro.sample("y", likelihood, obs=self.dataset.response.y)

    @classmethod
    def from_numpyro(cls, model: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Self:
        """From a NumPyro function and its arguments, with one latent site and one `MarginalLinear` site.

        Deterministic sites are allowed. Anything else that changes the posterior is a `ValueError`.
        """
        if not callable(model):
            raise ValueError(f"model must be a NumPyro function; got {type(model).__name__}.")
        if type(model) is cls and not (args or kwargs):
            return model
        declared = tracing.read_foreign(partial(model, *args, **kwargs))
        site = declared.likelihood
        with use_threads(None):
            dataset = site._dataset(declared.y)
        if np.ndim(declared.gamma) > 1:
            raise ValueError(
                f"The site {declared.name!r} has the shape {np.shape(declared.gamma)}, and must be one "
                "vector. A prior over whole vectors needs no plate or sample_shape."
            )
        Space.of(dataset).require_indicators(np.shape(declared.gamma))
        return cls(dataset, None, prior=declared.prior, slab=site.slab, max_size=site.max_size)

    @property
    def n(self) -> int:
        """The number of rows in use."""
        return self.space.n

    @property
    def p(self) -> int:
        """The number of features, without constant columns."""
        return self.space.p

    @property
    def labels(self) -> pd.Index:
        return self.space.labels

    @property
    def notes(self) -> list[str]:
        """What was dropped, imputed or recoded."""
        return [str(note) for note in self.dataset.notes]

    def log_posterior(self, features: Iterable[Hashable]) -> float:
        """log p(γ | y) for the model with these labels, relative to the empty model."""
        chosen = np.sort(self.space.positions(features))
        if len(chosen) > self.space.largest:
            return -np.inf
        if self.custom_prior is not None:
            log_prior = self.custom_prior(self.custom_prior.indicators([chosen.tolist()]))[0]
        else:
            prior = self.known_prior.terms(self.space, max(len(chosen), self.terms.limit))
            log_prior = prior.size[len(chosen)] - reference_level(prior.size) + prior.odds[chosen].sum()
            log_prior += prior.repulsion * gram_logdet(self.dataset, chosen) if prior.repulsion else 0.0
        return float(log_prior + log_bayes_factor(self.dataset, self._slab_terms, chosen))

    def describe(self) -> dict[str, str]:
        """The prior and the slab in words, with their defaults filled in."""
        prior = self.known_prior.describe(self.space) if self.custom_prior is None else self.custom_prior.name
        return {"prior": prior, "slab": self.slab.describe(self.space)}

    def __repr__(self) -> str:
        parts = {"n": self.n, "p": self.p, **self.describe(), "max_size": self.max_size}
        return (
            f"SpikeSlab({', '.join(f'{name}={value}' for name, value in parts.items() if value is not None)})"
        )


def require_model(model: Any) -> SpikeSlab:
    if not isinstance(model, SpikeSlab):
        raise ValueError(
            f"model must be a SpikeSlab; got {type(model).__name__}. Build one with SpikeSlab(X, y), or from "
            "a NumPyro function with SpikeSlab.from_numpyro(function, X, y)."
        )
    return model
