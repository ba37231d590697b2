import subprocess
import sys

HEAVY = {"charset_normalizer", "jax", "numba", "polars", "pyarrow.parquet", "python_calamine", "scipy"}
# The package's own __init__ is not run, so that only what the reader imports is counted.
SCRIPT = """
import importlib.util, sys
sys.modules["sven_ppl"] = importlib.util.module_from_spec(importlib.util.find_spec("sven_ppl"))
from sven_ppl.io.tables import read_table
read_table(sys.argv[1])
print(*sys.modules)
"""


def test_the_reader_loads_no_heavy_library_for_a_plain_csv(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("y,g\n1,a\n2,b\n3,a\n")
    loaded = subprocess.check_output([sys.executable, "-c", SCRIPT, path], text=True).split()
    assert "pandas" in loaded
    assert not HEAVY.intersection(loaded)


def test_the_import_path_of_the_released_manual_still_works():
    from sven_ppl import read_table
    from sven_ppl.data import tables

    assert tables.read_table is read_table
