"""Any NumPyro distribution over indicator vectors, known only through its `log_prob`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

from sven_ppl.model.distribution import ModelDistribution
from sven_ppl.model.priors import Bernoulli, ModelPrior
from sven_ppl.model.space import Space
from sven_ppl.model.terms import MAX_MODEL_SIZE
from sven_ppl.support.compiled import Array, Floats
from sven_ppl.support.messages import warn
from sven_ppl.support.phrases import listing
from sven_ppl.support.threads import spans

_BERNOULLIS = (dist.BernoulliProbs, dist.BernoulliLogits)
_BATCH_CELLS = 2**22
#: Past this, neighbouring float32 numbers are 0.001 apart.
_COARSE = 2.0**13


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
        if not prior._holds_on(space):
            warn(
                f"{prior.prior!r} was declared on other data than the likelihood uses, once covariates, "
                "weights, dropped rows and constant columns count. The posterior has it on the likelihood's "
                "data, so it differs from the density of the distribution that was given."
            )
        return prior.prior.distribution(space)
    if type(_core(prior)) not in _BERNOULLIS:
        _require_indicators(_core(prior), width)
    return prior if prior.event_shape else prior.expand([width]).to_event(1)


def is_continuous(distribution: dist.Distribution) -> bool:
    try:
        return not getattr(_core(distribution).support, "is_discrete", True)
    except NotImplementedError:
        return False


def _require_indicators(core: dist.Distribution, width: int) -> None:
    name = type(core).__name__
    if is_continuous(core):
        raise ValueError(f"prior must be over zeros and ones, but the support of {name} is continuous.")
    support = getattr(core.support, "base_constraint", core.support)
    if np.any(
        np.asarray(getattr(support, "upper_bound", np.inf if hasattr(support, "lower_bound") else 1)) > 1
    ):
        raise ValueError(f"prior must be over zeros and ones, but {name} has larger values.")
    # NumPyro would repeat the one number for each feature, and so raise the prior to the power p.
    if not core.event_shape and np.shape(core.log_prob(jnp.zeros(width, int))) != (width,):
        raise ValueError(
            f"{name}.log_prob gives one number for a whole model, so its __init__ must call "
            f"super().__init__(event_shape=({width},))."
        )


def _core(distribution: Any) -> Any:
    while type(distribution) in (dist.Independent, dist.ExpandedDistribution):
        distribution = distribution.base_dist
    return distribution


def recognise(distribution: dist.Distribution) -> ModelPrior | None:
    """The same prior in a form that the compiled scorer reads, if it has one."""
    core = _core(distribution)
    if type(core) is ModelDistribution:
        return core.prior
    if type(core) in _BERNOULLIS:
        logits = type(core) is dist.BernoulliLogits
        given = np.asarray(core.logits if logits else core.probs, np.float64).squeeze()
        w = np.exp(-np.logaddexp(0, -given)) if logits else given
        # NumPyro's log_prob clips a probability of 0 or 1, so it would not hold. Bernoulli refuses it.
        return Bernoulli(w) if not logits or ((given > -700) & (given < 16)).all() else None
    return None


class WithSupport(dist.Distribution):
    """A prior that declares no support, with the one that it has."""

    support = ModelDistribution.support
    pytree_data_fields = ("prior",)

    def __init__(self, prior: dist.Distribution) -> None:
        self.prior = prior
        super().__init__(prior.batch_shape, prior.event_shape, validate_args=False)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        return self.prior.log_prob(value)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return self.prior.sample(key, sample_shape)


class CustomPrior:
    """Log probabilities of many models at a time, relative to that of `origin`."""

    def __init__(self, distribution: dist.Distribution, space: Space) -> None:
        self.distribution, self._space = distribution, space
        self.name = type(_core(distribution)).__name__
        self.width = len(space.labels)
        #: The empty model, or where the prior forbids it, one that it allows.
        self.origin = self._find_origin()
        self._level = self._absolute(self.indicators([self.origin]))[0]
        if abs(self._level) > _COARSE and self.is_traceable and jnp.result_type(float) == np.float32:
            warn(
                f"prior.log_prob is about {self._level:.3g}, where float32 rounds it by 0.001 or more. Leave "
                "out its constant, or call numpyro.enable_x64() first."
            )

    @property
    def is_traceable(self) -> bool:
        return self._batched is not None

    @property
    def can_draw(self) -> bool:
        return type(_core(self.distribution)).sample is not dist.Distribution.sample

    @cached_property
    def is_plain(self) -> bool:
        """Whether `log_prob` does without JAX, so that a JAX callback may call it."""
        gamma = self.indicators([self.origin, *((*self.origin, j) for j in range(min(self.width, 8)))])
        try:
            staged = jax.make_jaxpr(lambda: self._one_by_one(gamma))()
        except Exception:
            return False
        return not staged.eqns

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
        """The value of one model, in JAX."""
        return self._log_prob(gamma) - float(self._level)

    def _log_prob(self, gamma: Any) -> Any:
        return jnp.sum(self.distribution.log_prob(gamma.astype(jnp.result_type(int))))

    @cached_property
    def _batched(self) -> Any:
        batched = jax.jit(jax.vmap(self._log_prob))
        try:
            batched.eval_shape(np.zeros((1, self.width), np.int8))
        except Exception:  # written in NumPy, or with `if`; a real fault shows again in the plain call
            return None
        return batched

    def _one_by_one(self, gamma: Array) -> Floats:
        return np.array([np.sum(self.distribution.log_prob(row.astype(int))) for row in gamma], np.float64)

    def _absolute(self, gamma: Array) -> Floats:
        if self._batched is None:
            values = self._one_by_one(gamma)
        else:
            values = np.empty(len(gamma))
            for part in spans(len(gamma), 8 ** int(np.log2(max(1, _BATCH_CELLS // self.width)) // 3)):
                count = part.stop - part.start
                # Each new shape is compiled, so batches are padded to a power of 8.
                padded = np.zeros((8 ** -(-(count - 1).bit_length() // 3), self.width), np.int8)
                padded[:count] = gamma[part]
                values[part] = np.asarray(self._batched(padded))[:count]
        self.require_numbers(gamma, values)
        return values

    def require_numbers(self, gamma: Array, values: Array) -> None:
        if not (values < np.inf).all():
            model = listing(self._space.labels[gamma[np.argmin(values < np.inf)] != 0])
            raise ValueError(
                f"prior.log_prob is NaN or +inf for the model [{model}]. Use -inf to forbid a model."
            )

    def _find_origin(self) -> tuple[int, ...]:
        largest = min(self._space.largest, MAX_MODEL_SIZE)
        for candidates in self._candidates(largest):
            sizes = np.where(self._absolute(candidates) > -np.inf, candidates.sum(axis=1), np.inf)
            if sizes.min() <= largest:
                return tuple(np.flatnonzero(candidates[sizes.argmin()]).tolist())
        raise ValueError(
            "prior forbids the empty model, and no model to start from was found. Give it a `sample` "
            "method, or put features that are always included in covariates."
        )

    def _candidates(self, largest: int) -> Iterator[Array]:
        """Batches of models that the prior may allow, the smaller first."""
        yield self.indicators([()])
        features, rows = np.flatnonzero(self._space.varies), max(1, _BATCH_CELLS // self.width)
        for part in spans(min(len(features), 32 * rows), rows):
            yield self.indicators(features[part, None].tolist())
        with suppress(NotImplementedError):
            drawn = self.distribution.sample(jax.random.key(0), (min(rows, 64),))
            yield np.asarray(drawn, np.int8).reshape(-1, self.width) * self._space.varies
        rng = np.random.default_rng(0)
        for k in range(2, min(largest, 64) + 1):
            yield self.indicators(
                [rng.choice(features, k, replace=False).tolist() for _ in range(min(rows, 64))]
            )
