"""Phenotype files: tables whose rows are found by sample ID."""

from sven_ppl.io.phenotypes.id_columns import ID_NAMES
from sven_ppl.io.phenotypes.missing_codes import without_minus_nine
from sven_ppl.io.phenotypes.reading import read_phenotypes
from sven_ppl.io.phenotypes.sample_ids import require_distinct

__all__ = ["ID_NAMES", "read_phenotypes", "require_distinct", "without_minus_nine"]
