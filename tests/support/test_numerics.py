import math

import numba
import numpy as np
import pytest
from scipy.signal import lfilter

import sven_ppl.support.simd_math  # noqa: F401  # defines the vector operators
from sven_ppl.support.batch_means import standard_errors
from sven_ppl.support.rng import uniform
from sven_ppl.support.simd import address, load8, store


@numba.njit
def _log_and_exp(x, y):
    for j in range(0, len(x), 8):
        store(math.log(load8(address(x) + 8 * j, len(x) - j)), address(x) + 8 * j, len(x) - j)
        store(math.exp(load8(address(y) + 8 * j, len(y) - j)), address(y) + 8 * j, len(y) - j)


def test_vector_log_and_exp_match_numpy():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 5000), np.linspace(0.5, 2, 5003)])
    y = np.append(np.linspace(-599, 700, 10_001), [-np.inf, -800])
    logs, exps = x.copy(), y.copy()
    _log_and_exp(logs, exps)
    np.testing.assert_allclose(logs, np.log(x), rtol=1e-15)
    np.testing.assert_allclose(exps, np.exp(y), rtol=1e-15, atol=1e-300)


@numba.njit
def _uniforms(state, count):
    return np.array([uniform(state) for _ in range(count)])


def test_the_generator_is_splitmix64():
    published = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]  # from the state 0
    assert _uniforms(np.array([-1]), 3).tolist() == [z % 2**53 / 2**53 for z in published]


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.8])
def test_errors_of_autoregressive_batches(correlation):
    noise = np.random.default_rng(0).normal(size=(4, 140, 2000))
    means = lfilter([1], [1, -correlation], noise, axis=1)[:, 100:]
    errors = standard_errors(means, np.ones(40))
    assert np.sqrt((errors**2).mean()) == pytest.approx(means.mean(axis=(0, 1)).std(), rel=0.15)


def test_chains_that_are_steady_but_disagree_get_a_large_error():
    means = np.array([1.0, 1, 1, 0])[:, None, None] * np.ones((4, 32, 1))
    assert standard_errors(means, np.ones(32))[0] >= 0.24
