"""Files of genotypes. Each format is a `Format`, and `reading` lists them.

A format gives its samples at once, and then its markers in pieces. A `Selection` says which markers are worth
decoding, and a `Collector` packs hard calls and spools dosages, whichever format they come from.
"""

from sven_ppl.io.formats.reading import (
    genotype_files,
    genotype_paths,
    is_genotype_path,
    read_genotypes,
    read_plink,
    read_sets,
)

__all__ = [
    "genotype_files",
    "genotype_paths",
    "is_genotype_path",
    "read_genotypes",
    "read_plink",
    "read_sets",
]
