"""Results go to standard output. Everything else goes to standard error, once."""

import codecs
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from sven_ppl.cli.wording import for_command_line

_PLAIN = {"±": "+/-", "½": "1/2", "·": "*", "×": "x", "–": "-", "−": "-", "≥": ">=", "≤": "<=", "…": "..."}


class Console:
    def __init__(self) -> None:
        #: The notes and warnings so far, in order.
        self.messages: dict[str, None] = {}

    def result(self, text: str) -> None:
        print(text, flush=True)

    def say(self, text: str) -> None:
        # Nobody reading the remarks is no reason to give up the result.
        with contextlib.suppress(OSError):
            if sys.stderr is not None:
                print(text, file=sys.stderr, flush=True)

    def notes(self, notes: Iterable[str]) -> None:
        for note in notes:
            self._once("Note", note)

    def error(self, text: str) -> None:
        self.say(f"sven-ppl: error: {for_command_line(text)}")

    @contextlib.contextmanager
    def showing_warnings(self) -> Iterator[None]:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            self._once("Warning", str(message))

        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            # These speak to programmers.
            for category in (DeprecationWarning, FutureWarning, ResourceWarning):
                warnings.simplefilter("ignore", category)
            warnings.showwarning = show
            yield

    def _once(self, kind: str, text: str) -> None:
        text = for_command_line(text)
        if text not in self.messages:
            self.messages[text] = None
            self.say(f"{kind}: {text}")


def tolerate_encodings() -> None:
    """Spell out the characters that a console lacks, instead of failing on them."""
    codecs.register_error("sven-ppl", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="sven-ppl")


def _spell_out(error: Any) -> tuple[str, int]:
    character = error.object[error.start]
    return _PLAIN.get(character) or character.encode("ascii", "backslashreplace").decode(), error.start + 1


def detach_output() -> None:
    """Python flushes standard output at exit, and would complain again of a closed pipe or full disk."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
