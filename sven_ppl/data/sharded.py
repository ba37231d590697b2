"""Names that have moved."""

from sven_ppl.matrices.sharded import Lazy, Sharded

__all__ = ["Lazy", "Sharded"]
