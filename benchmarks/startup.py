"""A small fit from the command line: the first run, which compiles, and the later ones.

python -m benchmarks.startup [--beside CHECKOUT]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.common import ROOT, print_table, seconds


def first_and_later(checkout: Path, width: int) -> list[str]:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, width))).add_prefix("x")
    table["y"] = table["x0"] + rng.normal(size=len(table))
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/data.csv", index=False)
        # A copy of the source has no compiled code beside it.
        shutil.copytree(
            checkout / "sven_ppl", f"{folder}/sven_ppl", ignore=shutil.ignore_patterns("__pycache__")
        )
        environment = os.environ | {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder}
        command = [sys.executable, "-m", "sven_ppl", "fit", "data.csv", "--target", "y"]
        run = partial(subprocess.run, command, check=True, capture_output=True, cwd=folder, env=environment)
        first, *later = (seconds(run) for _ in range(6))
    return [f"{first:.1f} s", f"{median(later):.2f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="a checkout of another release")
    beside = parser.parse_args().beside
    checkouts = {"This": ROOT} | ({"Other": beside} if beside else {})
    rows = (
        [width, name, *first_and_later(checkout, width)]
        for width in (10, 100)
        for name, checkout in checkouts.items()
    )
    print_table("`sven-ppl fit` on 200 rows", ["Features", "Checkout", "First run", "Later runs"], rows)


if __name__ == "__main__":
    main()
