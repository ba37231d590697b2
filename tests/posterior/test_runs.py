import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from sven_ppl.posterior.runs import _groups, partial_correlations
from tests.direct import regression


def residual_correlation(X, i, j, given):
    fixed = np.column_stack([np.ones(len(X)), given])
    left = X[:, [i, j]] - fixed @ np.linalg.lstsq(fixed, X[:, [i, j]])[0]
    return np.corrcoef(left.T)[0, 1]


@pytest.fixture(scope="module")
def twins():
    """Two signals, each seen through two close columns, and a third signal on its own."""
    rng = np.random.default_rng(0)
    signals, age = rng.normal(size=(150, 3)), rng.normal(size=150)
    X = np.column_stack([signals[:, [0, 0, 1, 1, 2]], rng.normal(size=(150, 25))])
    X += 0.05 * rng.normal(size=X.shape) + 0.5 * age[:, None]
    X = pd.DataFrame(X).rename(columns=dict(enumerate(["a1", "a2", "b1", "b2", "c"]))).rename(columns=str)
    model = sv.SpikeSlab(X, signals.sum(axis=1) + age + rng.normal(size=150), covariates=age)
    return X, age, model, sv.sven(model, runs=50, temperatures=[2.0], steps=3, keep="visited")


def test_each_run_gives_the_best_model_of_its_path(twins):
    *_, model, search = twins
    analysis = search.run_analysis()
    best = search._record.search.path.max(axis=(1, 2))
    assert [model.log_posterior(features) for features in analysis.runs["features"]] == pytest.approx(best)
    assert analysis.runs["log_posterior"].tolist() == pytest.approx(best)
    assert analysis.features["runs"].to_dict() == Counter(analysis.runs["features"].explode())
    assert analysis.features["runs"].is_monotonic_decreasing


def test_twins_stand_in_for_each_other(twins):
    analysis = twins[-1].run_analysis()
    assert sorted(map(sorted, analysis.groups["features"])) == [["a1", "a2"], ["b1", "b2"]]
    assert analysis.groups["runs"].tolist() == [50, 50]
    assert (analysis.groups["min_correlation"] > 0.99).all()
    assert analysis.features.loc["c"].tolist() == [50, -1]
    assert "a1" in analysis.groups.loc[analysis.features.loc["a2", "group"], "features"]
    assert "Best models of 50 runs" in str(analysis)


def test_partial_correlations_are_those_of_residuals_even_without_the_data(twins):
    X, age, _, search = twins
    partial = pickle.loads(pickle.dumps(search)).run_analysis().partial_correlations
    columns = X[partial.index].to_numpy()
    for i, j in zip(*np.triu_indices(len(partial), 1), strict=True):
        given = np.column_stack([np.delete(columns, [i, j], axis=1), age])
        assert partial.iloc[i, j] == pytest.approx(residual_correlation(columns, i, j, given), abs=1e-8)


def test_copies_count_once_and_dependent_columns_have_no_partial_correlation():
    X = regression(p=4)[0]
    expected = residual_correlation(X, 0, 1, X[:, 2:])
    partial = partial_correlations(np.corrcoef(np.column_stack([X, -X[:, 0]]).T))
    assert partial[[0, 4, 4], [1, 1, 0]] == pytest.approx([expected, -expected, -1])
    partial = partial_correlations(np.corrcoef(np.column_stack([X, X[:, 2] + X[:, 3]]).T))
    assert partial[0, 1] == pytest.approx(expected)
    assert np.isnan(partial[0, 2:]).all()


def test_uncorrelated_features_are_grouped_only_if_every_run_has_one():
    runs = ["1111000", "0000110", "0000001", "1100000", "0010000"]
    holds, closeness = np.array([list(row) for row in runs]) == "1", np.full((5, 5), 0.3)
    closeness[0, 1] = closeness[1, 0] = 0.9
    assert _groups(holds, closeness) == [[0, 1, 2]]


def test_empty_best_models():
    X, y = regression(effects=())
    analysis = sv.sven(sv.SpikeSlab(X, y, prior=sv.Bernoulli(1e-6)), runs=2).run_analysis()
    assert analysis.runs["features"].tolist() == [[], []]
    assert analysis.features.empty
    assert "(none)" in str(analysis)


@pytest.mark.parametrize("backend", [sv.sven, sv.exact])
def test_several_runs_are_needed(backend):
    with pytest.raises(ValueError, match=r"sven\(model, runs=50\)"):
        backend(sv.SpikeSlab(*regression())).run_analysis()
