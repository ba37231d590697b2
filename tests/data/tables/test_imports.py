import subprocess
import sys

HEAVY = {"charset_normalizer", "jax", "numba", "polars", "pyarrow.parquet", "python_calamine", "scipy"}


def test_a_plain_csv_loads_no_heavy_library(tmp_path):
    (tmp_path / "table.csv").write_text("y,g\n1,a\n2,b\n3,a\n")
    code = (
        "import sys; from sven_ppl.data.tables import read_table; from sven_ppl.data.frames import encode;"
        "encode(read_table(sys.argv[1])); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "table.csv"], text=True).split()
    assert "pandas" in loaded
    assert not HEAVY.intersection(loaded)
