"""Any NumPyro distribution over indicator vectors, known only through its `log_prob`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

from sven_ppl.model.distribution import ModelDistribution
from sven_ppl.model.priors import Bernoulli, ModelPrior
from sven_ppl.model.space import Space
from sven_ppl.support.compiled import Array, Floats
from sven_ppl.support.threads import spans

_BATCH_CELLS = 2**22


def as_prior(prior: Any) -> ModelPrior | dist.Distribution:
    if not isinstance(prior, ModelPrior | dist.Distribution | None):
        raise ValueError(
            f"prior must be a ModelPrior, such as Bernoulli(), or a NumPyro distribution; got {prior!r:.80}."
        )
    return Bernoulli() if prior is None else prior


def over_features(prior: ModelPrior | dist.Distribution, space: Space) -> dist.Distribution:
    """The distribution of the site `gamma`."""
    width = len(space.labels)
    if isinstance(prior, ModelPrior):
        return prior.distribution(space)
    if prior.shape() not in ((), (width,)):
        raise ValueError(
            f"prior must be over vectors of {width:,} zeros and ones, one for each feature; its shape is "
            f"{prior.shape()}."
        )
    if isinstance(prior, ModelDistribution):
        return prior.prior.distribution(space)
    if not getattr(prior.support, "is_discrete", True):
        raise ValueError(
            f"prior must be over zeros and ones, but {type(_core(prior)).__name__} is continuous."
        )
    return prior if prior.event_shape else prior.expand([width]).to_event(1)


def _core(distribution: Any) -> Any:
    while type(distribution) in (dist.Independent, dist.ExpandedDistribution):
        distribution = distribution.base_dist
    return distribution


def recognise(distribution: dist.Distribution) -> ModelPrior | None:
    """The same prior in a form that the compiled scorer reads, if it has one."""
    core = _core(distribution)
    if type(core) is ModelDistribution:
        return core.prior
    if type(core) in (dist.BernoulliProbs, dist.BernoulliLogits):
        logits = type(core) is dist.BernoulliLogits
        given = np.asarray(core.logits if logits else core.probs, np.float64).squeeze()
        w = np.exp(-np.logaddexp(0, -given)) if logits else given
        return Bernoulli(w) if ((w > 0) & (w < 1)).all() else None
    return None


class OpaquePrior:
    """Log probabilities of many models at a time, relative to that of `origin`."""

    def __init__(self, distribution: dist.Distribution, space: Space) -> None:
        self.distribution, self._space = distribution, space
        self.name = type(_core(distribution)).__name__
        self.width = len(space.labels)
        #: The empty model, or where the prior forbids it, one that it allows.
        self.origin = self._find_origin()
        self._level = self._absolute(self.indicators([self.origin]))[0]

    def indicators(self, models: Sequence[Sequence[int]]) -> Array:
        gamma = np.zeros((len(models), self.width), np.int8)
        for row, model in zip(gamma, models, strict=True):
            row[list(model)] = 1
        return gamma

    def __call__(self, gamma: Array) -> Floats:
        return self._absolute(gamma) - self._level

    def of_changes(self, members: Array, toggles: Array) -> Floats:
        """For the models that differ from one model at the features in each row of `toggles`; -1 is none."""
        values = np.empty(len(toggles))
        for part in spans(len(toggles), _BATCH_CELLS // self.width):
            gamma = np.zeros((part.stop - part.start, self.width + 1), np.int8)
            gamma[:, members] = 1
            gamma[np.arange(len(gamma))[:, None], toggles[part]] ^= 1
            values[part] = self(gamma[:, :-1])
        return values

    def traced(self, gamma: Any) -> Any:
        """The distribution's own log probability of one model."""
        return jnp.sum(self.distribution.log_prob(gamma.astype(jnp.result_type(int))))

    @cached_property
    def _batched(self) -> Any:
        try:
            jax.eval_shape(self.traced, np.zeros(self.width, np.int8))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):  # written in NumPy, or with `if`
            return None
        return jax.jit(jax.vmap(self.traced))

    def _absolute(self, gamma: Array) -> Floats:
        if self._batched is None:
            values = np.array(
                [np.sum(self.distribution.log_prob(row.astype(int))) for row in gamma], np.float64
            )
        else:
            values = np.empty(len(gamma))
            for part in spans(len(gamma), 8 ** int(np.log2(max(1, _BATCH_CELLS // self.width)) // 3)):
                count = part.stop - part.start
                # Each new shape is compiled, so batches are padded to a power of 8.
                padded = np.zeros((8 ** -(-(count - 1).bit_length() // 3), self.width), np.int8)
                padded[:count] = gamma[part]
                values[part] = np.asarray(self._batched(padded))[:count]
        if not (values < np.inf).all():
            model = list(self._space.labels[gamma[np.argmin(values < np.inf)] != 0])
            raise ValueError(
                f"prior.log_prob is NaN or +inf for the model {model}. Use -inf to forbid a model."
            )
        return values

    def _find_origin(self) -> tuple[int, ...]:
        candidates = self.indicators([()])
        if self._absolute(candidates)[0] > -np.inf:
            return ()
        try:
            candidates = np.asarray(self.distribution.sample(jax.random.key(0), (64,)), np.int8)
        except NotImplementedError:
            candidates = self.indicators([(j,) for j in range(min(self.width, 2048))])
        candidates = candidates * self._space.varies
        sizes = np.where(self._absolute(candidates) > -np.inf, candidates.sum(axis=1), np.inf)
        if sizes.min() > self._space.largest:
            raise ValueError(
                "prior forbids the empty model, and no model to start from was found. Give it a `sample` "
                "method, or put features that are always included in covariates."
            )
        return tuple(np.flatnonzero(candidates[sizes.argmin()]).tolist())
