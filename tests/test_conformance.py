"""Each backend, under each slab and prior, against enumeration by the direct formula."""

from functools import cache

import numpy as np
import pytest
from scipy.special import softmax

import sven_ppl as sv
from tests import direct
from tests.cases import PRIORS, SLABS, both, neighbourhood

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")


def sampling_fit(model):
    """`fit` as it treats a problem too large to enumerate."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sv.fit.__globals__, "ENUMERATED", 0)
        return sv.fit(model, tolerance=0.007)


# Each backend, and how close its inclusion probabilities must come.
BACKENDS = {
    "exact": (sv.exact, 1e-9),
    "fit": (sv.fit, 1e-9),
    "sven": (lambda model: sv.sven(model, steps=600, max_temperature=20, screen=99, screen_window=99), 1e-3),
    "metropolis": (lambda model: sv.metropolis(model, steps=100_000), 0.025),
    "gibbs": (lambda model: sv.gibbs(model, steps=10_000), 0.025),
    "sampling_fit": (sampling_fit, 0.025),
}


def conforms(backend, model, formula, truth, slack=1):
    run, tolerance = BACKENDS[backend]
    posterior = run(model)
    np.testing.assert_allclose(posterior.pip, truth, atol=tolerance * slack)
    top = posterior.top_models(20)
    np.testing.assert_allclose(top.log_posterior, [formula(f) for f in top.features], 1e-7, 1e-6)
    if posterior.pip_error is not None:
        assert (abs(posterior.pip - truth) <= 5 * posterior.pip_error + 1e-3).all()
    return posterior


@cache
def problem(prior, slab):
    X, y = direct.regression(35, 8, seed=4)
    rng, options = np.random.default_rng(0), {}
    if (PRIORS.index(prior) + SLABS.index(slab)) % 3:
        options = {"covariates": rng.normal(size=(35, 2)) + X[:, :2], "max_size": 3}
    if slab == "per_feature":
        options["weights"] = rng.uniform(0.5, 2, 35)
    model, formula = both(X, y, prior, slab, **options)
    return model, formula, formula.pip(), max(map(formula, formula.enumerate()[0]))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("slab", SLABS)
@pytest.mark.parametrize("prior", PRIORS)
def test_backends_match_enumeration(prior, slab, backend):
    model, formula, truth, best = problem(prior, slab)
    assert conforms(backend, model, formula, truth).map_log_posterior == pytest.approx(best)


def separated_modes():
    """Two pairs explain y alike, and no feature is of use without its partner."""
    rng = np.random.default_rng(2)
    X, signal = rng.normal(size=(400, 10)), rng.normal(size=400)
    X[:, 1], X[:, 7] = X[:, 0] + 0.03 * signal, X[:, 6] + 0.03 * (signal + 0.012 * rng.normal(size=400))
    return X, signal + 0.5 * rng.normal(size=400)


def huge_odds():
    X, y = direct.regression(1500, 9, seed=1, effects=(30, 0.05, 0.07))
    X[:, 8] = X[:, 0] + 1e-3 * X[:, 0].std() * np.random.default_rng(0).normal(size=1500)
    return X, y


def ten_copies():
    X, y = direct.regression(80, 13, seed=3, effects=(1.5, 0.3))
    X[:, 4:] = X[:, :1] * np.array([1, -1, 2] * 3)
    return X, y


@cache
def hard_problem(make, slab):
    X, y = make()
    ours, theirs = (sv.Ridge(1e-5), {"precision": 1e-5}) if slab == "ridge" else (sv.GPrior(1e4), {"g": 1e4})
    formula = direct.Direct(X, y, log_prior=direct.bernoulli(0.1), **theirs)
    return sv.SpikeSlab(X, y, prior=sv.Bernoulli(0.1), slab=ours), formula, formula.pip()


@pytest.mark.parametrize("backend", ["exact", "fit", "gibbs", "sampling_fit"])
@pytest.mark.parametrize("slab", ["ridge", "g"])
@pytest.mark.parametrize("make", [separated_modes, huge_odds, ten_copies])
def test_hard_problems(make, slab, backend):
    posterior = conforms(backend, *hard_problem(make, slab), slack=1e3 if backend in ("exact", "fit") else 1)
    if make is ten_copies:
        assert np.ptp(posterior.pip[[0, *range(4, 13)]]) < 1e-6
        assert [0, *range(4, 13)] in posterior.credible_sets().features.tolist()


def test_the_hard_problems_are_hard():
    _, formula, truth = hard_problem(separated_modes, "ridge")
    assert 0.1 < truth[0] < 0.9 and formula([0, 1]) - formula([0, 1, 6, 7]) > 5
    assert formula([0, 1]) - formula([0]) > 100
    assert hard_problem(huge_odds, "ridge")[1]([0]) > 700


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("sizes", [[0, 0, 1], [0, 0, 0.5, 0.3, 0.2]])
def test_a_prior_that_forbids_the_empty_model(sizes, backend):
    X, y = direct.regression(35, 8, seed=4)
    formula = direct.Direct(X, y, log_prior=direct.by_size(sizes), precision=0.7)
    posterior = BACKENDS[backend][0](sv.SpikeSlab(X, y, prior=sv.SizePrior(sizes), slab=sv.Ridge(0.7)))
    np.testing.assert_allclose(posterior.pip, formula.pip(), atol=BACKENDS[backend][1])


@cache
def wide_problem(prior, p, memory):
    """Few enough models of size 2 to list, by the scores that test_scores.py holds to the formula."""
    model, _ = both(
        *direct.regression(25, p, seed=5, effects=(0.8, 0, -0.5)), prior, max_size=2, memory=memory
    )
    scores = {(): 0.0} | neighbourhood(model, ())
    for single in list(scores)[1:]:
        scores |= neighbourhood(model, single)
    truth = np.zeros(p)
    for members, weight in zip(scores, softmax(list(scores.values())), strict=True):
        truth[list(members)] += weight
    return model, truth


@pytest.mark.parametrize("backend", ["metropolis", "gibbs", "sampling_fit"])
@pytest.mark.parametrize("case", [("determinantal", 360, "1MB"), ("opaque", 70, "1GB")], ids=str)
def test_more_features_than_candidates_or_memory(case, backend):
    """Many members are then outsiders. In 1 MB, Gram columns come a few at a time."""
    model, truth = wide_problem(*case)
    short = {
        "metropolis": lambda m: sv.metropolis(m, steps=15_000),
        "gibbs": lambda m: sv.gibbs(m, steps=3000),
    }
    posterior = short.get(backend, lambda m: sv.fit(m, tolerance=0.02))(model)
    assert (abs(posterior.pip - truth) <= 5 * posterior.pip_error + 0.004).all()
    assert posterior.pip.sum() == pytest.approx(truth.sum(), abs=0.08)  # its standard error is 0.02


@pytest.mark.parametrize("backend", ["sven", "exact", "metropolis", "gibbs", "fit"])
def test_the_same_seed_gives_the_same_result_on_any_threads(backend):
    X, y = direct.regression(50, 18 if backend == "exact" else 5000)
    options = {"metropolis": {"steps": 50_000}, "gibbs": {"steps": 800}, "fit": {"budget": 0.004}}.get(
        backend, {}
    )
    one, three = (
        getattr(sv, backend)(sv.SpikeSlab(X, y, threads=threads, memory="20MB"), threads=threads, **options)
        for threads in (1, 3)
    )
    assert one.pip.equals(three.pip) and one.top_models(None).equals(three.top_models(None))
