"""A check of the algebra that uses none of it: NumPyro samples the coefficients and σ too."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs

import sven_ppl as sv
from tests import direct


def test_discrete_hmc_gibbs_on_the_uncollapsed_model_agrees_with_exact():
    X, y = direct.regression(14, 4, seed=2)
    rng = np.random.default_rng(0)
    covariate = rng.normal(size=14)
    weights = rng.uniform(0.3, 2, 14)
    weights /= weights.mean()
    precision = np.array([2.0, 6.0, 3.0, 1.0])
    w = np.array([0.2, 0.5, 0.4, 0.6])
    centred = X - np.average(X, axis=0, weights=weights)
    standard = centred / np.sqrt(np.average(centred**2, axis=0, weights=weights))

    def hierarchy():
        flat = dist.ImproperUniform(dist.constraints.real, (), (3,))
        intercept, slope, log_sigma = numpyro.sample("flat", flat)
        with numpyro.plate("features", 4):
            gamma = numpyro.sample("gamma", dist.Bernoulli(w))
            beta = numpyro.sample("z", dist.Normal()) * jnp.exp(log_sigma) / np.sqrt(precision)
        mean = intercept + slope * covariate + standard @ (gamma * beta)
        numpyro.sample("y", dist.Normal(mean, jnp.exp(log_sigma) / np.sqrt(weights)), obs=y)

    mcmc = MCMC(DiscreteHMCGibbs(NUTS(hierarchy)), num_warmup=500, num_samples=8000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = np.asarray(mcmc.get_samples()["gamma"], float)
    errors = draws.std(axis=0) / np.sqrt(effective_sample_size(draws[None]))
    options = {"prior": sv.Bernoulli(w), "slab": sv.Ridge(precision), "weights": weights}
    pip = sv.exact(sv.SpikeSlab(X, y, covariates=covariate, **options)).pip.to_numpy()
    assert errors.max() < 0.015
    assert (abs(pip - 0.5) < 0.4).sum() >= 3, "the check needs real uncertainty"
    assert (abs(draws.mean(axis=0) - pip) < 4 * errors).all()
