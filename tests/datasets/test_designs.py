"""The designs against their covariance matrices, written out in full."""

import numpy as np
import pytest

from sven_ppl.datasets import DESIGNS, simulate

P = 18


def covariance(design):
    lag, true = abs(np.subtract.outer(np.arange(P), np.arange(P))), np.arange(P) < 5
    if design == "compound":
        return np.where(lag == 0, 1, 0.6)
    if design == "autoregressive":
        return 0.6**lag
    if design == "extreme":
        matrix = np.where(np.logical_xor.outer(true, true), 1 / np.sqrt(8), 1.25 + 0.25 * (lag == 0))
        matrix[:5, :5] = np.eye(5)
        return matrix
    matrix = np.eye(P)
    if design == "group":
        matrix[:15, :15] = np.kron(np.eye(3), np.ones((5, 5))) + 0.01 * np.eye(15)
    return matrix


@pytest.mark.parametrize("design", [name for name in DESIGNS if name != "factor"])
def test_rows_have_the_stated_covariance(design):
    data, expected = simulate(design, n=20_000, p=P), covariance(design)
    for X in data.X, data.X_test:
        np.testing.assert_allclose(X.T @ X / len(X), expected, atol=0.06)
    assert data.sigma**2 == pytest.approx(data.coef @ expected @ data.coef / 9)


def test_factor_design_has_two_factors_that_the_test_rows_share():
    data = simulate("factor", n=20_000, p=P)
    training, test = np.cov(data.X.T), np.cov(data.X_test.T)
    values = np.linalg.eigvalsh(training)
    np.testing.assert_allclose(values[:-2], 1, atol=0.08)
    assert values[-2] > 4
    np.testing.assert_allclose(training, test, atol=0.3)


@pytest.mark.parametrize("design", DESIGNS)
def test_signal_explains_nine_tenths(design):
    data = simulate(design, n=20_000, p=P, seed=1)
    for X, y in (data.X, data.y), (data.X_test, data.y_test):
        noise = y - X @ data.coef
        assert noise.std() == pytest.approx(data.sigma, rel=0.02)
        assert noise.var() / y.var() == pytest.approx(0.1, abs=0.005)


def test_true_coefficients():
    found = {design: simulate(design, n=2, p=P) for design in DESIGNS}
    effects = {design: dict(zip(d.support, d.coef[d.support], strict=True)) for design, d in found.items()}
    assert effects.pop("independent") == {0: 0.5, 1: 0.75, 2: 1, 3: 1.25, 4: 1.5}
    assert effects.pop("autoregressive") == {0: 3, 3: 1.5, 6: 2}
    assert effects.pop("group") == dict.fromkeys(range(15), 3)
    assert list(effects.values()) == [dict.fromkeys(range(5), 5)] * 3


@pytest.mark.parametrize("design", DESIGNS)
def test_training_set_depends_on_the_seed_and_not_on_the_test_set(design):
    first, second = simulate(design, n=9, p=P, seed=3), simulate(design, n=9, p=P, seed=3, n_test=0)
    assert np.array_equal(first.X, second.X) and np.array_equal(first.y, second.y)
    assert second.X_test.shape == (0, P) and second.y_test.shape == (0,)
    assert not np.array_equal(first.X, first.X_test)
    assert not np.array_equal(first.X, simulate(design, n=9, p=P, seed=4).X)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="design must be one of 'independent'"):
        simulate("ar1")
    with pytest.raises(ValueError, match="p must be a whole number, at least 15"):
        simulate("group", p=10)
