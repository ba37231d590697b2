"""Priors as NumPyro distributions, against enumeration."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats
from scipy.special import softmax

import sven_ppl as sv
from tests import direct
from tests.model.foreign_priors import Cheap, cheap

W = np.array([0.1, 0.8, 0.5, 0.3, 0.6])


class Tilted(sv.Determinantal):
    def log_odds(self, space):
        return -2 - 0.4 * np.arange(len(space.labels))


def tilted(features, X):
    return direct.determinantal(np.exp(-2))(features, X) - 0.4 * sum(features)


PRIORS = {
    "bernoulli": (sv.Bernoulli(0.3), direct.bernoulli(0.3)),
    "per feature": (sv.Bernoulli(np.append(W, 0.5)), direct.bernoulli(W)),
    "beta": (sv.BetaBinomial(2), direct.beta_binomial(2, 5)),
    "size": (sv.SizePrior([0, 2, 1, 0, 3]), direct.by_size([0, 2, 1, 0, 3])),
    "determinantal": (sv.Determinantal(0.2), direct.determinantal(0.2)),
    "tilted": (Tilted(), tilted),
    "subclass": (Cheap(), cheap),
}


@pytest.mark.parametrize(("n", "max_size"), [(12, None), (12, 2), (4, None)])
@pytest.mark.parametrize("name", PRIORS)
def test_log_prob_is_normalised_and_sample_follows_it(name, n, max_size, x64):
    (prior, log_prior), (X, y) = PRIORS[name], direct.regression(n, 5)
    with pytest.warns(sv.SvenWarning, match="constant"):
        model = sv.SpikeSlab(np.column_stack([X, np.ones(n)]), y, prior=prior, max_size=max_size)
    distribution = handlers.trace(handlers.seed(model, 0)).get_trace()["gamma"]["fn"]
    gammas = np.array(list(product([0, 1], repeat=6)))
    standard = direct.Direct(X, y, log_prior=None).X
    expected = softmax(
        [
            -np.inf if g[5] or g.sum() > (max_size or 5) else log_prior(np.flatnonzero(g).tolist(), standard)
            for g in gammas
        ]
    )
    np.testing.assert_allclose(np.exp(distribution.log_prob(gammas)), expected, rtol=1e-9, atol=1e-14)
    draws = np.asarray(distribution.sample(jax.random.key(1), (2, 500))).reshape(-1, 6)
    counts = np.bincount(draws @ 2 ** np.arange(5, -1, -1), minlength=64)
    assert not counts[expected == 0].any()
    tails = np.minimum(stats.binom.cdf(counts, 1000, expected), stats.binom.sf(counts - 1, 1000, expected))
    assert tails.min() > 1e-5


def test_distribution_over_a_count_and_under_jit():
    distribution = sv.BetaBinomial(1, 1).distribution(4)
    assert float(distribution.log_prob(np.array([1, 0, 0, 0]))) == pytest.approx(np.log(1 / 5 / 4))
    for key in (jax.random.key(3), jax.random.PRNGKey(3)):
        np.testing.assert_array_equal(jax.jit(distribution.sample)(key), distribution.sample(key))
    with pytest.raises(ValueError, match="each of the 4 features"):
        distribution.log_prob(np.zeros(5))
    with pytest.raises(ValueError, match="with X, not with p"):
        sv.Bernoulli().distribution(4).log_prob(np.zeros(4))


@pytest.fixture
def named():
    X, y = direct.regression(30, 4)
    return pd.DataFrame(X, columns=["age", "bmi", "dose", "sex"]), y


def test_values_by_label_follow_the_labels(named):
    w = pd.Series([0.1, 0.2, 0.3, 0.4], named[0].columns)
    formula = direct.Direct(*named, log_prior=direct.bernoulli(w.to_numpy()), precision=10 * w.to_numpy())
    X, y = named[0].to_numpy(), named[1]
    for data, each, features in [(named, w, ["age", "dose"]), ((X, y), w.reset_index(drop=True), [0, 2])]:
        for form in (each[::-1], each[::-1].to_dict()):
            precision = {label: 10 * value for label, value in form.items()}
            model = sv.SpikeSlab(*data, prior=sv.Bernoulli(form), slab=sv.Ridge(precision))
            assert model.log_posterior(features) == pytest.approx(formula([0, 2]))


def test_ways_to_name_a_model(named):
    model = sv.SpikeSlab(*named)
    mask = pd.Series([True, False, False, False], model.labels)
    for features in ("age", mask, mask[::-1], mask.to_numpy(), jax.numpy.array(mask.to_numpy())):
        assert model.log_posterior(features) == model.log_posterior(["age"])
    assert model.log_posterior([]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *((lambda w=w: {"prior": sv.Bernoulli(w)}, "w must be .* 0 and 1") for w in (0, 1, -1, np.nan, "a")),
        (lambda: {"prior": sv.Bernoulli([0.1, 0.2, 1.5, 0.1])}, "w must be .*1.5"),
        (lambda: {"prior": sv.Bernoulli({"age": 2})}, "w must be .*2"),
        (lambda: {"prior": sv.Bernoulli([0.1, 0.2])}, "w must be .*each of the 4 features"),
        (lambda: {"prior": sv.Bernoulli({"bmj": 0.5})}, "w has the unknown label 'bmj'.*'bmi'"),
        (lambda: {"prior": sv.Bernoulli(0.1, expected_size=2)}, "not both"),
        (lambda: {"prior": sv.Bernoulli(expected_size=4)}, "expected_size must be .*between 0 and 4"),
        (lambda: {"prior": sv.BetaBinomial(0)}, "a must be a number above 0"),
        (lambda: {"prior": sv.SizePrior([0.5, -1])}, "probabilities must"),
        (lambda: {"prior": sv.SizePrior(np.ones(6))}, "probabilities has 6 entries"),
        (lambda: {"prior": sv.SizePrior([0, 0, 1]), "max_size": 1}, "probability 0 to every model"),
        (lambda: {"prior": sv.Determinantal(-1)}, "omega must be"),
        (lambda: {"prior": 0.1}, "prior must be a ModelPrior"),
        (lambda: {"prior": sv.Bernoulli}, "prior must be a ModelPrior"),
        *((lambda v=v: {"slab": sv.Ridge(v)}, "precision must be above 0") for v in (0, np.inf, [1, -1])),
        (lambda: {"slab": sv.Ridge([1, 2, 3])}, "precision must be .*each of the 4 features"),
        (lambda: {"slab": sv.Ridge({"weight": 1})}, "precision has the unknown label 'weight'"),
        (lambda: {"slab": sv.GPrior(0)}, "g must be a number above 0"),
        (lambda: {"slab": "ridge"}, "slab must be Ridge"),
        (lambda: {"max_size": 0}, "max_size must be a whole number"),
    ],
)  # fmt: skip
def test_bad_options_are_named(named, options, message):
    with pytest.raises(ValueError, match=message):
        sv.SpikeSlab(*named, **options())


@pytest.mark.parametrize(
    ("features", "message"),
    [(["agee"], "unknown label 'agee'.*'age'"), (["age", "age"], "repeats 'age'"), ([True], "mask of 1")],
)
def test_bad_labels_are_named(named, features, message):
    with pytest.raises(ValueError, match=message):
        sv.SpikeSlab(*named).log_posterior(features)


def test_prior_weights_keep_heredity():
    options = {"z": np.array([1.0, 4.0, 0.5]), "ld": np.eye(3), "n": 200, "slab": sv.Ridge(5.0)}
    prior = sv.Heredity(prior=sv.Bernoulli(0.2), parents={1: [0]})
    plain = sv.SpikeSlab.from_summary(prior=prior, **options)
    weighted = sv.SpikeSlab.from_summary(prior=prior, prior_weights=np.array([1.0, 4.0, 1.0]), **options)
    assert plain.log_posterior([1]) == weighted.log_posterior([1]) == -np.inf
    assert weighted.log_posterior([0]) == pytest.approx(plain.log_posterior([0]) + np.log(0.5))
