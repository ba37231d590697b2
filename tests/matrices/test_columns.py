"""Scattered columns come out right, and no more is read for them than the storage forces."""

import pickle
from collections import Counter

import dask.array
import numpy as np
import pytest
from dask.callbacks import Callback
from numpy.testing import assert_array_equal
from scipy import sparse

from sven_ppl.matrices.dense import Dense
from sven_ppl.matrices.sparse import Sparse
from sven_ppl.support.recent_rows import RecentRows

N = 150
P = 700
RNG = np.random.default_rng(0)
# From empty rows to full ones.
X = RNG.normal(size=(N, P)) * (RNG.random((N, P)) < np.linspace(0, 1, N)[:, None])
CHOICES = {
    "none": [],
    "ends": [P - 1, 0],
    "repeated": [5, 600, 5, 6],
    "scattered": RNG.choice(P, 40),
    "all": RNG.permutation(P),
}
MATRICES = {
    "by_rows": Dense(X),
    "by_columns": Dense(np.asfortranarray(X)),
    "dask": Dense(dask.array.from_array(X, chunks=(100, 90))),
    "csr": Sparse.of(sparse.csr_array(X)),
    "csc": Sparse.of(sparse.csc_array(X)),
}


@pytest.mark.parametrize("features", CHOICES.values(), ids=CHOICES)
@pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)
def test_columns(matrix, features):
    features = np.array(features, np.int64)
    rows = np.arange(1, N, 2)
    assert_array_equal(matrix.columns(features), X.T[features])
    assert_array_equal(matrix.restrict(rows, None).columns(features), X[rows].T[features])


def test_dask_computes_once_and_only_the_chunks_that_are_needed():
    made = Counter()

    def make(chunk, block_id=None):
        made[block_id] += 1
        return chunk

    lazy = dask.array.from_array(X, chunks=(100, 90)).map_blocks(make, meta=np.empty((0, 0)))
    computations = []
    with Callback(start=computations.append):
        Dense(lazy).columns(np.array([650, 3, 640, 80]))
    assert len(computations) == 1
    assert made == {(0, 0): 1, (1, 0): 1, (0, 7): 1, (1, 7): 1}


class OnDisk:
    shape = X.shape
    dtype = X.dtype
    chunks = (N, 1)

    def __init__(self):
        self.read = []

    def __getitem__(self, index):
        self.read += range(P)[index[1]]
        return X[index]


def test_the_most_recent_columns_are_not_read_again():
    stored = OnDisk()
    matrix = Dense(stored, block_bytes=3 * 8 * N)
    recent = RecentRows(N, matrix.kept_bytes)
    requests = [([9, 2, 9], [2, 9]), ([4, 9], [4]), ([7], [7]), ([9, 2], [2]), ([], [])]
    requests += [([1, 2, 3, 5, 6], [1, 3, 5, 6]), ([3, 5, 6], [])]
    for features, read in requests:
        stored.read = []
        columns = recent.of(np.array(features, np.int64), matrix.columns)
        assert_array_equal(columns, X.T[features])
        assert stored.read == read
        columns[:] = np.nan  # they are the caller's to change
    assert_array_equal(pickle.loads(pickle.dumps(recent)).of(np.array([6]), matrix.columns), X.T[[6]])
