"""Outcomes as people code them, and those that cannot be fitted."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from tests.families.cases import FAMILIES, problem
from tests.families.oracle import Laplace

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
X, CASES, _ = problem("binomial", n=80, p=4)
_, TIMES, COX = problem("cox", n=80, p=4)
_, COUNTS, _ = problem("poisson", n=80, p=4)


def changed(values, row, value):
    return np.where(np.arange(len(values)) == row, value, values)


@pytest.mark.parametrize(
    ("control", "case", "said"),
    [
        (False, True, "true is a case"),
        ("No", "Yes", "'Yes' is the case"),
        ("control", "case", "'case' is the case"),
        ("healthy", "asthma", "'asthma' is the case"),
        ("ALL", "AML", "'AML' is the case"),
        (1, 2, "2 is a case"),
        (-1, 1, "1 is a case"),
    ],
)
def test_each_coding_of_cases(control, case, said):
    plain = sv.exact(sv.SpikeSlab(X, CASES, family="binomial"))
    coded = sv.exact(sv.SpikeSlab(X, pd.Series(np.where(CASES, case, control)), family="binomial"))
    np.testing.assert_allclose(coded.coef(), plain.coef())
    assert any(said in note for note in coded.notes)


def test_plinks_missing_codes():
    y = changed(changed(CASES + 1, 0, 0), 1, -9)
    with pytest.warns(sv.SvenWarning, match="PLINK's coding"):
        model = sv.SpikeSlab(X, y, family="binomial")
    assert model.log_posterior([0]) == pytest.approx(
        sv.SpikeSlab(X[2:], CASES[2:], family="binomial").log_posterior([0])
    )


@pytest.mark.parametrize(
    ("y", "options", "said"),
    [
        (0 * CASES, {"family": "binomial"}, "one class only"),
        (np.full(80, "yes"), {"family": "binomial"}, "one class only"),
        (changed(CASES, 5, 0.5), {"family": "binomial"}, "row 5 has 0.5"),
        (changed(CASES, 5, 4), {"family": "binomial", "trials": 3}, "up to trials; row 5 has 4"),
        (np.array(list("abc") * 27)[:80], {"family": "binomial"}, "two values"),
        (changed(COUNTS, 6, -1), {"family": "poisson"}, "row 6 has -1"),
        (changed(COUNTS, 6, 1.5), {"family": "negative-binomial"}, "row 6 has 1.5"),
        (0 * COUNTS, {"family": "poisson"}, "nothing to explain"),
        (COUNTS, {"family": "poisson", "offset": changed(np.zeros(80), 9, -np.inf)}, "row 9.*exposure of 0"),
        (TIMES, {"family": "cox", "event": np.zeros(80)}, "every time is censored"),
        (TIMES, {"family": "cox", "event": np.arange(80) % 3}, "row 2 has 2"),
        (changed(TIMES, 3, -2), COX, "row 3 has -2"),
        (TIMES, {"family": "cox"}, "needs event"),
        (TIMES, {**COX, "random": sv.Polygenic()}, "cannot be used with random effects"),
        (COUNTS, {"family": "poisson", "trials": 5}, "trials is for family='binomial'"),
        (COUNTS, {"family": "poisson", "slab": sv.GPrior()}, "GPrior|g-prior"),
        (COUNTS, {"family": "logit"}, "family must be.*binomial"),
    ],
)
def test_what_is_refused(y, options, said):
    with pytest.raises(ValueError, match=said):
        sv.SpikeSlab(X, y, **options)


def assert_finite(posterior, X_new, **new):
    assert np.isfinite(posterior.ratios().to_numpy(float)).all()
    assert np.isfinite(posterior.predict(X_new, **new).to_numpy()).all()
    assert "nan" not in str(posterior)


def test_a_feature_that_separates():
    posterior = sv.fit(sv.SpikeSlab(X, X[:, 1] > 0, family="binomial"))
    assert posterior.pip[1] > 0.999 and any("separated by 1" in note for note in posterior.notes)
    assert_finite(posterior, X)
    assert not any("separated" in note for note in sv.fit(sv.SpikeSlab(X, CASES, family="binomial")).notes)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_level_without_any_case(family):
    X, y, options = problem(family, n=80, p=4)
    site = pd.DataFrame({"site": np.where(np.arange(80) < 8, "west", "east"), "age": np.arange(80.0) % 7})
    if family == "cox":
        options["event"][:8] = False
    else:
        y[:8] = 0
    with pytest.warns(sv.SvenWarning, match=r"separate the outcome, by 'site\[west\]', as"):
        model = sv.SpikeSlab(X, y, covariates=site, prior=sv.Bernoulli(0.5), slab=sv.Ridge(1.0), **options)
    oracle = Laplace(X, y, covariates=site.assign(site=site["site"] == "west"), **options)
    oracle.fixed_ridge[-2:] = 0.01
    assert model.log_posterior([0]) == pytest.approx(oracle.log_bayes_factor([0], 1.0), abs=1e-4)
    assert_finite(sv.fit(model), X, covariates=site)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
def test_counts_of_millions(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 30))
    y = rng.poisson(3e6 * np.exp(0.5 * X[:, 0]))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        posterior = sv.fit(sv.SpikeSlab(X, y, family=family))
        assert posterior.converged and posterior.wam == [0]
        np.testing.assert_allclose(posterior.predict(X)["mean"], y, rtol=0.01)


def test_only_the_order_of_times_counts():
    assert (TIMES == 0).any() and len(np.unique(TIMES)) < 40
    scores = [sv.SpikeSlab(X, times, **COX).log_posterior([0, 2]) for times in (TIMES, np.exp(TIMES))]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize("family", FAMILIES)
def test_the_released_kinds_of_awkward_data(family):
    X, y, options = problem(family, n=80, p=4)
    plain = sv.exact(sv.SpikeSlab(X, y, **options))
    scaled = np.column_stack([X * [1e12, 1e-12, 1, 1] + [0, 0, 1e9, 0], np.ones(80)])
    np.testing.assert_allclose(sv.exact(sv.SpikeSlab(scaled, y, **options)).pip, [*plain.pip, 0], atol=1e-5)
    order = np.random.default_rng(0).permutation(80)
    by_index = {
        name: pd.Series(value)[order] if name == "event" else value for name, value in options.items()
    }
    shuffled = sv.exact(sv.SpikeSlab(pd.DataFrame(X), pd.Series(y)[order], **by_index))
    np.testing.assert_allclose(shuffled.pip, plain.pip, atol=1e-9)
    copies = sv.fit(sv.SpikeSlab(np.column_stack([X[:, 0], -X[:, 0], X, X**2, X**3]), y, **options))
    assert copies.pip[0] == pytest.approx(copies.pip[1]) and copies.converged
    link = plain.predict(X, scale="link")["mean"]
    np.testing.assert_allclose(plain.intercept() + X @ plain.coef(), link, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n", "p"), [(6, 1000), (50, 1)])
def test_extreme_shapes(family, n, p):
    X = np.random.default_rng(0).normal(size=(n, p))
    y = np.arange(n) % 2 if family == "binomial" else np.arange(n) % 5
    event = {"event": np.arange(n) % 3 > 0} if family == "cox" else {}
    posterior = sv.fit(sv.SpikeSlab(X, y, family=family, **event), tolerance=0.03)
    assert posterior.pip.max() < 0.7
    assert np.isfinite(posterior.predict(X[0]).to_numpy()).all()
