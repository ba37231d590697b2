"""Tables as people save them, and CSV output that is safe to open in a spreadsheet."""

from sven_ppl.io.tables.names import match_column
from sven_ppl.io.tables.reading import read_table, read_table_with_notes
from sven_ppl.io.tables.writing import write_csv

__all__ = ["match_column", "read_table", "read_table_with_notes", "write_csv"]
