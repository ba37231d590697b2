"""`sven-ppl compile`, which `make test` has run once already."""

import subprocess
import sys

from sven_ppl.support import kernel_cache

OTHER_WORK = """
import warnings, numpy as np, sven_ppl as sv
from numba.core import event
from scipy import sparse
warnings.simplefilter("ignore")
rng = np.random.default_rng(1)
calls = rng.integers(3, size=(70, 300))
y = calls[:, 5] + rng.normal(size=70)
gaps = np.where(rng.random(calls.shape) < 0.02, np.nan, calls)
with event.install_recorder("numba:compile") as compilations:
    for X in (calls, calls.astype("f4"), sparse.csr_array(calls * 1.0), sv.Genotypes.from_array(gaps)):
        model = sv.SpikeSlab(X, y, slab=sv.GPrior(), prior=sv.BetaBinomial(), weights=rng.uniform(1, 2, 70))
        for backend in (sv.fit, sv.sven, sv.gibbs, sv.metropolis):
            str(backend(model))
print({happening.data["dispatcher"].__name__ for _, happening in compilations.buffer})
"""


def test_nothing_is_left_to_compile(cli):
    assert str(kernel_cache.writable_folder()) in cli("compile").out
    done = subprocess.run([sys.executable, "-c", OTHER_WORK], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


def test_without_a_folder_to_write_to_it_names_the_cure(cli, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(kernel_cache, "cache_folders", lambda: [tmp_path / "file" / "folder"])
    assert "NUMBA_CACHE_DIR" in cli("compile").error
