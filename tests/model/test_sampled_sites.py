"""NumPyro functions that sample λ, g or w, and the NumPyro model of a problem that learns them."""

from itertools import product

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro.infer import MCMC, Predictive
from numpyro.infer.util import log_density
from scipy import stats

import sven_ppl as sv
from tests import direct
from tests.cases import Chained
from tests.quadrature import Integrated, line

P = 5
X, Y = direct.regression(40, P, seed=1)
BLOCKS = sv.Blocks(a=X[:, :3], b=X[:, 3:])
SPELT_OUT = {"prior": sv.BetaBinomial(1, 4), "slab": sv.Ridge(dist.Gamma(2.0, 0.5))}


def observe(slab, w=0.3, features=X):
    with numpyro.plate("features", P):
        gamma = numpyro.sample("gamma", dist.Bernoulli(w))
    numpyro.sample("y", sv.MarginalLinear(features, gamma, slab), obs=Y)


def hierarchy():
    lam = numpyro.sample("lam", dist.Gamma(2.0, 0.5))
    numpyro.deterministic("scale", lam**-0.5)
    observe(sv.Ridge(lam), numpyro.sample("rate", dist.Beta(1.0, 4.0)))


def by_block():
    slab = sv.Ridge({name: numpyro.sample(f"lam_{name}", dist.Gamma(2.0, 0.5)) for name in "ab"})
    w = numpyro.sample("w", dist.Beta(2.0, 3.0))
    observe(slab, jnp.where(jnp.arange(P) < 3, w, 0.25), BLOCKS)


def blocks_spelt_out():
    prior = sv.Bernoulli({"a": dist.Beta(2.0, 3.0), "b": 0.25})
    return sv.SpikeSlab(BLOCKS, Y, prior=prior, slab=sv.Ridge(dict.fromkeys("ab", dist.Gamma(2.0, 0.5))))


@pytest.mark.parametrize(
    ("function", "model"),
    [
        (hierarchy, lambda: sv.SpikeSlab(X, Y, **SPELT_OUT)),
        (by_block, blocks_spelt_out),
        (
            lambda: observe(sv.GPrior(numpyro.sample("g", dist.InverseGamma(0.5, 20.0)))),
            lambda: sv.SpikeSlab(X, Y, prior=sv.Bernoulli(0.3), slab=sv.GPrior("zellner-siow")),
        ),
    ],
    ids=["hierarchy", "blocks", "g"],
)
def test_sampled_sites_are_learned(function, model):
    found, expected = sv.exact(sv.SpikeSlab.from_numpyro(function)), sv.exact(model())
    np.testing.assert_allclose(found.pip, expected.pip, atol=1e-5)
    rows = expected.hyperparameters.index
    np.testing.assert_allclose(found.hyperparameters.loc[rows], expected.hyperparameters, rtol=1e-3)


@pytest.mark.parametrize(
    ("precision", "density"),
    [
        (lambda: jnp.exp(numpyro.sample("u", dist.Normal(1.0, 2.0))), stats.lognorm(2, scale=np.e)),
        (lambda: 1 / numpyro.sample("tau", dist.HalfCauchy(1.0)) ** 2, stats.betaprime(0.5, 0.5)),
        (lambda: 1 / numpyro.sample("variance", dist.InverseGamma(2.0, 0.5)), stats.gamma(2, scale=2)),
    ],
    ids=["log", "scale", "variance"],
)
def test_the_precision_may_be_a_function_of_its_site(precision, density):
    truth = Integrated(X, Y, direct.bernoulli(0.3), [line(density, 1e-12, 1e13, 801)], [0] * P)
    found = sv.exact(sv.SpikeSlab.from_numpyro(lambda: observe(sv.Ridge(precision()))))
    np.testing.assert_allclose(found.pip, truth.pip(), atol=1e-4)


def positive(name="lam"):
    return numpyro.sample(name, dist.Gamma(2.0, 1.0))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda: observe(sv.Ridge(numpyro.sample("lam", dist.Normal(3, 1)))), "positive number"),
        (
            lambda: observe(sv.Ridge(numpyro.sample("lam", dist.Gamma(jnp.ones(P), 1.0)))),
            "must be one number",
        ),
        (lambda: observe(sv.Ridge(positive() * positive("other"))), "two sampled sites"),
        (lambda: observe(sv.Ridge(numpyro.sample("lam", dist.Gamma(2.0, positive("rate"))))), "depends on"),
        (lambda: observe(sv.Ridge(positive() * jnp.arange(1, P + 1))), "the same precision"),
        (lambda: observe(sv.Ridge(1 + (positive() - 1) ** 2)), "neither only rises"),
        (lambda: observe(sv.Ridge(), numpyro.sample("w", dist.Beta(1.0, 1.0)) / 2), "as it is"),
        (lambda: observe(sv.Ridge(), numpyro.sample("w", dist.Uniform(0, 0.5))), "Beta distribution"),
        (lambda: observe(sv.Ridge(positive("sigma") * 0 + 1)), "'sigma'.*integrated out"),
    ],
)
def test_what_is_refused(function, words):
    with pytest.raises(ValueError, match=words):
        sv.SpikeSlab.from_numpyro(function)


def test_the_density_follows_a_sampled_precision_under_jit():
    gamma = np.array([1, 0, 1, 0, 0])

    def density(lam):
        return log_density(hierarchy, (), {}, {"gamma": gamma, "lam": lam, "rate": 0.3})[0]

    values = jax.jit(jax.vmap(density))(jnp.array([0.5, 7.0]))
    expected = [
        direct.Direct(X, Y, log_prior=None, precision=lam).log_likelihood([0, 2])
        + stats.gamma(2, scale=2).logpdf(lam)
        for lam in (0.5, 7.0)
    ]
    assert np.diff(values) == pytest.approx(np.diff(expected), abs=1e-3)
    passed = jax.jit(lambda lam: sv.MarginalLinear(X, gamma, sv.Ridge(lam)))(7.0)
    assert passed.log_prob(Y) == pytest.approx(sv.MarginalLinear(X, gamma, sv.Ridge(7.0)).log_prob(Y))


@pytest.mark.parametrize("max_size", [None, 2])
@pytest.mark.parametrize("learn", [True, "blocks"])
def test_the_trace_and_the_scorer_agree(learn, max_size):
    model = sv.SpikeSlab(BLOCKS, Y, learn=learn, max_size=max_size)
    every = np.array(list(product([0, 1], repeat=P)))
    values = jax.jit(jax.vmap(lambda gamma: log_density(model, (), {}, {"gamma": gamma})[0]))(every)
    expected = [model.log_posterior(gamma.astype(bool)) for gamma in every]
    np.testing.assert_allclose(values - values[0], expected, atol=1e-3)
    prior = np.exp(model.prior.distribution(model.space).log_prob(every))
    assert prior.sum() == pytest.approx(1, abs=1e-5)
    draws = Predictive(model, num_samples=1500)(jax.random.key(0))["gamma"]
    np.testing.assert_allclose(draws.mean(axis=0), prior @ every, atol=0.04)


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (lambda: hierarchy, {"lam": "precision", "rate": "w"}),
        (lambda: by_block, {"lam_a": "precision[a]", "lam_b": "precision[b]", "w": "w[a]"}),
        (lambda: sv.SpikeSlab(X, Y, learn=True), {"precision": "precision", "w": "w"}),
        (lambda: sv.SpikeSlab(X, Y, prior=Chained(P), slab=sv.GPrior(dist.Uniform(2.0, 90.0))), {"g": "g"}),
    ],
    ids=["hierarchy", "blocks", "learn", "jax"],
)
def test_the_kernel_returns_their_draws(model, rows):
    model = model()
    problem = sv.SpikeSlab.from_numpyro(model)
    truth = sv.exact(problem)
    mcmc = MCMC(sv.AddDeleteSwap(model, steps=30), num_warmup=50, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = mcmc.get_samples()
    np.testing.assert_allclose(draws["gamma"].mean(axis=0), truth.pip, atol=0.06)
    for site, row in rows.items():
        assert (draws[site] < truth.hyperparameters.loc[row, "median"]).mean() == pytest.approx(0.5, abs=0.06)
    scores = [problem.log_posterior(np.asarray(gamma, bool)) for gamma in draws["gamma"][:20]]
    np.testing.assert_allclose(-mcmc.get_extra_fields()["potential_energy"][:20], scores, atol=1e-3)
    if model is hierarchy:
        np.testing.assert_allclose(draws["scale"], draws["lam"] ** -0.5, rtol=1e-5)
    assert set(rows) <= set(az.from_numpyro(mcmc).posterior)
