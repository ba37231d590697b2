"""Predictions against conjugate regression on the raw columns, and every way to give new rows."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import sven_ppl as sv
from sven_ppl.posterior import forecast, mixture
from tests.direct import Direct, bernoulli, regression
from tests.posterior.conjugate import Conjugate, of_fit
from tests.shared import reference, shared

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::sven_ppl.SvenWarning")


def fitted(X, y, **options):
    return sv.exact(sv.SpikeSlab(X, y, **options))


@pytest.fixture(scope="module")
def counts():
    """Values that every kind of matrix can hold, their fit, and its predictions."""
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(40, 5)).astype(float)
    y = X[:, 0] - X[:, 3] + rng.normal(size=40)
    posterior = fitted(X, y, slab=sv.Ridge(1.0))
    return X, y, posterior, of_fit(posterior, X, y, precision=1.0).predict(X[:6])


@pytest.fixture(scope="module")
def table():
    X, y = regression(n=42, p=3)
    frame = pd.DataFrame(X, [f"plot{i}" for i in range(42)], list("abc")).assign(
        soil=["clay", "loam", "sand"] * 14
    )
    frame = frame.assign(site=["north", "south"] * 21, rain=np.sin(np.arange(42)))
    return frame, y, fitted(frame, y, covariates=["site", "rain"], slab=sv.Ridge(1.0))


@pytest.mark.parametrize("slab", [{"precision": np.array([0.1, 1, 3, 0.5, 20])}, {"g": 7.0}])
@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("model", ["average", "map", "wam"])
def test_against_conjugate_regression(slab, extras, model):
    (X, y), rng = regression(n=24, p=5), np.random.default_rng(1)
    both = (
        {"covariates": rng.normal(5, 2, (24, 2)) + X[:, :2], "weights": rng.uniform(1, 9, 24)}
        if extras
        else {}
    )
    old, new = ({name: values[part] for name, values in both.items()} for part in (slice(20), slice(20, 24)))
    X, y, X_new = X[:20], y[:20], 2 * X[20:]
    direct = Direct(X, y, log_prior=bernoulli(0.4), **slab, **old)
    models, shares = direct.enumerate()
    if model != "average":
        models, shares = (
            [models[shares.argmax()] if model == "map" else np.flatnonzero(direct.pip() > 0.5)],
            [1],
        )
    oracle = Conjugate(X, y, models, shares, **slab, **old)
    ours = sv.GPrior(**slab) if "g" in slab else sv.Ridge(**slab)
    posterior = fitted(X, y, prior=sv.Bernoulli(0.4), slab=ours, **old)
    for noise in True, False:
        expected = oracle.predict(X_new, noise=noise, level=0.9, **new)
        options = {"model": model, "noise": noise, "level": 0.9, **new}
        assert_allclose(posterior.predict(X_new, interval="exact", **options), expected, atol=1e-8)
        normal = np.transpose(stats.norm.interval(0.9, *expected.T[:2]))
        assert_allclose(posterior.predict(X_new, **options)[["lower", "upper"]], normal)
        sampled = posterior.predict(X_new, interval="mc", draws=50_000, **options)
        assert abs((sampled - expected).to_numpy() / expected[:, 1:2]).max() < 0.05
    line = posterior.intercept(model) + X_new @ posterior.coef(model)
    line += new["covariates"] @ posterior.covariate_coef(model) if extras else 0
    assert_allclose(posterior.predict(X_new, interval=None, model=model, **new)["mean"], line)


def test_one_model_gives_the_closed_form_t_interval():
    X, y = regression(p=2, effects=(2.0, -2.0))
    Z, z = (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()
    inverse = np.linalg.inv(Z.T @ Z + 3 * np.eye(2))
    squares = (z @ z - z @ Z @ inverse @ Z.T @ z) * (1 + 1 / 40 + np.diag(Z @ inverse @ Z.T))
    law = stats.t(39, y.mean() + Z @ inverse @ Z.T @ z, np.sqrt(squares / 39))
    found = fitted(X, y, slab=sv.Ridge(3)).predict(X, model="map", interval="exact")
    assert_allclose(found.T, [law.mean(), law.std(), *law.interval(0.95)])


def test_monte_carlo_converges_to_exact(counts):
    X, _, posterior, expected = counts
    for draws in 1000, 400_000:
        errors = posterior.predict(X[:6], interval="mc", draws=draws) - expected
        # The 2.5% point of so many normal draws has a standard error of 2.7 sd / √draws.
        assert abs(errors.to_numpy() / expected[:, 1:2]).max() < 4 * 2.7 / np.sqrt(draws)


def test_draws_are_joint_across_rows_and_across_blocks(counts, monkeypatch):
    X, y, posterior, _ = counts
    monkeypatch.setattr(forecast, "_WORK_CELLS", 1)
    draws = posterior.predictive_draws(X[[0, 1, 0]], draws=40_000, noise=False)
    assert_allclose(draws[:, 0], draws[:, 2])
    mean, sd, *_ = of_fit(posterior, X, y, precision=1.0).summary(np.append(0, X[0] - X[1]))
    gap = draws[:, 0] - draws[:, 1]
    assert [gap.mean(), gap.std()] == pytest.approx([mean, sd], abs=0.02 * sd)
    assert np.array_equal(draws, posterior.predictive_draws(X[[0, 1, 0]], draws=40_000, noise=False))


@pytest.mark.parametrize(
    ("name", "prior"), [("bernoulli_0.5", sv.Bernoulli(0.5)), ("beta_binomial_1_1", sv.BetaBinomial(1, 1))]
)
def test_bodyfat_matches_bas(name, prior):
    data, expected = pd.read_csv(shared("data/bodyfat.csv")), reference("bodyfat_g_prior")[name]
    posterior = fitted(data.drop(columns="Bodyfat"), data["Bodyfat"], prior=prior, slab=sv.GPrior(len(data)))
    assert_allclose(
        posterior.predict(data[:3])["mean"], expected["averaged_prediction_of_first_rows"], 0, 1e-6
    )
    assert posterior.coef().to_dict() == pytest.approx(expected["averaged_coef"], abs=1e-6)


def test_intervals_cover():
    shares = []
    for seed in range(40):
        data = sv.datasets.simulate("autoregressive", n=100, p=10, n_test=100, seed=seed)
        posterior = fitted(data.X, data.y)
        tables = (
            posterior.predict(data.X_test, interval=kind, level=level, draws=1000)
            for level in (0.9, 0.95)
            for kind in ("z", "mc", "exact")
        )
        shares.append([((t["lower"] < data.y_test) & (data.y_test < t["upper"])).mean() for t in tables])
    errors = np.std(shares, axis=0, ddof=1) / np.sqrt(len(shares))
    assert (abs(np.mean(shares, axis=0) - np.repeat([0.9, 0.95], 3)) < 3 * errors).all()


def test_the_empty_model_predicts_the_mean():
    X, y = regression(effects=())
    posterior = sv.sven(sv.SpikeSlab(X, y, prior=sv.Bernoulli(1e-12)))
    law = stats.t(39, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / 40))
    kinds = X, pd.DataFrame(X), sparse.csr_array(X), sv.Genotypes.from_array(np.ones((40, 8)))
    for rows, model in zip(kinds, ("average", "map", "wam", "map"), strict=True):
        found = posterior.predict(rows, interval="exact", model=model)
        assert_allclose(found, [[law.mean(), law.std(), *law.interval(0.95)]] * 40)
        assert posterior.predictive_draws(rows, draws=3, model=model).shape == (3, 40)


@pytest.mark.parametrize("precision", [1e-2, 1e-9])
def test_duplicate_columns(precision):
    X, y = regression(p=2)
    X = np.column_stack([X, X[:, 0], -X[:, 0]])
    posterior = fitted(X, y, prior=sv.Bernoulli(0.5), slab=sv.Ridge(precision))
    expected = of_fit(posterior, X, y, precision=precision).predict(X[:3])
    assert_allclose(posterior.predict(X[:3], interval="exact"), expected, atol=1e-5)


@pytest.mark.filterwarnings("error::sven_ppl.SvenWarning")
def test_z_warns_where_copies_differ_in_a_new_row():
    X, y = regression(p=1, effects=(2.0,))
    X, new = np.column_stack([X, X]), X.mean() + np.array([[0, X.std()]])
    posterior = fitted(X, y, prior=sv.Bernoulli(1e-3), slab=sv.Ridge(1e-6))
    posterior.predict(100 * X)  # far away, but every model agrees on how uncertain that is
    expected = of_fit(posterior, X, y, precision=1e-6).predict(new)
    assert_allclose(posterior.predict(new, interval="exact"), expected, rtol=1e-6)
    with pytest.warns(sv.SvenWarning, match="far too wide.*interval='exact'"):
        assert posterior.predict(new)["sd"][0] > expected[0, 3] - expected[0, 2]


def test_a_wam_of_dependent_columns_predicts_from_their_span():
    X, y = regression(p=2, effects=(2.0, -3.0))
    X = np.column_stack([X, X.sum(axis=1)])
    posterior = fitted(X, y, slab=sv.GPrior(40))
    assert posterior.wam == [0, 1, 2]
    expected = Conjugate(X, y, [[0, 1]], [1], g=40).predict(X[:3])
    assert_allclose(posterior.predict(X[:3], interval="exact", model="wam"), expected)


def test_two_degrees_of_freedom():
    X, y = regression(n=3, p=2)
    posterior = fitted(X, y, slab=sv.Ridge(1.0))
    assert_allclose(posterior.predict(X, interval="exact"), of_fit(posterior, X, y, precision=1.0).predict(X))
    with pytest.warns(sv.SvenWarning, match="interval='exact'"):
        assert (posterior.predict(X)[["lower", "upper"]] == [-np.inf, np.inf]).all(axis=None)


def test_a_perfect_fit():
    X = regression()[0]
    posterior = fitted(X, X[:, :3].sum(axis=1), slab=sv.Ridge(1e-14))
    for interval in "z", "mc", "exact":
        found = posterior.predict(X, interval=interval)[["mean", "lower", "upper"]]
        assert abs(found.to_numpy() - X[:, :3].sum(axis=1, keepdims=True)).max() < 1e-4


@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9), (1e-200, 0), (1e200, 0)])
def test_units_do_not_matter(counts, unit, offset):
    X, y, plain, expected = counts
    posterior = fitted(X + offset, y * unit, slab=sv.Ridge(1.0))
    assert_allclose(posterior.predict(X[:6] + offset, interval="exact") / unit, expected, atol=1e-6)
    assert_allclose(posterior.coef_intervals() / unit, plain.coef_intervals(), atol=1e-6)


def test_collinear_covariates_and_a_feature_in_their_span():
    X, y = regression(p=4)
    fixed = np.column_stack([np.eye(2)[np.arange(40) % 2], X[:, 3]])
    found = fitted(X, y, covariates=fixed, prior=sv.Bernoulli(0.5), slab=sv.Ridge(1.0))
    options = {"precision": 1.0, "covariates": fixed[:, 1:]}
    models = Direct(X[:, :3], y, log_prior=bernoulli(0.5), **options).enumerate()
    expected = Conjugate(X[:, :3], y, *models, **options).predict(X[:3, :3], fixed[:3, 1:])
    assert_allclose(found.predict(X[:3], covariates=fixed[:3], interval="exact"), expected)


@pytest.fixture(scope="module")
def wide():
    """A flat posterior, whose thousand models use more features than the full Gram matrix is kept for."""
    rng = np.random.default_rng(0)
    X, y, fixed = rng.normal(size=(30, 1500)), rng.normal(size=30), rng.normal(size=(30, 1))
    model = sv.SpikeSlab(X, y, prior=sv.Bernoulli(expected_size=4), slab=sv.Ridge(50.0), covariates=fixed)
    posterior = sv.metropolis(model, steps=100_000, thin=100, chains=1)
    assert len(posterior.top_models(None)) > 900 and len(posterior._record.data.pair_keys)
    return X, y, fixed, posterior


def test_more_than_600_features_in_use(wide, tmp_path, monkeypatch):
    X, y, fixed, posterior = wide
    oracle = of_fit(posterior, X, y, precision=50.0, covariates=fixed)
    expected = oracle.predict(X[:3], fixed[:3])
    assert_allclose(posterior.coef(), oracle.mean[2:], atol=1e-12)
    assert_allclose(posterior.predict(X[:3], covariates=fixed[:3], interval="exact"), expected)
    posterior.save(tmp_path / "fit.nc")
    monkeypatch.setattr(mixture, "_KEPT_CELLS", 0)
    monkeypatch.setattr(forecast, "_READ_CELLS", 1)
    assert_allclose(
        sv.load(tmp_path / "fit.nc").predict(X[:3], covariates=fixed[:3], interval="exact"), expected
    )


def test_many_rows_and_models_take_little_memory(wide):
    rows = np.broadcast_to(np.linspace(-1, 1, 1500), (10_000, 1500))
    tracemalloc.start()
    try:
        found = wide[-1].predict(rows, covariates=np.zeros(10_000), interval="exact")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 400e6 and np.ptp(found.to_numpy(), axis=0).max() < 1e-9


def test_only_the_columns_in_use_are_read(counts):
    X, _, posterior, _ = counts
    gappy = np.where(np.isin(np.arange(5), posterior.map), X, np.nan)
    expected = posterior.predict(X, model="map")
    for rows in gappy, pd.DataFrame(X)[posterior.map], sparse.csc_array(gappy):
        assert_allclose(posterior.predict(rows, model="map"), expected)


def npy(X, folder):
    np.save(folder / "X.npy", X)
    return folder / "X.npy"


def zarr(X, folder):
    pytest.importorskip("zarr").create_array(folder / "X.zarr", data=X, chunks=(4, 2))
    return folder / "X.zarr"


KINDS = {
    "list": lambda X, folder: X.tolist(),
    "int8": lambda X, folder: X.astype(np.int8),
    "float32, Fortran": lambda X, folder: np.asfortranarray(X, np.float32),
    "masked": lambda X, folder: np.ma.array(X),
    "matrix": lambda X, folder: sparse.csr_matrix(X).todense(),
    "pandas": lambda X, folder: pd.DataFrame(X),
    "named": lambda X, folder: pd.DataFrame(X, columns=list("abcde")),
    "numbers as text": lambda X, folder: pd.DataFrame(X, columns=list("01234")).iloc[:, ::-1],
    "nullable": lambda X, folder: pd.DataFrame(X).astype("Int64"),
    "sparse pandas": lambda X, folder: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "Polars": lambda X, folder: pytest.importorskip("polars").DataFrame(X),
    "CSR": lambda X, folder: sparse.csr_matrix(X),
    "CSC": lambda X, folder: sparse.csc_array(X.astype(np.uint8)),
    "COO": lambda X, folder: sparse.coo_array(X),
    "genotypes": lambda X, folder: sv.Genotypes.from_array(X),
    "Dask": lambda X, folder: pytest.importorskip("dask.array").from_array(X, chunks=(4, 2)),
    "npy": npy,
    "Zarr": zarr,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_matrix(counts, kind, tmp_path, monkeypatch):
    X, _, posterior, expected = counts
    monkeypatch.setattr(forecast, "_READ_CELLS", 20)
    assert_allclose(posterior.predict(KINDS[kind](X[:6], tmp_path), interval="exact"), expected)


def test_blocks(counts):
    X, y, _, expected = counts

    def blocks(rows):
        named = pd.DataFrame(rows[:, 3:], columns=["u", "v"])
        return {
            "snps": sv.Genotypes.from_array(rows[:, :2]),
            "dose": sparse.csr_array(rows[:, 2:3]),
            "lab": named,
        }

    posterior, new = fitted(sv.Blocks(blocks(X)), y, slab=sv.Ridge(1.0)), blocks(X[:6])
    shuffled = {"lab": new["lab"][["v", "u"]], "snps": X[:6, :2], "dose": X[:6, 2]}
    for rows in sv.Blocks(new), sv.Blocks(shuffled), X[:6]:
        assert_allclose(posterior.predict(rows, interval="exact"), expected)
    with pytest.raises(ValueError, match="has the blocks"):
        posterior.predict(sv.Blocks(snps=X[:, :2]))
    with pytest.raises(ValueError, match="same rows"):
        posterior.predict(sv.Blocks(new | {"dose": X[:5, 2:3]}))


def test_one_row_and_none(counts):
    X, _, posterior, expected = counts
    polars = pytest.importorskip("polars")
    for row in X[0], X[:1], list(X[0]), pd.Series(X[0]), dict(enumerate(X[0])), polars.Series(X[0]):
        assert_allclose(posterior.predict(row, interval="exact"), expected[:1])
    for rows in X[:0], pd.DataFrame(X[:0]), sparse.csr_array(X[:0]):
        assert posterior.predict(rows, interval="mc").shape == (0, 4)


def test_a_vector_is_a_column_where_the_fit_has_one_feature():
    X, y = regression(p=1)
    column = pd.Series(X[:, 0], [f"plot{i}" for i in range(40)], name="dose")
    posterior = fitted(column, y)
    expected = posterior.predict(X)
    assert_allclose(posterior.predict(column), expected)
    assert_allclose(posterior.predict(X[:, 0]), expected)
    assert_allclose(posterior.predict(pd.Series({"other": 1.0, "dose": X[0, 0]})), expected[:1])


def test_text_columns_are_coded_as_in_the_fit(table):
    frame, y, posterior = table
    X = np.column_stack([frame[list("abc")], frame["soil"] == "loam", frame["soil"] == "sand"])
    fixed = np.column_stack([frame["site"] == "south", frame["rain"]])
    options = {"precision": 1.0, "covariates": fixed}
    oracle = Conjugate(X, y, *Direct(X, y, log_prior=bernoulli(0.5), **options).enumerate(), **options)
    expected, new = oracle.predict(X[[5, 1]], fixed[[5, 1]]), frame.iloc[[5, 1], ::-1].assign(extra="?")
    assert posterior.predict(new).index.tolist() == ["plot5", "plot1"]
    polars = pytest.importorskip("polars").from_pandas(new)
    for rows in new, new.astype({"soil": "category"}), new.to_dict("list"), polars:
        assert_allclose(posterior.predict(rows, interval="exact"), expected)
    for row in new.iloc[0], new.iloc[0].to_dict():
        assert_allclose(posterior.predict(row, interval="exact"), expected[:1])
    bare, apart = new.drop(columns=["site", "rain"]), new[["rain", "site"]]
    for covariates in apart, apart[::-1], apart.to_dict("list"), apart[["site", "rain"]].to_numpy():
        assert_allclose(posterior.predict(bare, covariates=covariates, interval="exact"), expected)
    for covariates in apart.iloc[0], apart.iloc[0].to_dict(), apart[:1]:
        assert_allclose(
            posterior.predict(bare.iloc[0], covariates=covariates, interval="exact"), expected[:1]
        )


@pytest.mark.parametrize("covariate", [np.sin(np.arange(40)), np.array(["x", "y"] * 20)])
def test_one_covariate_however_it_is_given(counts, covariate):
    X, y, *_ = counts
    for given in covariate, pd.Series(covariate, name="z"):
        posterior = fitted(X, y, covariates=given)
        expected = posterior.predict(X, covariates=given)
        assert_allclose(posterior.predict(X[:3], covariates=list(covariate[:3])), expected[:3])
        for one in covariate[0], [covariate[0]], pd.Series(covariate[:1], name="z"):
            assert_allclose(posterior.predict(X[0], covariates=one), expected[:1])
    assert_allclose(posterior.predict(X[0], covariates={"z": covariate[0]}), expected[:1])


def test_missing_values_take_the_training_mean_only_on_request(counts):
    X, y, posterior, _ = counts
    gappy, filled = X[:2].copy(), X[:2].copy()
    gappy[1, 3], filled[1, 3] = np.nan, X[:, 3].mean()
    with pytest.raises(ValueError, match=r"column 3.*row 1.*missing='mean'"):
        posterior.predict(gappy)
    assert_allclose(posterior.predict(gappy, missing="mean"), posterior.predict(filled))
    assert_allclose(
        fitted(X, y, slab=sv.Ridge(1.0), missing="mean").predict(gappy), posterior.predict(filled)
    )
    assert np.isnan(gappy[1, 3])


def test_errors_name_their_cause(table, counts):
    frame, _, posterior = table
    for rows, options, cause in [
        (frame.drop(columns="b"), {}, "lacks 1 column.*'b'"),
        (frame.drop(columns="site"), {}, "lacks 1 column.*'site'"),
        (frame.assign(soil="peat"), {}, "peat"),
        (frame.assign(site="east"), {}, "east"),
        (frame.assign(a="high"), {}, "high"),
        (frame.assign(rain=np.inf), {}, "rain"),
        (np.ones((2, 4)), {}, "4 columns, but the fit has 5"),
        (np.ones((2, 5)), {}, "covariates="),
        (np.ones((2, 5, 1)), {}, "two dimensions"),
        (frame, {"covariates": np.ones((42, 3))}, "covariates has 3 columns"),
        (frame, {"weights": 0}, "above 0"),
        (frame, {"weights": "heavy"}, "weights"),
        (frame, {"weights": [1, 2]}, "weights has 2 rows"),
        (frame, {"interval": "t"}, "interval must be"),
        (frame, {"level": 95}, "level must be"),
    ]:
        with pytest.raises(ValueError, match=cause):
            posterior.predict(rows, **options)
    with pytest.raises(ValueError, match="no covariates"):
        counts[2].predict(counts[0], covariates=np.ones(40))


def plink(stem, calls, names, alleles):
    """`calls` count the first allele."""
    codes = np.pad(
        np.select([calls == 2, calls == 1, calls == 0], [0, 2, 3], 1).T, [(0, 0), (0, -len(calls) % 4)]
    )
    packed = codes.reshape(len(codes), -1, 4) @ [1, 4, 16, 64]
    stem.with_suffix(".bed").write_bytes(b"\x6c\x1b\x01" + packed.astype(np.uint8).tobytes())
    lines = (f"1 {name} 0 {ord(name)} {a} {b}\n" for name, (a, b) in zip(names, alleles, strict=True))
    stem.with_suffix(".bim").write_text("".join(lines))
    stem.with_suffix(".fam").write_text("".join(f"f m{i} 0 0 0 -9\n" for i in range(len(calls))))
    return stem.with_suffix(".bed")


def test_plink_alleles(counts, tmp_path):
    X, y, plain, _ = counts
    posterior = fitted(plink(tmp_path / "old", X, "abcde", ["AG"] * 5), y, slab=sv.Ridge(1.0))
    new = X[:6].copy()
    new[2, 0], new[:, 2] = np.nan, 2
    expected = plain.predict(new, missing="mean")
    new[:, [0, 2, 3]] = 2 - new[:, [0, 2, 3]]
    swapped = plink(tmp_path / "new", new[:, ::-1], "edcba", ["AG", "ga", "0A", "AG", "GA"])
    found = posterior.predict(swapped)
    assert_allclose(found, expected)
    assert found.index.tolist() == [f"m{i}" for i in range(6)]
    assert_allclose(posterior.predict(sv.read_plink(swapped).subset(samples=[4, 2])), expected.iloc[[4, 2]])
    in_blocks = fitted(sv.Blocks(snps=tmp_path / "old.bed"), y, slab=sv.Ridge(1.0))
    assert_allclose(in_blocks.predict(sv.Blocks(snps=swapped)), expected)
    with pytest.raises(ValueError, match="'d' has the alleles T/C in X_new, but A/G"):
        posterior.predict(plink(tmp_path / "strand", new, "abcde", ["AG", "AG", "AG", "TC", "AG"]))
    with pytest.raises(ValueError, match=r"lacks 1 marker.*'e'"):
        posterior.predict(plink(tmp_path / "short", new, "abcdz", ["AG"] * 5))
    with pytest.raises(ValueError, match=r"repeated.*'a'"):
        posterior.predict(sv.Genotypes.from_array(np.ones((2, 6)), markers=list("abcdea")))
