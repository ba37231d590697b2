"""A masked cell is a missing value, whatever array holds it and whatever lies under the mask."""

import dask.array
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import sven_ppl as sv
from tests.direct import Direct, bernoulli, regression

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")

REAL, Y = regression(40, 6)
X = np.rint(10 * REAL)
MASK = np.zeros(X.shape, bool)
MASK[[0, 25], [2, 0]] = True
MASKED = np.ma.array(np.where(MASK, 9999, X), mask=MASK)
FILLED = np.where(MASK, MASKED.mean(axis=0).data, X)
COMPLETE = ~MASK.any(axis=1)
PRIORS = {"prior": sv.Bernoulli(0.3), "slab": sv.Ridge(0.7)}


def lazy(values):
    return dask.array.from_array(values, chunks=4, asarray=False)


def undeclared(values):
    """Dask believes its chunks to be plain arrays, and only some are not."""
    plain = dask.array.from_array(values.data, chunks=4)
    return plain.map_blocks(
        lambda chunk: np.ma.masked_equal(chunk, 9999) if 9999 in chunk else chunk, meta=np.empty((0, 0))
    )


class Chunked:
    """Like a netCDF variable, it gives masked arrays when it is sliced."""

    chunks = (16, 2)

    def __init__(self, values):
        self._values = values
        self.shape = values.shape
        self.dtype = values.dtype

    def __getitem__(self, index):
        return self._values[index]


STORES = {
    "numpy": lambda values: values,
    "rows": list,
    "dask": lazy,
    "integers": lambda values: lazy(values.astype(np.int16)),
    "undeclared": undeclared,
    "chunked": Chunked,
    "xarray": lambda values: xarray.DataArray(lazy(values)),
    "blocks": lambda values: sv.Blocks(a=values[:, :1], b=lazy(values[:, 1:])),
}
each_store = pytest.mark.parametrize("store", STORES.values(), ids=STORES)


def pip(*data, **options):
    return sv.exact(sv.SpikeSlab(*data, **PRIORS, **options)).pip.to_numpy()


def direct_pip(*data, **options):
    return Direct(*data, log_prior=bernoulli(0.3), precision=0.7, **options).pip()


@each_store
@pytest.mark.parametrize("on_cluster", [False, True])
def test_each_policy_sees_masked_cells(client, store, on_cluster):
    options = {"client": client} if on_cluster else {}
    with pytest.raises(ValueError, match=r"X has a missing value in column .*, row 25"):
        sv.SpikeSlab(store(MASKED), Y, **options)
    assert_allclose(pip(store(MASKED), Y, missing="mean", **options), direct_pip(FILLED, Y))
    assert_allclose(pip(store(MASKED), Y, missing="drop", **options), direct_pip(X[COMPLETE], Y[COMPLETE]))
    assert (MASKED.data[MASK] == 9999).all()


@each_store
def test_new_rows(store):
    posterior = sv.exact(sv.SpikeSlab(store(np.ma.array(FILLED.round())), Y, **PRIORS))
    with pytest.raises(ValueError, match=r"X_new has a missing value in column .*, row 0"):
        posterior.predict(store(MASKED))
    gaps = np.where(MASK, np.nan, X)
    expected = posterior.predict(gaps, missing="mean")
    assert_allclose(posterior.predict(store(MASKED), missing="mean"), expected)


@pytest.mark.parametrize("store", [STORES[name] for name in ("numpy", "dask", "xarray")])
def test_vectors_and_covariates(store):
    column = MASKED[:, 0]
    kept = ~MASK[:, 0]
    rest = X[:, 1:]
    assert_allclose(pip(rest, store(column)), direct_pip(rest[kept], X[kept, 0]))
    with pytest.raises(ValueError, match="row 25 has nan"):
        sv.SpikeSlab(rest, Y, weights=store(abs(column) + 1))
    found = pip(rest, Y, covariates=store(column), missing="mean")
    assert_allclose(found, direct_pip(rest, Y, covariates=FILLED[:, 0]))

    posterior = sv.exact(sv.SpikeSlab(X, Y, covariates=REAL[:, 0] ** 2, **PRIORS))
    with pytest.raises(ValueError, match="X_new has a missing value in column 0"):
        posterior.predict(store(MASKED[25]), covariates=[1.0])
    with pytest.raises(ValueError, match="X_new has a missing value in column 2, row 0"):
        posterior.predict({j: store(MASKED[:, j]) for j in range(6)}, covariates=Y)
    with pytest.raises(ValueError, match="covariates has a missing value"):
        posterior.predict(X[25], covariates=store(column[25:26]))


def test_masked_levels_of_a_covariate():
    levels = np.ma.array(["u", "v"] * 20, mask=MASK[:, 0])
    kept = ~MASK[:, 0]
    expected = direct_pip(X[kept], Y[kept], covariates=np.arange(40)[kept] % 2)
    assert_allclose(pip(X, Y, covariates=levels, missing="drop"), expected)


def test_masked_cells_get_no_rank():
    assert_allclose(sv.rank_normal(MASKED), sv.rank_normal(np.where(MASK, np.nan, X)))


def test_a_masked_z_leaves_its_marker_out():
    z = np.ma.masked_equal([0.5, 9.0, -1.0], 9.0)
    model = sv.SpikeSlab.from_summary(z=z, n=500, ld=np.eye(3))
    assert model.dataset.design.varies.tolist() == [True, False, True]


def test_masked_ld_leaves_its_marker_out():
    ld = np.ma.array(np.eye(3))
    ld[1] = np.ma.masked
    ld[:, 1] = np.ma.masked
    model = sv.SpikeSlab.from_summary(z=[0.5, 2.0, -1.0], n=500, ld=ld)
    assert model.dataset.design.varies.tolist() == [True, False, True]
