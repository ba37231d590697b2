"""Awkward X, y, covariates and weights."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import sven_ppl as sv
from tests.direct import regression

X, y = regression(40, 6)
FRAME = pd.DataFrame(X, columns=list("abcdef"), index=[f"r{i}" for i in range(40)])
SERIES = pd.Series(y, FRAME.index)
BACKENDS = [sv.exact, sv.sven, sv.metropolis, lambda model: sv.gibbs(model, steps=4000), sv.fit]


def pip(*data, **options):
    return sv.exact(sv.SpikeSlab(*data, **options)).pip.to_numpy()


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=sv.SvenWarning):
        return function(*arguments, **options)


def same(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize("backend", BACKENDS[:3])
@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_a_constant_column_changes_nothing_else(backend, store):
    with pytest.warns(sv.SvenWarning, match="constant column: 2"):
        model = sv.SpikeSlab(store(np.insert(X, 2, 0.1, axis=1)), y)
    found = backend(model).pip
    assert model.p == 6 and found[2] == 0
    same(found.drop(2), backend(sv.SpikeSlab(X, y)).pip)


def test_missing_y_drops_rows_which_can_leave_a_constant():
    frame = FRAME.assign(rare=np.arange(40) < 2)
    with pytest.warns(sv.SvenWarning) as caught:
        found = pip(frame, SERIES.mask(frame.rare))
    assert "Dropped 2 rows" in str(caught[0].message) and "'rare'" in str(caught[1].message)
    assert caught[0].filename == __file__
    same(found, [*pip(X[2:], y[2:]), 0])


@pytest.mark.parametrize("store", [np.array, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_and_offsets_do_not_matter(store, scale):
    same(pip(store(X * [scale, 1, 1 / scale, 1, 1, 1]), y * scale), pip(X, y))
    shifted = X + np.array([1e9, 0, 0, -1e9, 0, 0])
    same(pip(store(shifted), y + 1e9), pip(X, y), 1e-5)


def test_every_dtype_and_layout_gives_the_result_of_float64_and_is_unchanged(tmp_path):
    bits = (np.median(X, axis=0) < X).astype(np.float64)
    read_only = bits.copy()
    read_only.flags.writeable = False
    np.save(tmp_path / "X.npy", bits)
    kinds = [bits.astype(dtype) for dtype in ("int8", "uint8", "bool", "float16", "float32", ">f8", "object")]
    kinds += [np.asfortranarray(bits), read_only, np.load(tmp_path / "X.npy", mmap_mode="r"), bits.tolist()]
    kinds += [bits[::-1, ::-1].copy()[::-1, ::-1], jnp.asarray(bits), pl.DataFrame(bits), np.ma.array(bits)]
    kinds += [
        pd.DataFrame(bits).astype(dtype)
        for dtype in ("Int64", "boolean", "Float32", pd.SparseDtype(float, 0))
    ]
    kinds += [
        kind(bits) for kind in (sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_array)
    ]
    kinds += [sparse.csr_array(bits.astype(dtype)) for dtype in ("bool", "uint8", "float32")]
    for kind in kinds:
        same(pip(kind, y), pip(bits, y))
        same(kind.toarray() if sparse.issparse(kind) else np.asarray(kind, float), bits, 0)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "missing"), (np.inf, "infinite")])
@pytest.mark.parametrize("store", [None, np.array, sparse.csr_array])
def test_gaps_in_x(value, word, store):
    frame = FRAME.copy()
    frame.loc["r7", "c"] = value
    holed = frame if store is None else store(frame.to_numpy())
    place = "column 'c', row 'r7'" if store is None else "column 2, row 7"
    with pytest.raises(ValueError, match=f"{word} value in {place}.*missing='mean'.*missing='drop'"):
        sv.SpikeSlab(holed, y)
    with pytest.warns(sv.SvenWarning, match="Dropped 1 row"):
        same(pip(holed, y, missing="drop"), pip(np.delete(X, 7, 0), np.delete(y, 7)))
    filled = X.copy()
    filled[7, 2] = np.delete(X[:, 2], 7).mean()
    with pytest.warns(sv.SvenWarning, match="1 missing value"):
        same(pip(holed, y, missing="mean"), pip(filled, y))


def test_gaps_in_covariates_and_an_empty_column():
    age = pd.Series(np.arange(40.0), FRAME.index, name="age").mask(FRAME.index == "r3")
    with pytest.raises(ValueError, match="covariates has a missing value in column 'age', row 'r3'"):
        sv.SpikeSlab(FRAME, y, covariates=age)
    kept = age.notna().to_numpy()
    same(quietly(pip, FRAME, y, covariates=age, missing="drop"), pip(X[kept], y[kept], covariates=age[kept]))
    same(quietly(pip, FRAME, y, covariates=age, missing="mean"), pip(X, y, covariates=age.fillna(age.mean())))
    same(quietly(pip, FRAME.assign(empty=np.nan), y, missing="mean"), [*pip(X, y), 0])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("slab", [sv.Ridge(), sv.GPrior(), sv.Ridge(1e-20)])
@pytest.mark.parametrize("support", [[3], [0, 2, 5]])
def test_y_that_x_explains_exactly(backend, slab, support):
    wide = regression(40, 12 if backend is sv.exact else 60)[0]
    posterior = quietly(backend, sv.SpikeSlab(wide, wide[:, support].sum(axis=1), slab=slab))
    assert posterior.map == posterior.wam == support and np.isfinite(posterior.pip).all()
    assert np.isfinite(posterior.predict(wide[:3], interval="exact")).all(axis=None)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("n", "p"), [(30, 1), (30, 2), (3, 2), (5, 1000)])
def test_extreme_shapes(backend, n, p):
    small, response = regression(n, 20 if backend is sv.exact and p > 20 else p)
    backend = (lambda model: sv.metropolis(model, steps=50_000)) if backend is sv.metropolis else backend
    posterior = quietly(backend, sv.SpikeSlab(small, response))
    assert posterior.pip.between(0, 1).all() and "Best models" in str(posterior)
    assert np.isfinite(posterior.predict(small)["mean"]).all()


@pytest.mark.parametrize("backend", [sv.sven, sv.fit])
def test_pure_noise_selects_nothing_and_predicts_the_mean(backend):
    noise, response = regression(100, 500, effects=())
    posterior = backend(sv.SpikeSlab(noise, response))
    assert posterior.map == posterior.wam == [] and "(empty model)" in str(posterior)
    same(posterior.predict(noise[:2], model="map")["mean"], response.mean())


def test_saturation_is_warned_of():
    with pytest.warns(sv.SvenWarning, match="saturated.*max_size=1"):
        sv.exact(sv.SpikeSlab(X, y, max_size=1))
    with pytest.warns(sv.SvenWarning, match="saturated.*8 rows.*sparser"):
        sv.sven(sv.SpikeSlab(*regression(8, 60), prior=sv.Bernoulli(0.3)))


def test_a_prior_that_favours_models_past_the_limit_is_refused():
    model = sv.SpikeSlab(*regression(600, 2000), prior=sv.Bernoulli(0.5), slab=sv.Ridge(600))
    with pytest.raises(ValueError, match=r"limit of 500 features.*sparser"):
        sv.fit(model)


def test_collinear_covariates_work_on_their_span():
    group = np.arange(40) % 3
    dummies = np.eye(3)[group]
    expected = pip(X, y, covariates=dummies[:, 1:])
    same(pip(X, y, covariates=np.column_stack([dummies, dummies @ [1, 2, 7], np.ones(40)])), expected)
    same(pip(FRAME.assign(g=np.array(list("uvw"))[group]), y, covariates="g"), expected)
    same(pip(X, y, covariates=np.array(list("uvw"))[group]), expected)


def test_a_feature_in_the_span_of_the_covariates_keeps_its_prior():
    assert pip(X, y, covariates=2 * X[:, 0] + 1, prior=sv.Bernoulli(0.2))[0] == pytest.approx(0.2)
    assert pip(X, y, covariates=2 * X[:, 0] + 1, slab=sv.GPrior())[0] == 0


def test_series_are_aligned_by_index_or_refused():
    weights, age = pd.Series(np.linspace(1, 2, 40), FRAME.index), SERIES.rank()
    expected = pip(X, y, weights=weights.to_numpy(), covariates=age.to_numpy())
    same(pip(FRAME, SERIES[::-1], weights=weights.sample(frac=1), covariates=age.sort_values()), expected)
    same(pip(X, SERIES, weights=weights[::-1], covariates=age[::-1]), expected)
    with pytest.raises(ValueError, match="lacks the rows 'r0'"):
        sv.SpikeSlab(FRAME, SERIES.reset_index(drop=True))
    with pytest.raises(ValueError, match="repeats labels"):
        sv.SpikeSlab(FRAME, SERIES.set_axis(["r0"] * 40))


def test_text_columns():
    with pytest.warns(sv.SvenWarning, match="Left out 'id'"):
        model = sv.SpikeSlab(FRAME.assign(id=FRAME.index, sex=["f", "m"] * 20), y)
    assert model.labels.tolist() == [*"abcdef", "sex[m]"]
    with pytest.raises(ValueError, match="row 'r2' has 'oops'"):
        sv.SpikeSlab(FRAME.astype(object).assign(a=[1, 2, "oops", *range(37)]), y)


def test_weights_are_relative_and_zero_drops_a_row():
    weights = np.linspace(0, 3, 40)
    with pytest.warns(sv.SvenWarning, match="1 row of weight 0"):
        same(pip(sparse.csr_array(X), y, weights=1e6 * weights), pip(X[1:], y[1:], weights=weights[1:]))


def test_a_target_with_two_values_gets_a_note():
    with pytest.warns(sv.SvenWarning, match="linear"):
        posterior = sv.exact(sv.SpikeSlab(X, y > y.mean()))
    assert "still linear" in posterior.notes[0]


def test_blocks_take_their_own_w_and_precision():
    blocks = sv.Blocks(left=X[:, :2], right=FRAME.iloc[:, 2:])
    model = sv.SpikeSlab(
        blocks, y, prior=sv.Bernoulli({"left": 0.6, "right": 0.1}), slab=sv.Ridge({"left": 5})
    )
    assert model.labels.tolist() == ["left[0]", "left[1]", *"cdef"]
    prior, slab = sv.Bernoulli([0.6] * 2 + [0.1] * 4), sv.Ridge([5] * 2 + [1] * 4)
    same(sv.exact(model).pip, pip(X, y, prior=prior, slab=slab))
    assert np.shares_memory(model.dataset.design.matrix.parts[0].values, X)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X, np.full(40, 2.5)), {}, "y is constant"),
        ((X[:2], y[:2]), {}, "at least 3 rows"),
        ((X[:4], y[:4]), {"covariates": X[:4, :2] ** 2}, "at least 5 rows"),
        ((X, np.full(40, np.nan)), {}, "0 usable rows"),
        ((X, y[:30]), {}, "y has 30 rows, but X has 40"),
        ((X, X), {}, "one number for each row"),
        ((X, np.append(y[1:], np.inf)), {}, "y is infinite in row 39"),
        ((X, ["a", "b"] * 20), {}, "y must hold numbers"),
        ((X[:, 0], y), {}, "two dimensions"),
        ((X[:, :0], y), {}, "0 usable columns"),
        ((X + 1j, y), {}, "real numbers"),
        ((X * 1e200, y), {}, "too large"),
        ((np.ones((40, 2)), y), {}, "Every column of X is constant"),
        ((FRAME.set_axis(list("abcabd"), axis=1), y), {}, "repeated column names: 'a', 'b'"),
        ((X, y), {"weights": -np.ones(40)}, "weights must be finite and not negative"),
        ((X, y), {"covariates": y}, "explain y exactly"),
        ((FRAME, y), {"covariates": ["A"]}, "covariates names 'A'.*'a'"),
        ((X, y), {"covariates": ["a"]}, "only where X is a DataFrame"),
        ((X, y), {"missing": "zero"}, "missing must be one of"),
        ((X, y), {"max_size": 0}, "max_size must be"),
        ((X, y), {"memory": "lots"}, "memory must be"),
        (("absent.npy", y), {}, "does not exist"),
        ((sv.Blocks(a=X, b=X[1:]), y), {}, "same rows"),
        ((sv.Blocks(a=FRAME[["a"]], b=FRAME[["b"]][::-1]), y), {}, "order them differently"),
    ],
)
def test_errors_name_their_cause(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        quietly(sv.SpikeSlab, *arguments, **options)
