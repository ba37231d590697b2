"""A progress bar that appears only on long work, and only where somebody is watching."""

import sys
import time
from typing import Any

#: Work that ends sooner shows no bar, unless one was asked for.
_QUIET_SECONDS = 1.0


def is_watched() -> bool:
    """Whether the program runs in a notebook or a terminal."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """A context manager. `show` is True, False, or None for a terminal or notebook only."""

    def __init__(self, label: str, total: float, show: bool | None) -> None:
        self._label = label
        self._total = total
        self._show = is_watched() if show is None else show
        self._due = time.perf_counter() + (0.0 if show else _QUIET_SECONDS)
        self._done = 0.0
        self._bar: Any = None

    def advance(self, amount: float = 1, note: str = "") -> None:
        self._done = min(self._done + amount, self._total)
        if not self._show or time.perf_counter() < self._due:
            return
        if self._bar is None:
            self._bar = self._open()
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(self._done - self._bar.n)

    def reach(self, amount: float, note: str = "") -> None:
        """Advance up to an amount, unless the bar is past it."""
        self.advance(max(0.0, amount - self._done), note)

    def _open(self) -> Any:
        # The text bar works in notebooks too, and needs no widgets there.
        from tqdm import tqdm

        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        return tqdm(desc=self._label, total=self._total, initial=self._done, bar_format=layout, leave=False)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
