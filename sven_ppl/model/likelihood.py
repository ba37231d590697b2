"""The likelihood of a model, with the intercept, the coefficients and σ integrated out."""

from functools import partial
from typing import Any

import numpy as np
from numpyro.distributions import Distribution, constraints

from sven_ppl.data.dataset import Dataset, prepare, with_response
from sven_ppl.data.source import opened
from sven_ppl.model.direct import empty_log_likelihood, log_bayes_factor
from sven_ppl.model.host import for_each_model, is_traced, on_host, require_fixed
from sven_ppl.model.slabs import Slab, as_slab
from sven_ppl.model.space import Space


class MarginalLinear(Distribution):
    """p(y | γ) in closed form, for the site `y` of a NumPyro model.

    `gamma` has a 0 or 1 for each column of X. The options are those of `SpikeSlab`. All of y is one
    event, and it cannot be sampled, because the intercept and σ have improper priors.
    """

    support = constraints.real_vector
    pytree_data_fields = ("gamma",)
    pytree_aux_fields = ("X", "slab", "covariates", "weights", "max_size", "missing")

    def __init__(
        self,
        X: Any,
        gamma: Any,
        slab: Slab | None = None,
        *,
        covariates: Any = None,
        weights: Any = None,
        max_size: int | None = None,
        missing: str = "error",
    ) -> None:
        require_fixed("MarginalLinear", X=X, covariates=covariates, weights=weights)
        self.X, self.gamma, self.slab = opened(X), gamma, as_slab(slab)
        self.covariates, self.weights, self.max_size, self.missing = covariates, weights, max_size, missing
        n = len(X.response.y) if isinstance(X, Dataset) else np.shape(self.X)[0]
        super().__init__(batch_shape=np.shape(gamma)[:-1], event_shape=(n,), validate_args=False)

    def _dataset(self, y: Any) -> Dataset:
        """The data with this response, checked and standardised."""
        if not isinstance(self.X, Dataset):
            return prepare(self.X, y, covariates=self.covariates, weights=self.weights, missing=self.missing)
        y = np.asarray(y)
        # JAX may have rounded the model's own y to float32.
        same = y.dtype.kind == "f" and np.array_equal(y, self.X.response.y.astype(y.dtype))
        return self.X if same else with_response(self.X, y.astype(np.float64))

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        result = (self.batch_shape, float)
        if is_traced(value):
            return on_host(lambda gamma, y: self._given(y)(gamma), result, self.gamma, value)
        return on_host(self._given(value), result, self.gamma)

    def _given(self, y: Any) -> Any:
        dataset = self._dataset(y)
        space = Space.of(dataset, self.max_size)
        space.require_indicators(np.shape(self.gamma))
        slab, empty = self.slab.terms(space), empty_log_likelihood(dataset)

        def log_likelihood(features: np.ndarray) -> float:
            return (
                -np.inf
                if len(features) > space.largest
                else empty + log_bayes_factor(dataset, slab, features)
            )

        return partial(for_each_model, log_likelihood)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        raise ValueError(
            "y cannot be drawn from the prior, which is improper for the intercept and σ. Pass obs=y, and "
            "use Posterior.predictive_draws for draws given the data."
        )
