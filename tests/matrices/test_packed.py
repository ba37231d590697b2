"""Products with packed markers that lack some calls equal those with the imputed numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sven_ppl.matrices import missing_calls, packed
from sven_ppl.matrices.packed import Packed, pack
from tests.genomes import calls, imputed

P = 23


def as_packed(X):
    n, p = X.shape
    return Packed(pack(X.T, bits=2), bits=2, markers=np.arange(p), samples=np.arange(n))


def centred(columns):
    return (columns - columns.mean(axis=0)).T


# Few missing calls are counted word by word, and many with whole vectors. Past 2¹⁶, samples need more bits.
@pytest.mark.parametrize(("n", "missing"), [(3001, 0.002), (3001, 0.3), (66_000, 0.002)])
@pytest.mark.parametrize("kept_bytes", [0, 100, 2**26])
def test_products_with_markers_and_with_any_vectors(monkeypatch, n, missing, kept_bytes):
    monkeypatch.setattr(packed, "_MARKERS_PER_PIECE", 10)
    monkeypatch.setattr(missing_calls, "_KEPT_BYTES", kept_bytes)
    rng = np.random.default_rng(0)
    X = calls(n, P, missing=missing)
    X[:, 3:9] = calls(n, 6, seed=1)
    X[-1, -1] = np.nan
    rows = np.flatnonzero((rng.random(n) < 0.9) | (np.arange(n) == n - 1))
    matrix = as_packed(X).restrict(rows)
    numbers = imputed(X[rows])
    for vectors in centred(numbers[:, :11]), centred(rng.normal(size=(len(rows), 3))):
        assert_allclose(matrix.cross(vectors, centre=None), vectors @ numbers, atol=1e-11 * n)


@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.parametrize("count", [3, 8, 19])
def test_many_vectors_with_many_markers_go_through_tables(monkeypatch, bits, count):
    monkeypatch.setattr("sven_ppl.matrices.bit_vectors.sum_bits", None)
    rng = np.random.default_rng(0)
    X = calls(203, 1100, missing=0.02) if bits == 2 else rng.integers(2, size=(203, 1100)).astype(float)
    rows = np.flatnonzero(rng.random(203) < 0.9)
    matrix = Packed(pack(X.T, bits), bits, markers=np.arange(1100)[::-1].copy(), samples=rows)
    vectors = centred(rng.normal(size=(len(rows), count)))
    assert_allclose(matrix.cross(vectors, centre=None), vectors @ imputed(X[rows])[:, ::-1], atol=1e-10)


@pytest.mark.parametrize(("kept_bytes", "searches"), [(0, 3), (2**26, 1)])
def test_missing_calls_are_found_once_if_their_lists_fit(monkeypatch, kept_bytes, searches):
    made = []
    search = missing_calls._list_missing
    monkeypatch.setattr(missing_calls, "_list_missing", lambda *arguments: made.append(search(*arguments)))
    monkeypatch.setattr(missing_calls, "_KEPT_BYTES", kept_bytes)
    X = calls(200, P, missing=0.05)
    matrix = as_packed(X)
    for j in range(3):
        matrix.cross(centred(imputed(X)[:, [j]]), centre=None)
    assert len(made) == searches
