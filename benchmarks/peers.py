"""Calls to other packages, where they are installed already."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
#: The version of each peer that has been asked for.
_ASKED: dict[str, str | None] = {}
_READ = """
read <- function(name, size) readBin(file.path(folder, name), "double", size)
X <- matrix(read("X", n * p), n); Y <- matrix(read("Y", n * traits), n); y <- Y[, 1]
"""


@cache
def r_version(package: str) -> str | None:
    """None, with a note, where the R package is not installed."""
    command = ["Rscript", "-e", f'cat(as.character(packageVersion("{package}")))']
    found = shutil.which("Rscript") and subprocess.run(command, capture_output=True, text=True).stdout
    if not found:
        print(f"The R package {package} is not installed, so it is left out.")
    _ASKED[package] = found or None
    return found or None


@cache
def gemma_version() -> str | None:
    """None, with a note, where GEMMA is not installed."""
    banner = shutil.which("gemma") and subprocess.run(["gemma"], capture_output=True, text=True).stdout
    if not banner:
        print("GEMMA is not installed, so it is left out.")
    _ASKED["GEMMA"] = banner.split()[1] if banner else None
    return _ASKED["GEMMA"]


def versions_in_use() -> list[str]:
    """Of every peer that has been asked for."""
    return [f"{name} {_ASKED[name] or '(not installed)'}" for name in sorted(_ASKED, key=str.lower)]


def run_r(script: str, X: np.ndarray, Y: np.ndarray) -> list[list[float]]:
    """Run a script that has X, Y and its first column y. Returns the numbers of each line it marks with @."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (("X", X), ("Y", Y)):
            np.asarray(values, np.float64).T.tofile(Path(folder) / name)
        sizes = f'folder <- "{folder}"; n <- {len(X)}; p <- {X.shape[1]}; traits <- {Y.size // len(X)}'
        (Path(folder) / "run.R").write_text(sizes + _READ + script)
        command = ["Rscript", str(Path(folder) / "run.R")]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [list(map(float, line.split("@")[1].split())) for line in done.stdout.splitlines() if "@" in line]


def bravo_seconds(X: np.ndarray, y: np.ndarray) -> float | None:
    """One search at the paper's settings and our default priors, without loading the data."""
    call = """bravo::sven(X, y, w = sqrt(n) / p, lam = n / p^2, Ntemp = 9, Miter = 200,
                          Tmax = log(p) + log(log(p)), verbose = FALSE)"""
    return r_seconds("bravo", call, X, y)


def r_seconds(package: str, call: str, X: np.ndarray, y: np.ndarray) -> float | None:
    """The time of a call, without loading the data or the package. Of a quick one, the median of three."""
    if r_version(package) is None:
        return None
    script = f"""
    set.seed(0); setwd(folder); loadNamespace("{package}")
    once <- function() system.time(suppressWarnings({call}))[["elapsed"]]
    first <- once()
    cat("@", if (first > 10) first else median(c(first, once(), once())), "\\n")
    """
    return run_r(script, X, y)[0][0]
