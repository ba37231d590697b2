"""Every backend serves the exact posterior of each family, under any prior, however X is stored."""

from functools import cache

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC
from scipy import sparse
from scipy.special import expit, softmax

import sven_ppl as sv
from sven_ppl.support.batch_means import standard_errors
from tests.cases import Chained
from tests.families.cases import FAMILIES, extras, outcome, problem
from tests.families.oracle import Laplace
from tests.resuming import assert_resumes_from_a_file

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
PRIORS = {
    "custom": {"prior": Chained(7)},
    "determinantal": {"prior": sv.Determinantal(0.01)},
    "fixed": {"prior": sv.Bernoulli(np.linspace(0.1, 0.6, 7)), "slab": sv.Ridge(3.0), "max_size": 3},
}


@cache
def model_of(name):
    if name == "rare":  # where the working model is worst
        rng = np.random.default_rng(0)
        X = rng.random((300, 7)) < 0.02
        return sv.SpikeSlab(X, rng.random(300) < 0.02 + 0.3 * X[:, :3].any(axis=1), family="binomial")
    X, y, options = problem(name if name in FAMILIES else "binomial", n=80, p=7)
    return sv.SpikeSlab(X, y, **options, **PRIORS.get(name, extras(80)))


@cache
def enumerated(name):
    return sv.exact(model_of(name))


def test_enumeration():
    X, y, options = problem("binomial", p=4)
    oracle = Laplace(X, y, **options)
    indicators = np.array(list(np.ndindex(2, 2, 2, 2)))
    weights = softmax([oracle.log_likelihood(np.flatnonzero(row), 2.0) for row in indicators])
    posterior = sv.fit(sv.SpikeSlab(X, y, prior=sv.Bernoulli(0.5), slab=sv.Ridge(2.0), **options))
    np.testing.assert_allclose(posterior.pip, weights @ indicators, atol=1e-5)
    modes = [oracle.fit(np.flatnonzero(row), 2.0)[1] for row in indicators]
    chances = [
        expit(oracle.design(np.flatnonzero(row), 2.0)[0] @ mode)
        for row, mode in zip(indicators, modes, strict=True)
    ]
    np.testing.assert_allclose(posterior.predict(X)["mean"], weights @ chances, atol=1e-5)


@pytest.mark.parametrize("name", [*FAMILIES, *PRIORS, "rare"])
@pytest.mark.parametrize("backend", [sv.gibbs, sv.metropolis])
def test_the_samplers(backend, name):
    truth = enumerated(name)
    posterior = backend(model_of(name), steps=16_000)
    assert posterior.pip_error.max() < 0.025
    assert (abs(posterior.pip - truth.pip) <= 4 * posterior.pip_error + 2e-3).all()
    assert posterior.map_log_posterior == pytest.approx(truth.map_log_posterior, abs=1e-6)
    np.testing.assert_allclose(posterior.coef(), truth.coef(), atol=0.05 * abs(truth.coef()).max())


@pytest.mark.parametrize("name", [*FAMILIES, *PRIORS, "rare"])
def test_the_search(name):
    np.testing.assert_allclose(sv.sven(model_of(name)).pip, enumerated(name).pip, atol=0.03)


def test_outsiders_of_the_pools():
    X, y, options = problem("binomial", n=150, p=300, effects=(1.2, -0.7, 0.5))
    model = sv.SpikeSlab(X, y, prior=sv.Bernoulli(0.01), slab=sv.Ridge(2.0), **options)
    found = sv.fit(model)
    reference = sv.metropolis(model, steps=100_000)
    assert found.converged
    assert (
        abs(found.pip - reference.pip) <= 4.5 * np.hypot(found.pip_error, reference.pip_error) + 4e-3
    ).all()
    assert found.pip.sum() == pytest.approx(reference.pip.sum(), abs=0.12)


@pytest.mark.parametrize("name", ["negative-binomial", "cox"])
def test_the_numpyro_kernel(name):
    truth = enumerated(name)
    mcmc = MCMC(sv.AddDeleteSwap(model_of(name)), num_warmup=20, num_samples=1000, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(0))
    samples = mcmc.get_samples()
    learned = truth.hyperparameters["mean"].drop("w", errors="ignore")
    draws = np.column_stack([samples["gamma"], *(samples[name] for name in learned.index)])
    errors = standard_errors(draws.reshape(1, 20, 50, -1).mean(axis=2), np.ones(20))
    assert (abs(draws.mean(axis=0) - [*truth.pip, *learned]) < 4 * errors + 5e-3).all()


@pytest.mark.parametrize("backend", [sv.gibbs, sv.metropolis])
def test_a_run_in_two_parts_is_the_same_run(backend, tmp_path):
    X, y, options = problem("cox", p=60)
    model = sv.SpikeSlab(X, y, **options)
    other = sv.SpikeSlab(X, y, family="cox", event=~options["event"])
    assert_resumes_from_a_file(backend, model, other, tmp_path)


@pytest.mark.parametrize("kind", ["packed", "sparse", "file", "blocks", "dask", "cluster"])
def test_every_storage_of_x(kind, tmp_path, request):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, rng.uniform(0.1, 0.6, 40), (100, 40))
    y, options = outcome("poisson", 0.6 * calls[:, 3], rng)
    y = np.where(np.arange(100) == 7, np.nan, y)
    np.save(tmp_path / "x.npy", calls)
    more = {}
    if kind == "cluster":
        client = pytest.importorskip("distributed").Client(
            processes=False, n_workers=2, dashboard_address=None
        )
        request.addfinalizer(client.close)
        more = {"client": client}
    stored = {
        "packed": lambda: sv.Genotypes.from_array(calls),
        "sparse": lambda: sparse.csc_array(calls),
        "file": lambda: tmp_path / "x.npy",
        "blocks": lambda: sv.Blocks(a=sv.Genotypes.from_array(calls[:, :25]), b=calls[:, 25:]),
        "dask": lambda: pytest.importorskip("dask.array").from_array(calls, chunks=(100, 15)),
        "cluster": lambda: calls,
    }[kind]()
    plain = sv.fit(sv.SpikeSlab(1.0 * calls, y, **options))
    other = sv.fit(sv.SpikeSlab(stored, y, **options, **more))
    np.testing.assert_allclose(other.pip, plain.pip, atol=1e-6)
    np.testing.assert_allclose(other.predict(calls[:5]), plain.predict(calls[:5]), atol=1e-4)


@pytest.mark.parametrize("backend", [sv.fit, sv.sven, sv.gibbs])
def test_features_that_together_separate_the_cases(backend):
    """At their mode the likelihood is so flat that its curvature alone would favour the empty model."""
    X = np.random.default_rng(0).normal(size=(300, 3000))
    posterior = backend(sv.SpikeSlab(X, X[:, :4] @ [1, 1.5, 2, 3] > 0, family="binomial"))
    assert posterior.wam == [0, 1, 2, 3]
    assert backend is sv.sven or posterior.acceptance.loc["correction", "rate"] > 0.2
