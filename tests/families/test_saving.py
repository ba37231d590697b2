"""A fit of another family, saved or exported."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sven_ppl as sv
from tests.families.cases import FAMILIES, extras, problem

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")


@pytest.mark.parametrize(
    ("family", "is_grouped"), [*((name, False) for name in FAMILIES), ("negative-binomial", True)]
)
def test_it_gives_the_same_answers_without_its_data(family, is_grouped, tmp_path):
    X, y, options = problem(family, p=4)
    new = {name: extras(120)[name] for name in ("covariates", "offset")}
    group = np.arange(120) // 10
    posterior = sv.fit(sv.SpikeSlab(X, y, random=sv.Grouped(group) if is_grouped else None, **options, **new))
    new |= {"random": group} if is_grouped else {"times": [0.5, 1]} if family == "cox" else {}
    posterior.save(tmp_path / "fit.nc")
    for opened in (sv.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(posterior))):
        for model in ("average", "map", "wam"):
            pd.testing.assert_frame_equal(
                opened.predict(X, model=model, **new), posterior.predict(X, model=model, **new)
            )
        pd.testing.assert_frame_equal(opened.ratios(), posterior.ratios())
        assert str(opened) == str(posterior) and opened.family == family
        assert "beta" in opened.to_arviz(draws=20).posterior


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.arviz
def test_the_pointwise_likelihood(family):
    X, y, options = problem(family, p=4)
    exported = sv.exact(sv.SpikeSlab(X, y, **options)).to_arviz(draws=200)
    drawn = exported.posterior
    if family == "cox":
        assert not hasattr(exported, "log_likelihood") and "sigma" not in drawn
        return
    eta = drawn["intercept"].to_numpy()[..., None] + drawn["beta"].to_numpy() @ X.T
    if family == "negative-binomial":
        theta = drawn["dispersion"].to_numpy()[..., None]
        expected = stats.nbinom.logpmf(y, theta, theta / (theta + np.exp(eta)))
    else:
        expected = (
            stats.poisson.logpmf(y, np.exp(eta))
            if family == "poisson"
            else stats.bernoulli.logpmf(y, expit(eta))
        )
    np.testing.assert_allclose(exported.log_likelihood["y"], expected, atol=1e-6)
    assert exported.posterior_predictive["y"].mean() == pytest.approx(y.mean(), rel=0.1)
    assert np.isfinite(az.loo(exported, pointwise=True).pareto_k).all()
