"""Our distributions behave as NumPyro's own do: under `jit` and `vmap`, in batches, and when validating."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from scipy import sparse

import sven_ppl as sv
from tests import direct

pytestmark = pytest.mark.usefixtures("x64")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(20, 3))
OTHER_X = RNG.normal(size=(20, 3))
RESPONSES = RNG.normal(size=(2, 20)) + X[:, 0]
Y = RESPONSES[0]
EMPTY = np.zeros(3, int)
GAMMAS = np.array([[1, 0, 1], [0, 1, 0], [1, 1, 1]])
GAMMA = GAMMAS[0]


def likelihood(gamma=GAMMA, X=X, precision=1.0, **options):
    return sv.MarginalLinear(X, gamma, sv.Ridge(precision), **options)


def expected(gamma=GAMMA, y=Y, X=X, precision=1.0, **options):
    """The direct formula gives the Bayes factor, and the empty model's density is tested by quadrature."""
    formula = direct.Direct(X, y, log_prior=None, precision=precision, **options)
    log_bayes_factor = formula.log_likelihood(np.flatnonzero(gamma)) - formula.log_likelihood([])
    return float(likelihood(EMPTY, X, **options).log_prob(y)) + log_bayes_factor


def jitted_log_prob(value):
    return jax.jit(lambda distribution: distribution.log_prob(value))


@pytest.mark.parametrize("form", [np.asarray, jnp.asarray, pd.DataFrame, sparse.csr_array])
def test_jit_sees_each_new_x(form):
    score = jitted_log_prob(Y)
    for matrix in (X, OTHER_X, X):
        assert float(score(likelihood(X=form(matrix)))) == pytest.approx(expected(X=matrix))


def test_jit_sees_each_new_option():
    score = jitted_log_prob(Y)
    for options in ({}, {"precision": 9.0}, {"weights": np.arange(1.0, 21)}, {"covariates": OTHER_X}):
        assert float(score(likelihood(**options))) == pytest.approx(expected(**options))
    assert score(likelihood(max_size=1)) == -np.inf


@pytest.mark.parametrize("form", [np.array, pd.DataFrame])
def test_jit_sees_an_x_that_was_filled_anew(form):
    score = jitted_log_prob(Y)
    buffer = form(X.copy())
    for matrix in (X, OTHER_X):
        buffer[:] = matrix
        assert float(score(likelihood(X=buffer))) == pytest.approx(expected(X=matrix))


def test_jit_compiles_once_for_all_models_of_one_x():
    traces = []

    @jax.jit
    def score(distribution):
        traces.append(distribution)
        return distribution.log_prob(Y)

    np.testing.assert_allclose([score(likelihood(g)) for g in GAMMAS], [expected(g) for g in GAMMAS])
    assert len(traces) == 1


def test_vmap_makes_and_takes_batches():
    each = [expected(gamma) for gamma in GAMMAS]
    made = jax.vmap(likelihood)(GAMMAS)
    assert made.batch_shape == (3,)
    np.testing.assert_allclose(made.log_prob(Y), each)
    np.testing.assert_allclose(jax.vmap(lambda one: one.log_prob(Y))(likelihood(GAMMAS)), each)
    np.testing.assert_allclose(jax.vmap(likelihood().log_prob)(RESPONSES), [expected(y=y) for y in RESPONSES])


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["eager", "jit"])
def test_batches_of_gamma_and_y_broadcast(transform):
    table = np.array([[expected(gamma, y) for gamma in GAMMAS] for y in RESPONSES])
    log_prob = transform(lambda gamma, y: likelihood(gamma).log_prob(y))
    cases = [
        (GAMMAS, RESPONSES[:, None], table),
        (GAMMAS[:, None], RESPONSES, table.T),
        (GAMMAS[:2], RESPONSES, table.diagonal()),
        (GAMMA, RESPONSES, table[:, 0]),
    ]
    for gamma, y, values in cases:
        np.testing.assert_allclose(log_prob(gamma, y), values, strict=True)
    with pytest.raises(ValueError, match="broadcast"):
        log_prob(GAMMAS, RESPONSES)
    with pytest.raises(ValueError, match="20"):
        log_prob(GAMMA, Y[:-1])


def test_expand():
    expanded = likelihood(GAMMAS).expand((2, 3))
    table = np.array([[expected(gamma, y) for gamma in GAMMAS] for y in RESPONSES])
    np.testing.assert_allclose(expanded.log_prob(Y), table[[0, 0]], strict=True)
    np.testing.assert_allclose(jitted_log_prob(RESPONSES[:, None])(expanded), table, strict=True)


def test_validation_refuses_a_gamma_that_is_not_indicators():
    with pytest.raises(ValueError, match="invalid gamma"):
        likelihood([1, 0, 2], validate_args=True)
    with numpyro.validation_enabled(True):
        with pytest.raises(ValueError, match="invalid gamma"):
            likelihood([0.5, 0, 1])
        assert float(likelihood([1, 0, 2], validate_args=False).log_prob(Y)) == pytest.approx(expected())
        assert float(jitted_log_prob(Y)(likelihood([True, False, True]))) == pytest.approx(expected())


def test_a_missing_y_is_dropped_even_when_validating():
    with pytest.warns(sv.SvenWarning, match="Dropped 1 row"):
        value = likelihood(validate_args=True).log_prob(np.append(Y[:-1], np.nan))
    assert float(value) == pytest.approx(expected(y=Y[:-1], X=X[:-1]))


def test_jit_sees_each_new_prior_and_its_x():
    score = jitted_log_prob(GAMMA)
    for w in (0.2, 0.6):
        assert float(score(sv.Bernoulli(w).distribution(3))) == pytest.approx(np.log(w * w * (1 - w)))
    for matrix in (X, OTHER_X):
        kernel = 0.1 * 20 * np.corrcoef(matrix.T)
        probability = np.linalg.det(kernel[::2, ::2]) / np.linalg.det(np.eye(3) + kernel)
        assert float(score(sv.Determinantal(0.1).distribution(matrix))) == pytest.approx(np.log(probability))


def test_a_prior_maps_expands_and_validates():
    prior = sv.Bernoulli(0.2).distribution(3, validate_args=True)
    each = np.log(np.where(GAMMAS, 0.2, 0.8)).sum(axis=1)
    np.testing.assert_allclose(jax.vmap(prior.log_prob)(GAMMAS), each)
    np.testing.assert_allclose(prior.expand((2, 3)).log_prob(GAMMAS), [each, each], strict=True)
    draws = jax.jit(lambda expanded: expanded.sample(jax.random.key(0), (50,)))(prior.expand((4,)))
    assert draws.shape == (50, 4, 3)
    assert abs(draws.mean() - 0.2) < 0.05
    assert (draws[:, 0] != draws[:, 1]).any()
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert prior.log_prob([1, 0, 2]) == -np.inf
