"""The table reader, under the import path that released programs use."""

from sven_ppl.io.tables import match_column, read_table, write_csv

__all__ = ["match_column", "read_table", "write_csv"]
