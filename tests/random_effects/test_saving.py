"""A fit with random effects, saved or pickled, gives the same answers without its data."""

import pickle

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from tests.random_effects.cases import KINDS, case, families

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")


def assert_same(opened, posterior, X_new, new):
    pd.testing.assert_frame_equal(opened.predict(X_new, **new), posterior.predict(X_new, **new))
    pd.testing.assert_frame_equal(opened.random_effects(), posterior.random_effects())
    pd.testing.assert_frame_equal(opened.hyperparameters, posterior.hyperparameters)
    pd.testing.assert_frame_equal(opened.coef_intervals(), posterior.coef_intervals())
    assert str(opened) == str(posterior)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("share", "with_more"), [(0.4, False), (None, True)])
def test_each_kind(kind, share, with_more, tmp_path):
    model, _, X_new, new = case(kind, share, with_more)
    posterior = sv.exact(model)
    posterior.save(tmp_path / "fit.nc")
    assert_same(sv.load(tmp_path / "fit.nc"), posterior, X_new, new)
    assert_same(pickle.loads(pickle.dumps(posterior)), posterior, X_new, new)


def test_several_with_names(tmp_path):
    X, y, family = families(n=60, p=8)
    ids = pd.Index([f"m{i}" for i in range(60)], name="mouse")
    frame = pd.DataFrame(X, ids).add_prefix("x").assign(cage=[f"={one}" for one in family], east=X[:, 2] + y)
    other = pd.DataFrame({"colour": np.where(family % 3, "red", "blue"), "size": X[:, 3] ** 2}, ids)
    random = {
        "cage": sv.Grouped("cage"),
        "place": sv.Spatial(["east"]),
        "kin": sv.Kernel(pd.DataFrame(X @ X.T, ids, ids)),
        "rest": sv.Polygenic(other),
    }
    posterior = sv.fit(sv.SpikeSlab(frame[:50], y[:50], random=random))
    posterior.save(tmp_path / "fit.nc")
    assert_same(sv.load(tmp_path / "fit.nc"), posterior, frame[50:], {"random": {"rest": other}})


def test_a_damaged_file_is_refused(tmp_path):
    sv.exact(case("grouped").model).save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        names = []
        file.visit(names.append)
        (name,) = [name for name in names if name.endswith("random_group_rows")]
        file[name][0] = 10**6
    with pytest.raises(ValueError, match="damaged"):
        sv.load(tmp_path / "fit.nc")


@pytest.mark.arviz
def test_loo_runs_on_the_export():
    X, y, family = families(n=120, p=6)
    scores = [
        az.loo(sv.exact(sv.SpikeSlab(X, y, random=random, learn=True)).to_arviz(), pointwise=True)
        for random in (sv.Grouped(family), None)
    ]
    with_effect, plain = (getattr(one, "elpd_loo", None) or one.elpd for one in scores)
    assert with_effect > plain + 10
