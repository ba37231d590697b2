"""A `ModelPrior` as a NumPyro distribution over indicator vectors."""

import math
import numbers
import warnings
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution, constraints

from sven_ppl.data.dataset import prepare
from sven_ppl.data.source import opened
from sven_ppl.model.direct import gram_logdet
from sven_ppl.model.host import for_each_model, on_host, require_fixed
from sven_ppl.model.space import Space
from sven_ppl.model.subsets import RepellingSubsets, WeightedSubsets
from sven_ppl.model.terms import MAX_MODEL_SIZE, PriorTerms, reference_level
from sven_ppl.support.checks import whole_number
from sven_ppl.support.messages import SvenWarning


class ModelDistribution(Distribution):
    """Normalised, and drawn from exactly. Nothing is computed until one of those is asked for."""

    support = constraints.independent(constraints.boolean, 1)
    pytree_aux_fields = ("prior", "space")

    def __init__(self, prior: Any, space: Space) -> None:
        self.prior, self.space = prior, space
        super().__init__(event_shape=(len(space.labels),), validate_args=False)

    @cached_property
    def _terms(self) -> PriorTerms:
        return self.prior.terms(self.space, self.space.largest)

    @cached_property
    def _subsets(self) -> WeightedSubsets | RepellingSubsets:
        return (RepellingSubsets if self._terms.repulsion else WeightedSubsets)(self._terms, self.space)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        included = jnp.asarray(value) != 0
        self.space.require_indicators(included.shape)
        size = jnp.asarray(np.append(self._subsets.size - self._subsets.log_total, -np.inf))
        odds = np.where(self.space.varies, self._terms.odds, -np.inf)
        total = size[jnp.minimum(included.sum(-1), len(size) - 1)] + jnp.where(included, odds, 0.0).sum(-1)
        if self._terms.repulsion:
            logdets = partial(for_each_model, partial(gram_logdet, self.space.dataset))
            total += self._terms.repulsion * on_host(logdets, (included.shape[:-1], float), included)
        return total

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        subsets = self._subsets

        def draw(seed: np.ndarray) -> np.ndarray:
            rng = np.random.default_rng(seed)
            gamma = np.zeros((math.prod(sample_shape), *self.event_shape), np.int8)
            for row in gamma:
                row[subsets.draw(rng)] = 1
            return gamma

        return on_host(draw, ((*sample_shape, *self.event_shape), int), jax.random.key_data(key))

    def _holds_on(self, space: Space) -> bool:
        """Whether the prior gives the same odds between the models of another space of this width."""
        largest = min(self.space.largest, space.largest, MAX_MODEL_SIZE)
        try:
            own, other = self.prior.terms(self.space, largest), self.prior.terms(space, largest)
            sizes = [terms.size - reference_level(terms.size) for terms in (own, other)]
            same = np.allclose(*sizes) and np.allclose(own.odds, other.odds)
            if own.repulsion:
                some = np.unique(np.linspace(0, len(space.labels) - 1, 32).astype(np.int64))
                grams = [each.dataset.design.gram_between(some) for each in (self.space, space)]
                same = same and np.allclose(grams[0], grams[1], atol=1e-6 * space.n)
        except ValueError:  # it has no density of its own to differ from, or the model will report why
            return True
        return bool(same)


def space_of(X: Any) -> Space:
    """The models over a number of features, or over the columns of a matrix."""
    if isinstance(X, numbers.Integral):
        p = whole_number("The number of features", X)
        return Space(pd.RangeIndex(p), np.ones(p, bool), p, p)
    require_fixed("A prior's distribution", X=X)
    X = opened(X)
    if len(np.shape(X)) != 2:
        raise ValueError(f"distribution takes the matrix X, or its number of columns; got {X!r:.80}.")
    with warnings.catch_warnings(action="ignore", category=SvenWarning):  # the likelihood gives them
        return Space.of(prepare(X, np.arange(np.shape(X)[0]), missing="mean"))
