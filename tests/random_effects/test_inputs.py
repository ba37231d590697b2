"""Kernels, groups, places and offsets as people really give them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

import sven_ppl as sv
from tests.random_effects.cases import families

X, Y, FAMILY = families(n=60, p=6)
IDS = pd.Index([f"m{i}" for i in range(60)], name="mouse")
FRAME = pd.DataFrame(X, IDS, list("abcdef"))
ROOT = np.eye(10)[FAMILY] + 0.3 * np.random.default_rng(0).normal(size=(60, 10))
K = pd.DataFrame(ROOT @ ROOT.T, IDS, IDS)


def fitted(random, X=FRAME[:50], y=Y[:50], **options):
    return sv.exact(sv.SpikeSlab(X, y, random=random, **options))


def assert_same(some, other, atol=1e-7):
    np.testing.assert_allclose(some.pip, other.pip, atol=atol)
    np.testing.assert_allclose(some.hyperparameters["mean"], other.hyperparameters["mean"], rtol=100 * atol)


def test_a_kernel_is_joined_by_id_and_its_other_samples_are_predicted():
    rng = np.random.default_rng(0)
    shuffled = fitted(sv.Kernel(K.iloc[rng.permutation(60), rng.permutation(60)]))
    by_position = fitted(sv.Kernel(K.to_numpy()[:50, :50]), X[:50])
    assert_same(shuffled, by_position)
    expected = by_position.predict(X[50:], random=K.to_numpy())
    np.testing.assert_allclose(shuffled.predict(FRAME[50:][::-1])[::-1], expected, atol=1e-7)
    assert shuffled.random_effects().index.equals(IDS[:50])


def test_new_relatives_need_a_larger_kernel():
    posterior = fitted(sv.Kernel(K.iloc[:50, :50]))
    with pytest.raises(ValueError, match=r"lacks the new rows 'm50'.*random"):
        posterior.predict(FRAME[50:])
    expected = fitted(sv.Kernel(K)).predict(FRAME[50:])
    pd.testing.assert_frame_equal(posterior.predict(FRAME[50:], random=K), expected)


def test_a_kernel_that_lacks_a_sample():
    with pytest.warns(sv.SvenWarning, match="Dropped 1 row with no ID in the kernel"):
        found = fitted(sv.Kernel(K.iloc[1:, 1:]))
    assert_same(found, fitted(sv.Kernel(K), FRAME[1:50], Y[1:50]))


def test_the_scale_and_storage_of_a_kernel_do_not_matter():
    same_family = np.equal.outer(FAMILY, FAMILY)[:50, :50]
    expected = fitted(sv.Grouped(FAMILY[:50]))
    for kernel in (1e-6 * same_family, sparse.csr_array(same_family), 3 + same_family.astype(np.float32)):
        assert_same(fitted(sv.Kernel(kernel)), expected, atol=1e-3)


def test_a_singular_kernel_that_was_rounded():
    assert np.linalg.eigvalsh(K.round(3))[0] < 0
    assert_same(fitted(sv.Kernel(K.round(3))), fitted(sv.Kernel(K)), atol=2e-3)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (K - 0.5 * np.eye(60), r"eigenvalues run from -0\.5 "),
        (K + np.triu(np.full((60, 60), 0.25), 1), "not symmetric.* by 0.25"),
        (K.mask(np.eye(60, k=3, dtype=bool)), "missing or infinite entry in row 'm0'"),
        (K.iloc[:, :20], "square"),
        (K.reset_index(), "numbers alone"),
        (K * 0 + 1, "same for all rows"),
        (K * 0, "same for all rows"),
        (np.eye(7), "7"),
    ],
)
def test_a_matrix_that_is_no_kernel(kernel, message):
    with pytest.raises(ValueError, match=message):
        fitted(sv.Kernel(kernel))


@pytest.mark.parametrize(
    ("labels", "message"), [(["a"] * 50, "one group"), (range(50), "one row in each group")]
)
def test_groups_whose_share_cannot_be_learned(labels, message):
    with pytest.raises(ValueError, match=f"{message}.*cannot be learned"):
        fitted(sv.Grouped(labels))


def test_groups_that_are_also_covariates():
    labels = pd.Series(FAMILY[:50] % 3, IDS[:50]).map("pen {}".format)
    with pytest.warns(sv.SvenWarning, match="cannot be learned"):
        posterior = fitted(sv.Grouped(labels), covariates=labels.to_frame("pen"))
    assert posterior.hyperparameters.loc["share", "mean"] == pytest.approx(0.5, abs=0.01)


def test_an_unseen_group_gets_the_prior():
    posterior = fitted(sv.Grouped(FAMILY[:50], share=0.75))
    new = pd.concat([FRAME[:1]] * 3, ignore_index=True)
    found = posterior.predict(new, random=[0, 77, None], noise=False)
    assert found["mean"][1] == pytest.approx(posterior.intercept() + X[0] @ posterior.coef())
    np.testing.assert_allclose(found.loc[1], found.loc[2])
    noise = posterior.predict(new, random=[0, 77, None])["sd"] ** 2 - found["sd"] ** 2
    assert found["sd"][0] ** 2 < noise[0] and 3 * noise[1] < found["sd"][1] ** 2 < 4.5 * noise[1]
    with pytest.warns(sv.SvenWarning, match="No new row is in a group"):
        posterior.predict(new, random=["a", "b", "c"])
    with pytest.raises(ValueError, match="needs the groups of the new rows"):
        posterior.predict(new)


def test_groups_as_a_column_or_a_series_in_any_order():
    labels = pd.Series(FAMILY, IDS, name="cage")
    by_column = fitted(sv.Grouped("cage"), FRAME.assign(cage=labels)[:50])
    by_series = fitted(sv.Grouped(labels[::-1]))
    assert_same(by_column, by_series)
    assert list(by_column.pip.index) == list("abcdef")
    found = by_column.predict(FRAME.assign(cage=labels.astype(float))[45:])
    pd.testing.assert_frame_equal(found, by_series.predict(FRAME[45:], random=labels.astype(str)))


@pytest.mark.filterwarnings("ignore:Dropped 10 rows")
def test_rows_without_a_response_or_a_label():
    y = np.where(np.arange(60) < 50, Y, np.nan)
    assert_same(fitted(sv.Grouped(FAMILY), FRAME, y), fitted(sv.Grouped(FAMILY[:50])))
    assert_same(fitted(sv.Kernel(K), FRAME, y), fitted(sv.Kernel(K)))
    labels = np.where(np.arange(60) < 50, FAMILY, np.nan)
    with pytest.raises(ValueError, match="grouped"):
        fitted(sv.Grouped(labels), FRAME, Y)
    assert_same(fitted(sv.Grouped(labels), FRAME, Y, missing="drop"), fitted(sv.Grouped(FAMILY[:50])))


def test_a_region_against_the_genome():
    genome = np.random.default_rng(0).binomial(2, 0.3, (60, 90))
    standard = (genome - genome[:50].mean(axis=0)) / genome[:50].std(axis=0)
    expected = fitted(sv.Kernel(pd.DataFrame(standard @ standard.T, IDS, IDS)))
    other = sv.Genotypes.from_array(genome[::-1], samples=IDS[::-1])
    found = fitted(sv.Polygenic(other))
    assert_same(found, expected)
    np.testing.assert_allclose(
        found.predict(FRAME[50:], random=other), expected.predict(FRAME[50:]), atol=1e-7
    )


def test_an_offset_is_taken_from_y_and_added_to_predictions():
    offset = pd.Series(np.linspace(-2, 2, 60), IDS)
    found = sv.exact(sv.SpikeSlab(FRAME[:50], Y[:50], offset=offset[::-1]))
    expected = sv.exact(sv.SpikeSlab(FRAME[:50], (Y - offset)[:50]))
    np.testing.assert_allclose(found.pip, expected.pip)
    predicted = found.predict(FRAME[50:], offset=offset)["mean"]
    np.testing.assert_allclose(predicted, expected.predict(FRAME[50:])["mean"] + offset[50:])
    with pytest.raises(ValueError, match="offset"):
        found.predict(FRAME[50:])


def test_too_many_rows_are_refused_before_x_is_read():
    X = np.broadcast_to(np.nan, (20_001, 10**6))
    with pytest.raises(ValueError, match=r"at most 20,000 rows.*offset"):
        sv.SpikeSlab(X, np.arange(20_001.0), random=sv.Polygenic())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random": "cage"}, "Grouped"),
        ({"random": sv.Grouped("pen")}, "pen"),
        ({"random": sv.Polygenic(), "slab": sv.GPrior()}, "g-prior"),
        ({"random": [sv.Polygenic(), sv.Polygenic()]}, "one name"),
        ({"random": [sv.Polygenic(share=0.2), sv.Kernel(K)]}, "every random effect or of none"),
        ({"random": sv.Spatial(np.ones((50, 2)))}, "at one place"),
        ({"random": sv.Spatial(np.array(["north"] * 50))}, "must be numbers"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitted(**options)


@pytest.mark.parametrize("random", [sv.Grouped("cage"), sv.Grouped(pd.Series(FAMILY, IDS)), sv.Kernel(K)])
def test_the_estimator_follows_the_rows_through_cross_validation(random):
    frame = FRAME.assign(cage=[f"c{one}" for one in FAMILY]) if random.columns else FRAME
    estimator = sv.SvenRegressor(random=random, method="exact")
    folds = KFold(4, shuffle=True, random_state=0)
    plain = cross_val_score(sv.SvenRegressor(learn=True, method="exact"), FRAME, Y, cv=folds).mean()
    assert cross_val_score(estimator, frame, Y, cv=folds, error_score="raise").mean() > plain + 0.1
    estimator = clone(estimator).fit(frame[:50], Y[:50])
    expected = fitted(random, frame[:50]).predict(
        frame[40:], random=None if random.columns else random.values
    )
    np.testing.assert_allclose(estimator.predict(frame[40:], return_std=True), expected[["mean", "sd"]].T)
    assert estimator.transform(frame).shape == (60, estimator.get_support().sum())
