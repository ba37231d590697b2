"""Names that have moved."""

from sven_ppl.data.names import has_names
from sven_ppl.data.reading import DEFAULT_MEMORY
from sven_ppl.io.arrays import opened

__all__ = ["DEFAULT_MEMORY", "has_names", "opened"]
