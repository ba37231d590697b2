"""The data sets on which `fit` is timed. Each is made when asked for, and is None if it is absent."""

import gzip
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import zarr

import sven_ppl as sv
from benchmarks import linkage
from benchmarks.common import mice, shared

#: Where Debian's package gemma-doc puts its examples.
GEMMA_EXAMPLES = Path("/usr/share/doc/gemma/example")
#: The size of the paper's maize study.
GENOME = 3951, 546_034
#: The columns of the mice's table that are no measurements of a mouse, or repeat another.
NOT_TRAITS = ("Date", "Age", "Biochem.EndNormalBW")


class Case(NamedTuple):
    X: Any  #: a matrix, or the path of a file
    y: np.ndarray


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def paper_design(design: str) -> Case:
    data = sv.datasets.simulate(design, n_test=0, seed=0)
    return Case(data.X, data.y)


def mouse_trait(name: str) -> Case:
    genotypes, phenotypes = mice()
    return Case(shared("data/mice/mice.bed"), phenotypes[name].reindex(genotypes.samples).to_numpy())


def mouse_traits() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The rows that have each trait, and its values."""
    genotypes, phenotypes = mice()
    measured = phenotypes.reindex(genotypes.samples).filter(regex="^(Obesity|Biochem)")
    names = [name for name in measured if not any(word in name for word in NOT_TRAITS)]
    return {name: (measured[name].notna().to_numpy(), measured[name].dropna().to_numpy()) for name in names}


def human_markers() -> np.ndarray:
    return np.load(shared("data/human_region.npz"))["X"].astype(np.float64)


def human_region(seed: int = 0) -> Case:
    """Three causal markers, each of which explains a tenth of the variance."""
    rng = np.random.default_rng(seed)
    X = human_markers()
    causal = X[:, rng.choice(X.shape[1], 3, replace=False)]
    signal = (causal / causal.std(axis=0)) @ rng.choice([-1.0, 1.0], 3)
    return Case(X, np.sqrt(0.1) * signal + np.sqrt(0.7) * rng.normal(size=len(X)))


def table(name: str, target: str) -> Case:
    columns = pd.read_csv(shared(f"data/{name}.csv.gz"))
    return Case(columns.drop(columns=target).to_numpy(np.float64), columns[target].to_numpy())


def liver_cohort() -> Case | None:
    """GEMMA's HLC genotypes, with a trait of pure noise."""
    if not (GEMMA_EXAMPLES / "HLC.bed.gz").exists():
        print("Debian's gemma-doc is not installed, so HLC is left out.")
        return None
    folder = Path(_scratch().name)
    for name in ("HLC.bed", "HLC.bim", "HLC.fam"):
        (folder / name).write_bytes(gzip.decompress((GEMMA_EXAMPLES / f"{name}.gz").read_bytes()))
    return Case(folder / "HLC.bed", np.random.default_rng(0).normal(size=427))


def genome() -> Case:
    bed = linkage.write_bed(Path(_scratch().name) / "genome", *GENOME)
    return Case(bed, linkage.trait(sv.read_plink(bed))[0])


def on_disk(suffix: str) -> Case:
    """The independent design, in a file that is read as needed."""
    X, y = paper_design("independent")
    path = Path(_scratch().name) / f"X.{suffix}"
    if suffix == "npy":
        np.save(path, X)
    else:
        zarr.create_array(path, data=X, chunks=(len(X), 1000))
    return Case(path, y)


CASES: dict[str, Callable[[], Case | None]] = {
    **{design: partial(paper_design, design) for design in sv.datasets.DESIGNS},
    "npy": partial(on_disk, "npy"),
    "zarr": partial(on_disk, "zarr"),
    "human": human_region,
    "wheat": partial(table, "wheat", "yield"),
    "riboflavin": partial(table, "riboflavin", "production"),
    "HDL": partial(mouse_trait, "Biochem.HDL"),
    "weight": partial(mouse_trait, "Obesity.EndNormalBW"),
    "HLC": liver_cohort,
    "genome": genome,
}
