"""Our own priors and slabs are scored without JAX or NumPyro, and as their NumPyro model would be."""

import subprocess
import sys

import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro.infer.util import log_density
from scipy.special import softmax

import sven_ppl as sv
from tests import direct

X, Y = direct.regression(p=5)
PRIORS = [sv.Bernoulli(), sv.BetaBinomial(), sv.SizePrior([1, 2, 1]), sv.Determinantal()]

SCRIPT = """
import sys, warnings
import numpy as np
import pandas as pd
import sven_ppl as sv
from sven_ppl.cli import main

warnings.simplefilter("ignore", sv.SvenWarning)
X = np.random.default_rng(0).normal(size=(60, 41))
y = X[:, 0] + X[:, 1]
X = X[:, 1:]

class Own(sv.ModelPrior):
    def log_odds(self, space):
        return -2.0

for prior in (sv.BetaBinomial(), sv.SizePrior([1, 2, 1]), sv.Determinantal(), Own()):
    sv.exact(sv.SpikeSlab(X[:, :5], y, prior=prior, slab=sv.GPrior()))
posterior = sv.fit(sv.SpikeSlab(X, y), tolerance=0.05)
posterior.summary()
posterior.predict(X)

pd.DataFrame(X[:, :5]).add_prefix("x").assign(y=y).to_csv("table.csv", index=False)
assert not main(["fit", "table.csv", "--target", "y"])

loaded = {"jax", "numpyro"} & set(sys.modules)
assert not loaded, loaded
"""


def test_a_fit_imports_neither_jax_nor_numpyro(tmp_path):
    process = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr


def pip_by_the_trace(model):
    gammas = np.array(list(np.ndindex((2,) * model.p)))
    densities = [float(log_density(model, (), {}, {"gamma": gamma})[0]) for gamma in gammas]
    return softmax(densities) @ gammas


@pytest.mark.parametrize("slab", [sv.Ridge(), sv.GPrior()], ids=repr)
@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_the_trace_and_the_scorer_agree(prior, slab, x64):
    model = sv.SpikeSlab(X, Y, prior=prior, slab=slab, weights=np.linspace(1, 2, len(Y)), max_size=3)
    np.testing.assert_allclose(sv.exact(model).pip, pip_by_the_trace(model), rtol=1e-8)


class OwnSites(sv.SpikeSlab):
    def __call__(self):
        gamma = numpyro.sample("gamma", sv.Bernoulli(0.9).distribution(5))
        numpyro.sample("y", sv.MarginalLinear(X, gamma, sv.GPrior(3.0)), obs=Y)


class OwnDistribution(sv.Bernoulli):
    def distribution(self, X):
        return dist.Bernoulli(np.full(5, 0.9)).to_event(1)


def test_what_a_subclass_declares_is_what_is_scored(x64):
    for model in (OwnSites(X, Y), sv.SpikeSlab(X, Y, prior=OwnDistribution())):
        np.testing.assert_allclose(sv.exact(model).pip, pip_by_the_trace(model), rtol=1e-8)
