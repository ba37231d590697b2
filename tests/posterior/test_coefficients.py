"""Coefficients and their intervals against conjugate regression on the raw columns."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sven_ppl as sv
from tests.direct import Direct, bernoulli, regression
from tests.posterior.conjugate import Conjugate, of_fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::sven_ppl.SvenWarning")


@pytest.mark.parametrize("slab", [{"precision": np.array([0.1, 1, 3, 0.5, 20])}, {"g": 7.0}])
@pytest.mark.parametrize("extras", [False, True])
def test_averaged_coefficients(slab, extras):
    (X, y), rng = regression(p=5), np.random.default_rng(1)
    data = (
        {"covariates": rng.normal(5, 2, (40, 2)) + X[:, :2], "weights": rng.uniform(1, 9, 40)}
        if extras
        else {}
    )
    oracle = Conjugate(
        X, y, *Direct(X, y, log_prior=bernoulli(0.3), **slab, **data).enumerate(), **slab, **data
    )
    ours = sv.GPrior(**slab) if "g" in slab else sv.Ridge(**slab)
    posterior = sv.exact(sv.SpikeSlab(X, y, prior=sv.Bernoulli(0.3), slab=ours, **data))
    np.testing.assert_allclose(
        [posterior.intercept(), *posterior.covariate_coef(), *posterior.coef()], oracle.mean
    )
    for level in 0.5, 0.95, 0.999:
        for given in False, True:
            found = posterior.coef_intervals(level=level, given_included=given)
            np.testing.assert_allclose(found, oracle.coefficients(level=level, nonzero=given), atol=1e-9)


def test_a_flat_slab_gives_least_squares_with_the_collapsed_degrees_of_freedom():
    X, y = regression(p=1, effects=(3.0,))
    posterior, line = sv.exact(sv.SpikeSlab(X, y, slab=sv.Ridge(1e-9))), stats.linregress(X[:, 0], y)
    law = stats.t(39, line.slope, line.stderr * np.sqrt(38 / 39))
    np.testing.assert_allclose(
        posterior.coef_intervals("map").iloc[0], [law.mean(), law.std(), *law.interval(0.95)]
    )
    assert posterior.intercept("map") == pytest.approx(line.intercept)


def test_features_outside_the_model():
    X, y = regression()
    posterior = sv.exact(sv.SpikeSlab(pd.DataFrame(X, columns=list("abcdefgh")).assign(flat=1.0), y))
    absent = ["flat", next(name for name in "abcdefgh" if name not in posterior.map)]
    assert (posterior.coef_intervals("map", features=absent) == 0).all(axis=None)
    assert posterior.coef_intervals("map", features=absent, given_included=True).isna().all(axis=None)


def test_two_degrees_of_freedom_give_an_infinite_sd_and_a_finite_interval():
    X, y = regression(n=3, p=2)
    posterior = sv.exact(sv.SpikeSlab(X, y, slab=sv.Ridge(1.0)))
    expected = of_fit(posterior, X, y, precision=1.0).coefficients(level=0.95)
    assert np.isinf(expected[:, 1]).all()
    np.testing.assert_allclose(posterior.coef_intervals(), expected, atol=1e-9)


def test_copies_share_their_effect():
    X, y = regression(p=2, effects=(2.0,))
    alone = sv.exact(sv.SpikeSlab(X, y, slab=sv.GPrior(40)))
    copies = sv.exact(sv.SpikeSlab(np.column_stack([X, -X[:, 0]]), y, slab=sv.GPrior(40)))
    assert copies.coef()[0] == pytest.approx(-copies.coef()[2])
    assert copies.coef()[0] == pytest.approx(alone.coef()[0] / 2, rel=0.05)


def test_means_are_exact_where_enumeration_lists_only_a_sample_of_the_models():
    X, y = regression(p=16)
    posterior = sv.exact(sv.SpikeSlab(X, y, prior=sv.Bernoulli(0.5), slab=sv.GPrior(3.0)))
    assert len(posterior.top_models(None)) < 2**16
    Z, z, total, sums = X - X.mean(axis=0), y - y.mean(), 1.0, np.zeros(16)
    masks = np.arange(2**16)[:, None] >> np.arange(16) & 1
    for k in range(1, 17):
        models = np.nonzero(masks[masks.sum(axis=1) == k])[1].reshape(-1, k)
        cross = (z @ Z)[models]
        beta = (
            0.75 * np.linalg.solve((Z.T @ Z)[models[:, :, None], models[:, None]], cross[..., None])[..., 0]
        )
        mass = 4 ** (-k / 2) * (1 - (beta * cross).sum(axis=1) / (z @ z)) ** (-39 / 2)
        total, sums = total + mass.sum(), sums + np.bincount(models.ravel(), (mass[:, None] * beta).ravel())
    np.testing.assert_allclose(posterior.coef(), sums / total, atol=1e-10)
    np.testing.assert_allclose(posterior.predict(X)["mean"], y.mean() + Z @ sums / total)
