"""The bytes of a file, decompressed. Formats are told by content, since names mislead."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sven_ppl.io.tables import limits
from sven_ppl.support.phrases import listing

_PIECE = 4 << 20
_KEEP_BYTES = 256 << 20
_DAMAGE = (EOFError, OSError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def load(path: Path) -> bytes:
    data = _read(path)
    for magic, opener in _STREAMS.items():
        if re.match(magic, data):
            return _inflate(data, opener)
    return _unzip(data) if is_zip(data) else data


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def pieces(stream: Any) -> Iterator[bytes]:
    size = 0
    while piece := stream.read(_PIECE):
        size += len(piece)
        limits.check_size(size)
        yield piece


@contextmanager
def intact() -> Iterator[None]:
    """Give the many ways in which decompression fails one message."""
    try:
        yield
    except limits.LimitError:
        raise
    except _DAMAGE as error:
        raise ValueError(
            f"It is compressed, and is cut short, damaged or locked ({error}). "
            "Copy it again, or unpack it first."
        ) from None


def _read(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise ValueError("It is a folder. Name the table inside it.")
        size = path.stat().st_size
        limits.check_size(size)
        limits.check_memory(size, "bytes")
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand.
            return stream.read() if size else b"".join(pieces(stream))
    except FileNotFoundError:
        raise ValueError("There is no such file. Check the spelling and the working folder.") from None
    except OSError as error:
        raise ValueError(f"{error.strerror}. Check the path and its permissions.") from None


def _inflate(data: bytes, opener: Callable[[io.BytesIO], Any]) -> bytes:
    kept, size = [], 0
    with intact():
        # A large stream is measured before it is held, so that a refusal costs little memory.
        with opener(io.BytesIO(data)) as stream:
            for piece in pieces(stream):
                size += len(piece)
                limits.check_memory(4 * size, "text")
                if size <= _KEEP_BYTES:
                    kept.append(piece)
        if size <= _KEEP_BYTES:
            return b"".join(kept)
        kept.clear()
        with opener(io.BytesIO(data)) as stream:
            return stream.read(size)


def _unzip(data: bytes) -> bytes:
    """The only file in an archive, or the archive itself if it is a workbook."""
    with intact():
        archive = zipfile.ZipFile(io.BytesIO(data))
    if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
        return data
    member = _only_member(archive)
    limits.check_size(member.file_size)
    limits.check_memory(4 * member.file_size, "text")
    with intact(), archive.open(member) as stream:
        return b"".join(pieces(stream))


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    # macOS adds hidden companions to every archive that it makes.
    files = [m for m in archive.infolist() if not re.search(r"(^|/)(__MACOSX/|\.[^./]|$)", m.filename)]
    if len(files) != 1:
        held = listing(member.filename for member in files) or "no files"
        raise ValueError(f"It is a zip archive that holds {held}. Unpack it and name one table.")
    return files[0]
