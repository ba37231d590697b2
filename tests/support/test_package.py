"""The package's names, which are imported on first use."""

import subprocess
import sys

import pytest

import sven_ppl as sv

SCRIPT = """
import inspect, sys
import sven_ppl as sv
assert "numpy" not in sys.modules

import sven_ppl.fit
assert inspect.isfunction(sv.fit)
from sven_ppl import fit
assert fit is sys.modules["sven_ppl.fit"].fit
assert sv.datasets is sys.modules["sven_ppl.datasets"]
"""


def test_fit_stays_a_function_once_its_module_is_imported():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)


def test_names_are_listed_and_others_refused():
    assert {"SpikeSlab", "__version__", "datasets", "fit"} <= set(dir(sv)) & set(sv.__all__)
    with pytest.raises(AttributeError, match="SpikeAndSlab"):
        sv.SpikeAndSlab  # noqa: B018
