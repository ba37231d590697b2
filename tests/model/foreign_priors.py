"""Priors as a user would write them, each beside its formula for `tests.direct`."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

import sven_ppl as sv


class Cheap(sv.ModelPrior):
    """Later features cost more, and so does each pair."""

    def log_size(self, k, space):
        return -0.2 * k * (k - 1)

    def log_odds(self, space):
        return -0.3 * np.arange(len(space.labels))


def cheap(features, X):
    return -0.2 * len(features) * (len(features) - 1) - 0.3 * sum(features)


class Vector(dist.Distribution):
    """It has neither `support` nor `sample`."""

    def __init__(self, p):
        super().__init__(event_shape=(p,))


class Heredity(Vector):
    """Feature 2 needs 0 and 1, and neighbours attract."""

    support = dist.constraints.independent(dist.constraints.boolean, 1)

    def log_prob(self, value):
        energy = 0.8 * (value[..., 1:] * value[..., :-1]).sum(-1) - 1.0 * value.sum(-1)
        return jnp.where(value[..., 2] > value[..., 0] * value[..., 1], -jnp.inf, energy)


def heredity(features, X):
    if 2 in features and not {0, 1} <= set(features):
        return -np.inf
    return 0.8 * sum(j + 1 in features for j in features) - len(features)


class PlainHeredity(Vector):
    def log_prob(self, value):
        return heredity(np.flatnonzero(value).tolist(), None)


class AtLeastTwo(Vector):
    def log_prob(self, value):
        return jnp.where(value.sum(-1) < 2, -jnp.inf, -1.5 * value.sum(-1))


class DrawnAtLeastTwo(AtLeastTwo):
    def sample(self, key, sample_shape=()):
        return dist.Bernoulli(0.5).sample(key, sample_shape + self.event_shape)


def at_least_two(features, X):
    return -np.inf if len(features) < 2 else -1.5 * len(features)


class Branching(Vector):
    """JAX that cannot be traced."""

    def log_prob(self, value):
        return -jnp.inf if jnp.sum(value) < 2 else -1.5 * jnp.sum(value)


#: By name: a function of p that makes the prior, and its formula.
FOREIGN = {
    "subclass": (lambda p: Cheap(), cheap),
    "jax": (Heredity, heredity),
    "numpy": (PlainHeredity, heredity),
    "not empty": (AtLeastTwo, at_least_two),
    "not empty, with sample": (DrawnAtLeastTwo, at_least_two),
    "branching": (Branching, at_least_two),
}
