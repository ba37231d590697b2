"""What every format of genotypes offers."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import ClassVar, NamedTuple

import pandas as pd

from sven_ppl.matrices.packed import Packed
from sven_ppl.support.compiled import Array
from sven_ppl.support.messages import InputError, Kind, Notes

#: A piece has about so many calls, which then stay in a processor's cache while they are packed.
PIECE_CELLS = 2**20
#: Among calls of one byte.
NO_CALL = -9

#: From a table of markers to a mask of those that are wanted.
Wanted = Callable[[pd.DataFrame], Array]


class Piece(NamedTuple):
    #: A row for each marker, as the module `markers` describes.
    markers: pd.DataFrame
    #: A row for each marker: int8 with `NO_CALL`, or float32 with NaN. Or else a mapped file.
    calls: "Iterator[Array] | Packed"


class Format(ABC):
    """One set of files, of which `path` has the calls."""

    #: The endings of the names by which a set can be given.
    suffixes: ClassVar[tuple[str, ...]]

    def __init__(self, path: Path, sample_file: Path | None) -> None:
        self.path = path
        #: Where the samples' names are, if they have a file of their own.
        self.sample_file = sample_file
        self.notes = Notes()

    @property
    def files(self) -> list[Path]:
        return [self.path] if self.sample_file is None else [self.path, self.sample_file]

    @abstractmethod
    def samples(self) -> pd.Index:
        """Pairs of family and individual ID, or individual IDs alone."""

    @abstractmethod
    def pieces(self, wanted: Wanted) -> Iterator[Piece]:
        """After `samples`. A file that is cut short raises, wherever its wanted markers lie."""


def library(name: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        text = f"Reading {path} needs {name}: pip install 'sven-ppl[{extra}]'."
        raise InputError(Kind.MISSING_LIBRARY, text) from None


def damaged(path: Path, detail: object) -> InputError:
    text = f"{path} is cut short or damaged ({str(detail).strip().rstrip('.')}). Copy or export it again."
    return InputError(Kind.FILE_FORMAT, text)


def require_file(path: Path, hint: str = "Check the spelling and the working folder.") -> Path:
    if not path.is_file():
        raise InputError(Kind.FILE, f"{path} does not exist. {hint}")
    return path
