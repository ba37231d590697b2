"""`fit` and `gibbs` where enumeration is out of reach."""

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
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
        short = sv.fit(model, budget=0.03)
    assert short.converged is False and short.pip_error.max() > 0.01
    posterior = sv.fit(model, resume=short, tolerance=0.015)
    assert posterior.converged and distance(posterior, expected) < 0.05
    assert posterior.map_log_posterior > expected["best"]["log_posterior"] - 1e-3


def test_a_pair_that_matters_only_together_is_found():
    rng = np.random.default_rng(0)
    X, signal = rng.normal(size=(200, 1500)), rng.normal(size=200)
    X[:, 900] = X[:, 40] + 0.05 * signal
    model = sv.SpikeSlab(X, signal + X[:, 7] + rng.normal(size=200))
    assert sv.sven(model).pip[40] < 0.01
    posterior = sv.fit(model)
    assert posterior.map == [7, 40, 900] and posterior.pip[[40, 900]].min() > 0.99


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
    model, _ = both(*regression(60, 80))
    sv.gibbs(model, steps=800, warmup=400).save(tmp_path / "fit.nc")
    longer = sv.gibbs(model, steps=4000, resume=sv.load(tmp_path / "fit.nc"))
    straight = sv.gibbs(model, steps=4800, warmup=400)
    np.testing.assert_allclose(longer.pip, straight.pip, atol=1e-8)
    assert longer.diagnostics["steps"] == 4800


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
