"""`az.from_numpyro` on runs of `AddDeleteSwap`, on either line of ArviZ."""

import arviz as az
import numpy as np
import pytest

from tests.mcmc.test_kernel import X, Y, function, gammas, problem, run

pytestmark = pytest.mark.arviz


@pytest.mark.parametrize("name", ["beta", "jax", "numpy"])
def test_a_spike_slab_converts(name):
    model = problem(name)[0]
    mcmc = run(model, draws=40, chains=2, method="vectorized")
    data = az.from_numpyro(mcmc, coords={"feature": list("abcdef")}, log_likelihood=True)
    assert data.posterior["gamma"].dims == ("chain", "draw", "feature")
    np.testing.assert_array_equal(data.posterior["gamma"], gammas(mcmc))
    np.testing.assert_allclose(data.observed_data["y"], Y, rtol=1e-6)
    assert np.ptp(np.asarray(data.log_likelihood["y"])) > 0
    assert "gamma[c]" in az.summary(data).index
    assert {"lp", "acceptance_rate"} <= set(data.sample_stats)


def test_a_function_converts_with_its_deterministic_sites():
    data = az.from_numpyro(run(function, X, Y))
    np.testing.assert_array_equal(data.posterior["count"], np.asarray(data.posterior["z"]).sum(axis=-1))
