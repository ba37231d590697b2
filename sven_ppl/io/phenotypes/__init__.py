"""Phenotype files: tables whose rows are found by sample ID."""

from sven_ppl.io.phenotypes.id_columns import ID_NAMES, ROW_NUMBER_NAMES, is_pedigree_name
from sven_ppl.io.phenotypes.missing_codes import with_plink_codes, without_minus_nine
from sven_ppl.io.phenotypes.reading import read_phenotypes
from sven_ppl.io.phenotypes.sample_ids import require_distinct

__all__ = [
    "ID_NAMES",
    "ROW_NUMBER_NAMES",
    "is_pedigree_name",
    "read_phenotypes",
    "require_distinct",
    "with_plink_codes",
    "without_minus_nine",
]
