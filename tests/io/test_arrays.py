import pickle
import shutil

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import sven_ppl as sv
from sven_ppl.io.arrays import opened
from sven_ppl.support.messages import InputError
from tests.genomes import write_plink

CALLS = np.random.default_rng(0).integers(3, size=(12, 6)).astype(float)
NAMES = ["X.zarr", "X.npy", "X.bed"]


def cells(array):
    return array.to_numpy() if isinstance(array, sv.Genotypes) else array[:]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, which holds CALLS in each format."""
    zarr.save(tmp_path / "X.zarr", CALLS)
    np.save(tmp_path / "X.npy", CALLS)
    write_plink(tmp_path / "X", CALLS)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", NAMES)
def test_a_relative_path_survives_a_change_of_folder(folder, monkeypatch, name):
    array = opened(name)
    monkeypatch.chdir("elsewhere")
    assert_array_equal(cells(array), CALLS)
    assert_array_equal(cells(pickle.loads(pickle.dumps(array))), CALLS)


@pytest.mark.parametrize("name", NAMES)
def test_a_tilde_is_the_home_folder(folder, monkeypatch, name):
    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.setenv("USERPROFILE", str(folder))
    monkeypatch.chdir("elsewhere")
    assert_array_equal(cells(opened(f"~/{name}")), CALLS)
    assert sv.read_plink("~/X").path == (folder / "X.bed").resolve()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_array_that_the_user_opened_survives_a_change_of_folder(folder, monkeypatch, zarr_format):
    group = zarr.open_group("study.zarr", mode="w", zarr_format=zarr_format)
    group.create_array("calls/first", shape=CALLS.shape, dtype=float)[:] = CALLS
    array = opened(group["calls/first"])
    monkeypatch.chdir("elsewhere")
    assert_array_equal(array[:], CALLS)


@pytest.mark.parametrize("has_namesake", [False, True])
def test_an_array_that_was_lost_before_it_was_passed_is_refused(folder, monkeypatch, has_namesake):
    array = zarr.open_array("X.zarr", mode="r")
    monkeypatch.chdir("elsewhere")
    if has_namesake:
        zarr.save("X.zarr", CALLS[:5])
    with pytest.raises(InputError, match="the working folder has changed"):
        opened(array)


@pytest.mark.parametrize("shards", [None, (12, 4)])
def test_unwritten_chunks_are_zeros_only_while_the_array_is_there(tmp_path, shards):
    path = tmp_path / "X.zarr"
    written = zarr.create_array(path, shape=CALLS.shape, dtype=float, chunks=(12, 2), shards=shards)
    written[:, :2] = CALLS[:, :2]
    array = opened(path)
    assert_array_equal(array[:], np.hstack([CALLS[:, :2], np.zeros((12, 4))]))
    shutil.rmtree(path)
    with pytest.raises(InputError, match="no longer there"):
        array[:]


def test_arrays_in_memory_are_returned_as_they_are():
    in_memory = zarr.array(CALLS)
    assert opened(in_memory) is in_memory
    assert opened(CALLS) is CALLS


def test_a_folder_without_an_array_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be opened as an array"):
        opened(tmp_path)
