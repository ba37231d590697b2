"""From the three files of a set to `Genotypes`."""

import os
from pathlib import Path

import numpy as np

from sven_ppl.io.genotypes import Genotypes
from sven_ppl.io.plink.bed import BITS_PER_CALL, map_bed
from sven_ppl.io.plink.bim import read_markers
from sven_ppl.io.plink.fam import read_samples
from sven_ppl.matrices.packed import Packed
from sven_ppl.support.messages import InputError, Kind

PLINK_SUFFIXES = (".bed", ".bim", ".fam")


def read_plink(
    path: str | os.PathLike[str],
    *,
    min_maf: float | None = None,
    max_missing: float | None = None,
    drop_duplicates: bool = False,
) -> Genotypes:
    """Open a `.bed` file with its `.bim` and `.fam`, given any one of them or their common stem.

    A call counts the `.bim`'s first allele. The options are those of `Genotypes.filter`.
    Samples are named by their individual ID, or by family and individual ID where that repeats.
    """
    stem = os.path.expanduser(path)
    if stem.endswith(PLINK_SUFFIXES):
        stem = stem.rpartition(".")[0]
    bed = _member(stem, ".bed")
    bim = _member(stem, ".bim")
    fam = _member(stem, ".fam")

    markers = read_markers(bim)
    samples = read_samples(fam)
    codes = map_bed(bed, len(samples), len(markers))
    packed = Packed(codes, BITS_PER_CALL, markers=np.arange(len(markers)), samples=np.arange(len(samples)))
    genotypes = Genotypes(packed, markers, samples, path=bed.resolve())
    return genotypes.filter(min_maf=min_maf, max_missing=max_missing, drop_duplicates=drop_duplicates)


def _member(stem: str, suffix: str) -> Path:
    file = Path(stem + suffix)
    if not file.is_file():
        raise InputError(
            Kind.FILE, f"{file} does not exist. A PLINK set is a .bed, a .bim and a .fam with one stem."
        )
    return file
