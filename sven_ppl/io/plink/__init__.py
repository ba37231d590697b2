"""PLINK 1 binary sets: calls in a `.bed` file, markers in a `.bim`, and samples in a `.fam`."""

from sven_ppl.io.plink.bed import map_bed
from sven_ppl.io.plink.reading import PLINK_SUFFIXES, read_plink

__all__ = ["PLINK_SUFFIXES", "map_bed", "read_plink"]
