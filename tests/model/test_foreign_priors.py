"""Priors from outside the package, in every backend."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import sven_ppl as sv
from tests import direct
from tests.model.foreign_priors import FOREIGN, Vector

X, Y = direct.regression(30, 6)
BACKENDS = {
    "exact": ({}, 1e-5),
    "sven": ({"steps": 60}, 0.01),
    "metropolis": ({"steps": 40_000}, 0.025),
    "gibbs": ({"steps": 10_000}, 0.025),
    "fit": ({}, 0.025),
}


@pytest.mark.filterwarnings("ignore:The fit is saturated")
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", FOREIGN)
def test_every_backend_follows_the_prior(name, backend):
    (make, log_prior), (options, tolerance) = FOREIGN[name], BACKENDS[backend]
    formula = direct.Direct(X, Y, log_prior=log_prior, precision=1.0, max_size=4)
    model = sv.SpikeSlab(X, Y, prior=make(6), slab=sv.Ridge(1.0), max_size=4)
    assert (model.custom_prior is None) == (name == "subclass")
    np.testing.assert_allclose(getattr(sv, backend)(model, **options).pip, formula.pip(), atol=tolerance)


def test_a_jax_prior_is_exact_under_x64(x64):
    make, log_prior = FOREIGN["jax"]
    pip = sv.exact(sv.SpikeSlab(X, Y, prior=make(6), slab=sv.Ridge(1.0))).pip
    np.testing.assert_allclose(pip, direct.Direct(X, Y, log_prior=log_prior, precision=1.0).pip(), atol=1e-12)


@pytest.mark.parametrize(
    "prior",
    [
        lambda: dist.Bernoulli(0.2),
        lambda: dist.Bernoulli(logits=np.log(0.25)).expand([6]).to_event(1),
        lambda: dist.Binomial(1, 0.2),
        lambda: dist.Categorical(jnp.array([0.8, 0.2])),
        lambda: sv.Bernoulli(0.2).distribution(6),
    ],
)
def test_numpyro_spellings_of_bernoulli(prior):
    expected = direct.Direct(X, Y, log_prior=direct.bernoulli(0.2), precision=30 / 36)([0, 3])
    assert sv.SpikeSlab(X, Y, prior=prior()).log_posterior([0, 3]) == pytest.approx(expected, abs=1e-5)


def with_log_prob(function, base=Vector):
    return type("Mine", (base,), {"log_prob": lambda self, value: function(value)})


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: dist.Bernoulli(np.full(5, 0.2)), "vectors of 6 zeros and ones"),
        (lambda: dist.Bernoulli(np.array([1, 0.2, 0.2, 0.2, 0.2, 0.2])), "w must be strictly between"),
        (lambda: dist.Beta(1, 1), "Beta is continuous"),
        (lambda: dist.Poisson(1.0), "Poisson has larger values"),
        (lambda: dist.Binomial(2, 0.5), "has larger values"),
        (lambda: dist.Multinomial(2, np.full(6, 1 / 6)), "has larger values"),
        (lambda: with_log_prob(lambda g: -g.sum(-1), dist.Distribution)(), r"event_shape=\(6,\)"),
        (lambda: with_log_prob(lambda g: -jnp.inf)(6), "no model to start from"),
        (lambda: with_log_prob(lambda g: jnp.where(g[4], jnp.nan, 0))(6), "NaN or .* the model .*4"),
        (lambda: with_log_prob(lambda g: 0.0, sv.ModelPrior)(), "subclass numpyro"),
        (lambda: type("Typo", (sv.ModelPrior,), {"log_odd": None})(), "Typo must define log_size"),
    ],
)  # fmt: skip
def test_faulty_priors_are_refused(prior, message):
    with pytest.raises(ValueError, match=message):
        sv.exact(sv.SpikeSlab(X, Y, prior=prior()))


def test_a_large_constant_in_float32_is_warned_of():
    with pytest.warns(sv.SvenWarning, match="enable_x64"):
        sv.SpikeSlab(X, Y, prior=with_log_prob(lambda g: -1e6 - 0.3 * g.sum())(6))
