"""The NumPyro model and `log_posterior`, against the direct formula."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro import handlers
from numpyro.infer import Predictive, log_likelihood
from numpyro.infer.util import log_density
from scipy import integrate, sparse, stats

import sven_ppl as sv
from tests import direct
from tests.precision import enable_x64
from tests.shared import reference, shared


def density(model, gamma, *args):
    return log_density(model, args, {}, {"gamma": gamma})[0]


def indicators(features, p):
    return np.isin(np.arange(p), features).astype(int)


def priors(rng, n, p):
    w = rng.uniform(0.05, 0.9, p)
    sizes = rng.uniform(0.1, 1, min(p, 4) + 1)
    default = min(np.sqrt(n) / p, 0.5)
    return {
        "default": (sv.Bernoulli(), direct.bernoulli(default)),
        "per feature": (sv.Bernoulli(w), direct.bernoulli(w)),
        "expected size": (sv.Bernoulli(expected_size=1.5), direct.bernoulli(1.5 / p)),
        "beta": (sv.BetaBinomial(0.7, 3), direct.beta_binomial(0.7, 3)),
        "default beta": (sv.BetaBinomial(), direct.beta_binomial(1, p)),
        "size": (sv.SizePrior(sizes), direct.by_size(sizes)),
        "determinantal": (sv.Determinantal(0.02), direct.determinantal(0.02)),
        "numpyro": (numpyro.distributions.Bernoulli(w), direct.bernoulli(w)),
    }


def slabs(rng, n, p):
    each = rng.uniform(0.01, 10, p)
    return {
        "default": (sv.Ridge(), {"precision": n / p**2}),
        "per feature": (sv.Ridge(each), {"precision": each}),
        "default g": (sv.GPrior(), {"g": max(n, p**2)}),
        "g": (sv.GPrior(7.0), {"g": 7.0}),
    }


@pytest.mark.parametrize("prior", priors(np.random.default_rng(0), 9, 9))
@pytest.mark.parametrize("slab", slabs(np.random.default_rng(0), 9, 9))
@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from([(30, 6), (14, 25)]),
    form=st.sampled_from([np.asarray, sparse.csc_array, sparse.csr_matrix]),
    with_covariates=st.booleans(),
    weighted=st.booleans(),
    max_size=st.sampled_from([None, 3]),
)
def test_density_and_log_posterior_are_the_direct_formula(
    prior, slab, seed, shape, form, with_covariates, weighted, max_size
):
    rng = np.random.default_rng(seed)
    n, p = shape
    X, y = direct.regression(n, p, seed)
    X *= rng.random(shape) < 0.7
    options = {
        "covariates": rng.normal(size=(n, 2)) if with_covariates else None,
        "weights": rng.uniform(0.2, 3, n) if weighted else None,
        "max_size": max_size,
    }
    with enable_x64(True):
        prior, log_prior = priors(rng, n, p)[prior]
        slab, constants = slabs(rng, n, p)[slab]
        formula = direct.Direct(X, y, log_prior=log_prior, **constants, **options)
        model = sv.SpikeSlab(form(X), y, prior=prior, slab=slab, **options)
        empty = density(model, np.zeros(p, int))
        assert empty.dtype == np.float64
        for k in (1, 3, 5):
            features = rng.choice(p, k, replace=False).tolist()
            expected = pytest.approx(formula(features), rel=1e-8, abs=1e-10)
            assert model.log_posterior(features) == expected
            assert float(density(model, indicators(features, p)) - empty) == expected


def test_wheat_matches_the_reference():
    table = pd.read_csv(shared("data/wheat.csv.gz"))
    X, y = table.drop(columns="yield").astype(float), table["yield"]
    for case in reference("wheat_log_posterior"):
        model = sv.SpikeSlab(X, y, prior=sv.Bernoulli(case["w"]), slab=sv.Ridge(case["precision"]))
        assert model.log_posterior(case["features"]) == pytest.approx(case["log_posterior"], abs=1e-6)


def test_the_likelihood_is_the_integral_over_the_intercept_and_sigma(x64):
    X, y = direct.regression(6, 2)
    column = (X[:, 0] - X[:, 0].mean()) / X[:, 0].std()
    inner = np.eye(6) + np.outer(column, column) / 2.0
    shifts = np.linspace(-12, 12, 481)
    logs = np.linspace(-8, 14, 441)
    slices = [
        integrate.trapezoid(
            stats.multivariate_normal(cov=sigma**2 * inner).pdf(y - y.mean() - sigma * shifts[:, None]),
            sigma * shifts,
        )
        for sigma in np.exp(logs / 2)
    ]
    value = sv.MarginalLinear(X, np.array([1, 0]), sv.Ridge(2.0)).log_prob(y)
    assert float(value) == pytest.approx(np.log(integrate.trapezoid(slices, logs)), abs=1e-6)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("prior", [sv.BetaBinomial(), sv.Determinantal()], ids=repr)
def test_density_under_jit_and_vmap(prior, wide):
    X, y = direct.regression()
    model = sv.SpikeSlab(X, y, prior=prior)
    models = [[], [0], [0, 2, 5]]
    with enable_x64(wide):
        gammas = jnp.array([indicators(features, 8) for features in models])
        eager = np.array([density(model, gamma) for gamma in gammas])
        mapped = jax.jit(jax.vmap(lambda gamma: density(model, gamma)))(gammas)
    assert eager.dtype == mapped.dtype == (np.float64 if wide else np.float32)
    expected = [model.log_posterior(features) for features in models]
    tolerance = 1e-10 if wide else 1e-4
    for values in (eager, np.asarray(mapped)):
        np.testing.assert_allclose(values - values[0], expected, atol=tolerance)


def test_y_may_be_traced_or_conditioned(x64):
    X, y = direct.regression()
    gamma = indicators([0, 2], 8)
    other = y[::-1] * np.pi
    expected = float(density(sv.SpikeSlab(X, other), gamma))
    conditioned = jax.jit(lambda y: density(handlers.condition(sv.SpikeSlab(X, other + 1), {"y": y}), gamma))
    assert float(conditioned(other)) == pytest.approx(expected, rel=1e-12)
    assert float(density(handlers.condition(sv.SpikeSlab(X, y), {"y": other}), gamma)) == pytest.approx(
        expected
    )


def test_handlers_predictive_and_rendering():
    X, y = direct.regression()
    model = sv.SpikeSlab(X, y, prior=sv.Bernoulli(0.25))
    trace = handlers.trace(handlers.seed(model, 0)).get_trace()
    assert [(name, site["is_observed"]) for name, site in trace.items()] == [("gamma", False), ("y", True)]
    for parallel in (False, True):
        draws = Predictive(model, num_samples=400, parallel=parallel)(jax.random.key(0))["gamma"]
        assert draws.shape == (400, 8)
        assert abs(draws.mean() - 0.25) < 0.03
    values = log_likelihood(model, {"gamma": draws[:3]})["y"]
    formula = direct.Direct(X, y, log_prior=None, precision=40 / 64)
    expected = np.array([formula.log_likelihood(np.flatnonzero(gamma)) for gamma in draws[:3]])
    np.testing.assert_allclose(values - values[0], expected - expected[0], atol=1e-4)
    assert "gamma -> y" in numpyro.render_model(model, render_distributions=True).source


def test_y_cannot_be_drawn():
    with pytest.raises(ValueError, match="improper"):
        sv.MarginalLinear(direct.regression()[0], np.zeros(8)).sample(jax.random.key(0))


def test_a_model_may_be_built_inside_another():
    trace = handlers.trace(handlers.seed(lambda: sv.SpikeSlab(*direct.regression())(), 0)).get_trace()
    assert list(trace) == ["gamma", "y"]


def test_import_and_building_leave_jax_and_the_plotting_libraries_alone():
    script = """
import sys, jax, numpy, numpyro
before = dict(jax.config.values)
import sven_ppl as sv
sv.AddDeleteSwap
X = numpy.random.default_rng(0).normal(size=(20, 5))
for prior in (None, sv.BetaBinomial(), sv.SizePrior([1, 1]), sv.Determinantal()):
    sv.SpikeSlab(X[:, 1:], X[:, 0], prior=prior).log_posterior([1])
assert dict(jax.config.values) == before
assert not {"arviz", "matplotlib"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 2)  # refused once JAX has computed anything
"""
    subprocess.run([sys.executable, "-c", script], check=True)
