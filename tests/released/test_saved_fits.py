"""The fits that release 9730fe8 saved open whole, and answer as they did then."""

import json

import numpy as np
import pytest
import xarray as xr

import sven_ppl as sv
from tests.released.problems import FOLDER, problem

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
RECORDED = json.loads((FOLDER / "answers.json").read_text())
#: By file: the backend and the kind of problem under which its answers are recorded.
ANSWERED = {
    "fit.nc": ("fit", "genotypes"),
    "gibbs.nc": ("gibbs", "genotypes"),
    "metropolis.nc": ("metropolis", "genotypes"),
    "gibbs_custom_prior.nc": ("gibbs", "custom_prior"),
}


def contents(path):
    """The description and the arrays, as another netCDF reader sees them."""
    arrays = xr.load_dataset(path, engine="h5netcdf")
    description = json.loads(arrays["description"].to_numpy().tobytes())
    return description, arrays.drop_vars("description")


@pytest.mark.parametrize("name", [*ANSWERED, "fit_tall.nc"])
def test_loading_and_saving_again_loses_nothing(name, tmp_path):
    sv.load(FOLDER / name).save(tmp_path / name)
    released_description, released_arrays = contents(FOLDER / name)
    description, arrays = contents(tmp_path / name)
    added = {"checks": None, "has_offset": False, "na_values": []}
    added |= {"family": "gaussian", "known_dof": 0, "held_dispersion": None, "summary": None, "formula": None}
    assert description == released_description | added
    xr.testing.assert_equal(arrays, released_arrays)


@pytest.mark.parametrize("name", ANSWERED)
def test_a_loaded_fit_gives_the_released_answers(name):
    backend, kind = ANSWERED[name]
    expected = RECORDED[f"{backend} {kind}"]
    loaded = sv.load(FOLDER / name)
    _, new_rows = problem(kind, loaded.p)
    found = {
        "pip": loaded.pip,
        "pip_error": loaded.pip_error,
        "coef": loaded.coef(),
        "log_posterior": loaded.top_models(5)["log_posterior"],
        "predictions": loaded.predict(**new_rows, interval="exact").to_numpy().ravel(),
    }
    for quantity, values in found.items():
        np.testing.assert_allclose(values, expected[quantity], rtol=1e-6, atol=1e-8, err_msg=quantity)
    assert list(map(str, loaded.map)) == expected["map"]
    assert loaded.notes == expected["notes"]
    assert " ".join(loaded.verdict.split()) in " ".join(loaded.summary().split())
