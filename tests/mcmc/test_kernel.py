"""`AddDeleteSwap` under NumPyro's own driver, against enumeration."""

import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.infer import MCMC

import sven_ppl as sv
from tests import direct
from tests.model.foreign_priors import FOREIGN, Vector
from tests.precision import enable_x64

X, Y = direct.regression(30, 6)
PRIORS = FOREIGN | {
    "beta": (lambda p: sv.BetaBinomial(1, 2), direct.beta_binomial(1, 2)),
    "size": (lambda p: sv.SizePrior([0, 0, 0, 1, 2]), direct.by_size([0, 0, 0, 1, 2])),
}


def problem(name, **options):
    make, log_prior = PRIORS[name]
    model = sv.SpikeSlab(X, Y, prior=make(6), slab=sv.Ridge(1.0), **options)
    return model, direct.Direct(X, Y, log_prior=log_prior, precision=1.0, **options)


def run(model, *args, draws=10, warmup=0, steps=None, chains=1, method="sequential", **options):
    kernel = model if isinstance(model, sv.AddDeleteSwap) else sv.AddDeleteSwap(model, steps=steps)
    mcmc = MCMC(
        kernel,
        num_warmup=warmup,
        num_samples=draws,
        num_chains=chains,
        chain_method=method,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), *args, **options)
    return mcmc


def gammas(mcmc, site="gamma"):
    return np.asarray(mcmc.get_samples(group_by_chain=True)[site])


@pytest.mark.parametrize(
    ("name", "wide"), [("beta", False), ("size", True), ("jax", True), ("not empty", False), ("numpy", False)]
)
def test_draws_and_fields_follow_the_posterior(name, wide):
    with enable_x64(wide):
        model, formula = problem(name, max_size=4)
        mcmc = run(model, draws=500, warmup=20, steps=15 if name in FOREIGN else None, extra_fields=("size",))
        (draws,), fields = gammas(mcmc), jax.device_get(mcmc.get_extra_fields())
    np.testing.assert_allclose(draws.mean(axis=0), formula.pip(), atol=0.08)
    np.testing.assert_array_equal(fields["size"], draws.sum(axis=1))
    assert 0.03 < fields["accept_prob"].mean() < 0.9
    assert fields["potential_energy"].dtype == (np.float64 if wide else np.float32)
    expected = [model.log_posterior(np.flatnonzero(gamma)) for gamma in draws[:30]]
    np.testing.assert_allclose(-fields["potential_energy"][:30], expected, atol=1e-9 if wide else 1e-4)


def test_proposing_ahead_is_the_same_chain():
    """A prior in JAX is accepted in JAX. In NumPy, the same prior runs in the compiled loop."""
    runs = [run(problem(name)[0], draws=20, steps=300, warmup=1) for name in ("jax", "numpy")]
    rates = [float(mcmc.get_extra_fields()["accept_prob"].mean()) for mcmc in runs]
    assert rates[0] == pytest.approx(rates[1], abs=0.025)


@pytest.mark.parametrize("name", ["beta", "jax"])
def test_the_key_alone_decides_the_draws(name):
    kernel = sv.AddDeleteSwap(problem(name)[0])
    sequential = gammas(run(kernel, chains=2))
    assert sequential.shape == (2, 10, 6)
    assert (sequential[0] != sequential[1]).any()
    np.testing.assert_array_equal(gammas(run(kernel, chains=2, method="vectorized")), sequential)


def test_parallel_chains_equal_sequential_ones():
    script = """
import numpyro
numpyro.set_host_device_count(2)
from tests.mcmc.test_kernel import *
draws = [gammas(run(function, X, Y, chains=2, method=m), "z") for m in ("parallel", "sequential")]
assert (draws[0] == draws[1]).all()
"""
    subprocess.run(
        [sys.executable, "-c", script], check=True, cwd=__file__.rsplit("tests", 1)[0], timeout=200
    )


@pytest.mark.parametrize("name", ["beta", "size", "jax"])
def test_starts_are_dispersed_and_possible(name):
    model, formula = problem(name)
    state = sv.AddDeleteSwap(model).init(jax.random.split(jax.random.PRNGKey(0), 10), 0, None, (), {})
    starts = [tuple(np.flatnonzero(gamma).tolist()) for gamma in state.z["gamma"]]
    assert len(set(starts)) >= 4
    assert all(formula(start) > -np.inf for start in starts)


def test_init_params_warmup_summary_and_pickle(capsys):
    model = problem("beta")[0]
    starts = np.array([[0] * 6, [1] * 6])
    first = gammas(run(model, draws=1, steps=1, chains=2, method="vectorized", init_params={"gamma": starts}))
    assert (abs(first[:, 0] - starts).sum(axis=1) <= 1).all()
    mcmc = MCMC(sv.AddDeleteSwap(model), num_warmup=5, num_samples=20)
    mcmc.warmup(jax.random.PRNGKey(0))
    mcmc.run(jax.random.PRNGKey(1))
    mcmc.print_summary()
    assert "gamma[5]" in capsys.readouterr().out
    np.testing.assert_array_equal(gammas(pickle.loads(pickle.dumps(mcmc))), gammas(mcmc))


def test_gram_columns_on_demand_give_the_same_draws():
    X, y = direct.regression(30, 400)
    draws = [gammas(run(sv.SpikeSlab(X, y, memory=memory), steps=500)) for memory in ("1MB", "1GB")]
    np.testing.assert_array_equal(*draws)


def function(X, y):
    z = numpyro.sample("z", sv.Bernoulli(jnp.full(6, 0.3)).distribution(X))
    numpyro.deterministic("count", z.sum())
    numpyro.sample("obs", sv.MarginalLinear(X, z, sv.Ridge(jnp.ones(6))), obs=y)


def test_a_function_takes_the_arguments_of_each_run():
    mcmc = MCMC(sv.AddDeleteSwap(function), num_warmup=5, num_samples=500, progress_bar=False)
    for y in (Y, Y[::-1], Y):
        mcmc.run(jax.random.key(0), X, y=y)
        draws, expected = (
            mcmc.get_samples(),
            direct.Direct(X, y, log_prior=direct.bernoulli(0.3), precision=1),
        )
        np.testing.assert_allclose(draws["z"].mean(axis=0), expected.pip(), atol=0.07)
        np.testing.assert_array_equal(draws["count"], draws["z"].sum(axis=1))


class Broken(Vector):
    def log_prob(self, value):
        return jnp.where(value[3], jnp.nan, 0.0)


def test_a_nan_from_the_prior_stops_the_run():
    with pytest.raises(Exception, match="NaN or"):
        gammas(run(sv.SpikeSlab(X, Y, prior=Broken(6)), draws=50))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sv.AddDeleteSwap(X), "model must be a SpikeSlab"),
        (lambda: sv.AddDeleteSwap(function, steps=0), "steps must be"),
        (lambda: run(problem("beta")[0], X, Y), "key alone"),
        (lambda: run(problem("branching")[0]), "JAX alone"),
        (lambda: run(sv.SpikeSlab(X, Y, prior=sv.SizePrior([1, 0, 1]))), "gap"),
        (lambda: run(problem("beta")[0], init_params={"beta": np.zeros(6)}), "init_params must be"),
        (lambda: run(problem("beta")[0], init_params=np.full(6, 2)), "only zeros and ones"),
        (lambda: run(problem("beta", max_size=2)[0], init_params=np.ones(6)), "probability 0"),
        (lambda: run(problem("not empty")[0], init_params=np.zeros(6)), "probability 0"),
        (
            lambda: MCMC(sv.AddDeleteSwap(function), num_warmup=1, num_samples=1, jit_model_args=True).run(
                jax.random.key(0), X, Y
            ),
            "jit_model_args",
        ),
    ],
)
def test_errors_name_the_cure(call, message):
    with pytest.raises(ValueError, match=message):
        call()
