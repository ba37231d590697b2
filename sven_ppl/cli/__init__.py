"""The command `sven-ppl`."""

from sven_ppl.cli.entry import main

__all__ = ["main"]
