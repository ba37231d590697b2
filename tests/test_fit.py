"""`fit` and `gibbs` where enumeration is out of reach."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import sven_ppl as sv
from benchmarks import verdict as verdict_study
from tests.cases import both, neighbourhood
from tests.direct import regression
from tests.shared import reference


def distance(posterior, expected):
    return abs(posterior.pip.sub(pd.Series(expected["pip"]), fill_value=0)).max()


def test_wheat(wheat):
    posterior, expected = sv.fit(sv.SpikeSlab(*wheat)), reference("sampled_posteriors")["wheat yield"]
    assert posterior.converged and distance(posterior, expected) < 0.03
    assert posterior.map == expected["best"]["features"]


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.xdist_group("mice")
def test_hdl_cut_short_says_so_and_then_continues_to_the_reference(mice):
    model = sv.SpikeSlab(mice[0], mice[1]["Biochem.HDL"])
    expected = reference("sampled_posteriors")["mice Biochem.HDL"]
    with pytest.warns(sv.SvenWarning, match="Not converged.*resume"):
        short = sv.fit(model, budget=0.003)
    assert short.converged is False and short.pip_error.max() > 0.01
    posterior = sv.fit(model, resume=short, tolerance=0.015)
    assert posterior.converged and distance(posterior, expected) < 0.05
    assert posterior.map_log_posterior > expected["best"]["log_posterior"] - 1e-3


def rival_triples():
    """Two triples explain y alike. No feature or pair is of any use alone, so no flip or block crosses."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 60))
    signal = rng.normal(size=300)
    X[:, 2] = 0.05 * signal - X[:, 0] - X[:, 1]
    X[:, 5] = 0.05 * (signal + 0.02 * rng.normal(size=300)) - X[:, 3] - X[:, 4]
    return sv.SpikeSlab(X, signal + 0.5 * rng.normal(size=300), slab=sv.Ridge(1e-4), max_size=3)


@pytest.mark.filterwarnings("ignore:The fit is saturated")
def test_chains_jump_between_modes_that_the_search_found(monkeypatch):
    model = rival_triples()
    modes = {members: model.log_posterior(list(members)) for members in [(0, 1, 2), (3, 4, 5)]}
    monkeypatch.setitem(sv.fit.__globals__, "_search", lambda *_: modes)
    posterior = sv.fit(model)
    share = softmax(list(modes.values()))[0]
    assert 0.1 < share < 0.9 and posterior.converged
    assert posterior.pip[0] == pytest.approx(share, abs=4 * posterior.pip_error[0])
    assert posterior.diagnostics["steps"] < 10**5


@pytest.mark.parametrize("seed", [24, 34, 69, 174])
def test_rival_sets_that_share_no_feature_are_all_found(seed):
    """Each of three sets of four explains y, and the search ends in one or two of them."""
    X, y, core = verdict_study.problem(seed)
    posterior = sv.fit(sv.SpikeSlab(X, y))
    assert posterior.converged
    np.testing.assert_allclose(posterior.pip, verdict_study.true_inclusion(X, y, core), atol=0.04)


@pytest.mark.parametrize("seed", [17, 182])
def test_a_pair_that_pays_only_once_another_is_in(seed):
    X, y, core = verdict_study.problem(seed)
    posterior = sv.fit(sv.SpikeSlab(X, y))
    np.testing.assert_allclose(posterior.pip, verdict_study.true_inclusion(X, y, core), atol=0.04)


def test_every_kind_of_move_is_made():
    table = sv.fit(sv.SpikeSlab(*regression(60, 80, correlation=0.9), prior=sv.Bernoulli(0.02))).acceptance
    assert table.index.tolist() == ["flip", "block", "exchange", "jump"] and (table.accepted > 100).all()


@pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
def test_the_best_model_is_climbed_to_where_no_draw_meets_it(monkeypatch):
    monkeypatch.setitem(sv.fit.__globals__, "_search", lambda *_: {})
    model = sv.SpikeSlab(*regression(200, 100, correlation=0), prior=sv.Bernoulli(0.4), slab=sv.Ridge(100))
    posterior = sv.fit(model, budget=1e-3)
    assert posterior.top_models(1).weight.iloc[0] == 0
    assert posterior.map_log_posterior >= max(neighbourhood(model, tuple(posterior.map), 1).values())


def test_a_feature_that_no_chain_holds_gets_its_small_probability():
    X, y = regression(200, 6000, correlation=0, effects=(1.0,))
    model = sv.SpikeSlab(X, y)
    posterior = sv.fit(model)
    odds = [np.exp(model.log_posterior([0, j]) - model.log_posterior([0])) for j in range(1, 200)]
    np.testing.assert_allclose(posterior.pip[1:200], odds, rtol=0.1)


@pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
@pytest.mark.parametrize(("backend", "steps"), [(sv.gibbs, 2000), (sv.metropolis, 20_000)])
def test_errors_match_the_spread_across_seeds(backend, steps):
    model = sv.SpikeSlab(*regression(40, 60, correlation=0.8), prior=sv.Bernoulli(0.05), slab=sv.Ridge(1))
    fits = [backend(model, steps=steps, seed=seed) for seed in range(24)]
    pips, errors = np.array([f.pip for f in fits]), np.array([f.pip_error for f in fits])
    busy = pips.mean(axis=0) > 0.03
    ratios = pips.std(axis=0, ddof=1)[busy] / np.sqrt((errors**2).mean(axis=0))[busy]
    assert busy.sum() > 5 and 0.7 < np.median(ratios) < 1.2 and ratios.max() < 1.6


def test_the_map_model_is_a_local_optimum_and_a_tolerance_is_met():
    model, _ = both(*regression(60, 40))
    posterior = sv.fit(model, tolerance=0.004)
    assert posterior.method == "fit" and posterior.converged and 0 < posterior.pip_error.max() <= 0.004
    assert posterior.map_log_posterior >= max(neighbourhood(model, tuple(posterior.map), 1).values())
    assert sv.fit(model, **posterior.settings).pip.equals(posterior.pip)


@pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
def test_a_continued_gibbs_run_is_the_longer_run(tmp_path):
    model = sv.SpikeSlab(*regression(60, 2000))
    sv.gibbs(model, steps=800, warmup=400).save(tmp_path / "fit.nc")
    longer = sv.gibbs(model, steps=4000, resume=sv.load(tmp_path / "fit.nc"))
    straight = sv.gibbs(model, steps=4800, warmup=400)
    np.testing.assert_allclose(longer.pip, straight.pip, atol=1e-8)
    assert longer.diagnostics["steps"] == 4800


@pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
@pytest.mark.parametrize(
    ("name", "value"),
    [("blocks", 10**6), ("candidates", -5), ("core_members", 10**6), ("core_edges", 10**6), ("levels", 999)],
)
def test_an_edited_state_is_refused(name, value):
    model, _ = both(*regression(60, 80))
    earlier = sv.gibbs(model, steps=800)
    earlier._record.sample.state[name].flat[0] = value
    with pytest.raises(ValueError, match="does not fit this model"):
        sv.gibbs(model, resume=earlier)


def test_two_correlated_signals_do_not_share_a_set():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 1)) * 1.3 + rng.normal(size=(100, 2))
    y = X.sum(axis=1) * 0.4 + rng.normal(size=100)
    posterior = sv.exact(sv.SpikeSlab(X, y))
    level = (1 + posterior.pip.max()) / 2
    assert posterior.pip.min() > 0.85 and posterior.pip.max() < level
    assert posterior.credible_sets(level).empty


def test_credible_sets_follow_the_joint_posterior():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(150, 12))
    X[:, 1:4] = X[:, :1] + 0.12 * rng.normal(size=(150, 3))
    X[:, 11] = -X[:, 8]
    y = X[:, 0] - X[:, 8] + rng.normal(size=150)
    model, formula = both(X, y)
    sets, (models, probabilities) = sv.exact(model).credible_sets(), formula.enumerate()

    def holds(features):
        return sum(
            w for members, w in zip(models, probabilities, strict=True) if set(members) & set(features)
        )

    first, second = sets.itertuples()
    assert 1 < first.size <= 4 and set(first.features) <= {0, 1, 2, 3} and second.features == [8, 11]
    assert first.probability == pytest.approx(holds(first.features)) and first.probability >= 0.95
    assert all(holds(set(first.features) - {j}) < 0.95 for j in first.features)
    assert first.min_correlation == pytest.approx(abs(np.corrcoef(X[:, first.features].T)).min())
    assert sv.exact(sv.SpikeSlab(X[:, 4:8], y)).credible_sets().empty


@pytest.mark.parametrize("key", ["prior", "slab"])
def test_copies_with_different_priors_keep_their_own_probabilities(key):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 8))
    X[:, 1] = X[:, 0]
    values = np.array([0.02, 0.4, *[0.1] * 6])
    options = {"prior": sv.Bernoulli(values)} if key == "prior" else {"slab": sv.Ridge(values)}
    model = sv.SpikeSlab(X, X[:, 0] + rng.normal(size=60), **options)
    expected = sv.exact(model).pip
    assert expected[1] > expected[0] + 0.3
    np.testing.assert_allclose(sv.gibbs(model).pip, expected, atol=0.03)
