import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from sven_ppl.search import exact as enumeration
from tests.direct import regression
from tests.shared import reference, shared

PRIORS = {"bernoulli_0.5": sv.Bernoulli(0.5), "beta_binomial_1_1": sv.BetaBinomial(1, 1)}


def bodyfat(prior):
    table = pd.read_csv(shared("data/bodyfat.csv"))
    return sv.SpikeSlab(
        table.drop(columns="Bodyfat"), table.Bodyfat, prior=PRIORS[prior], slab=sv.GPrior(252)
    )


@pytest.mark.parametrize("prior", PRIORS)
def test_bodyfat_equals_bas(prior):
    posterior, expected = sv.exact(bodyfat(prior)), reference("bodyfat_g_prior")[prior]
    labels = posterior.pip.index
    np.testing.assert_allclose(posterior.pip, pd.Series(expected["pip"])[labels], atol=1e-6)
    np.testing.assert_allclose(posterior.coef(), pd.Series(expected["averaged_coef"])[labels], atol=1e-6)
    assert posterior.map == expected["map"]
    assert posterior.top_models(1).weight[0] == pytest.approx(expected["map_probability"], abs=1e-6)


@pytest.mark.parametrize("prior", PRIORS)
def test_default_metropolis_is_near_bas(prior):
    expected = pd.Series(reference("bodyfat_g_prior")[prior]["pip"])
    assert abs(sv.metropolis(bodyfat(prior)).pip - expected).max() < 0.02


def test_a_thinned_list_keeps_the_sums_exact(monkeypatch):
    X, y = regression(30, 17)
    model = sv.SpikeSlab(X, y, prior=sv.Bernoulli(0.4), slab=sv.Ridge(20))
    thinned = sv.exact(model)
    monkeypatch.setattr(enumeration, "_LISTED", 2**17)
    full = sv.exact(model)
    assert len(thinned.top_models(None)) < 40_000 and len(full.top_models(None)) == 2**17
    np.testing.assert_allclose(thinned.pip, full._record.models.inclusion(17), atol=1e-10)
    np.testing.assert_allclose(thinned._record.models.inclusion(17), full.pip, atol=0.01)
    pd.testing.assert_frame_equal(thinned.top_models(1000), full.top_models(1000), rtol=1e-6)
    np.testing.assert_allclose(thinned.predict(X[:5]), full.predict(X[:5]), rtol=0.005)


def test_too_many_features_are_refused():
    with pytest.raises(ValueError, match=r"at most p = 25.*fit"):
        sv.exact(sv.SpikeSlab(*regression(40, 26)))
