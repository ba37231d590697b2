"""A netCDF file of named arrays and one JSON text, sealed by a checksum of all its bytes.

The seal is checked before HDF5 sees the file, because damage can make that library hang or crash.
It is the same in every format version, so that a newer file is told from a damaged one.
"""

import hashlib
import io
import json
import os
from typing import Any, NamedTuple

import h5netcdf
import numpy as np

from sven_ppl.support.atomic import atomic_path
from sven_ppl.support.compiled import Array
from sven_ppl.support.version import __version__

FORMAT_VERSION = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SEAL, _BLANK = b"sven-ppl fit, sha256 ", b"0" * 64
#: The seal is the first text that is written, so it lies within this many bytes.
_HEAD = 2**16
_CURE = "Copy it again from its source, or repeat the fit."


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: Array


def write(path: str | os.PathLike[str], description: Any, variables: dict[str, Variable]) -> None:
    text = json.dumps(description, allow_nan=False, separators=(",", ":")).encode()
    variables = variables | {"description": Variable(("byte",), np.frombuffer(text, np.uint8))}
    with atomic_path(path) as temporary:
        buffer = io.BytesIO()
        with h5netcdf.File(buffer, "w") as file:
            file.attrs["seal"] = (_SEAL + _BLANK).decode()
            file.attrs["format_version"] = np.int32(FORMAT_VERSION)
            file.attrs["sven_ppl_version"] = __version__
            for name, variable in variables.items():
                _put(file, name, variable)
        content = bytearray(buffer.getbuffer())
        at = content.index(_SEAL, 0, _HEAD) + len(_SEAL)
        content[at : at + len(_BLANK)] = _digest(content, at)
        temporary.write_bytes(content)


def _put(file: h5netcdf.File, name: str, variable: Variable) -> None:
    dimensions, values = variable
    for dimension, length in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.dimensions[dimension] = length
        elif file.dimensions[dimension].size != length:
            raise RuntimeError(f"{name} disagrees with another array about the length of {dimension}.")
    stored = values.astype(np.int8) if values.dtype == bool else values
    # The index of a chunked array takes some kilobytes, more than a small one could save.
    packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if stored.nbytes > 4096 else {}
    created = file.create_variable(name, dimensions, stored.dtype, **packing)
    if stored.size:
        created[...] = stored
    if values.dtype == bool:  # netCDF has no such type; xarray marks it in the same way
        created.attrs["dtype"] = "bool"


def read(path: str | os.PathLike[str]) -> tuple[Any, dict[str, Variable]]:
    content = _verified(path)
    try:
        with h5netcdf.File(io.BytesIO(content), "r") as file:
            version, writer = int(file.attrs["format_version"]), file.attrs["sven_ppl_version"]
            if version <= FORMAT_VERSION:
                variables = {name: _get(stored) for name, stored in file.variables.items()}
                return json.loads(variables.pop("description").values.tobytes()), variables
    except Exception as error:
        raise damaged(path, f"it cannot be read as netCDF ({error})") from error
    raise ValueError(
        f"{path} has the newer format {version}, from sven-ppl {writer}; this is sven-ppl {__version__}, "
        f"which reads formats up to {FORMAT_VERSION}. Upgrade with pip install -U sven-ppl."
    )


def _get(stored: h5netcdf.Variable) -> Variable:
    values = np.asarray(stored[...]) if all(stored.shape) else np.empty(stored.shape, stored.dtype)
    return Variable(stored.dimensions, values.astype(bool) if stored.attrs.get("dtype") == "bool" else values)


def damaged(path: str | os.PathLike[str], reason: str) -> ValueError:
    return ValueError(f"{path} is damaged, or was changed after it was saved: {reason}. {_CURE}")


def _verified(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(_HEAD)
            at = content.find(_SEAL)
            if at >= 0:  # a foreign file may be huge
                content += file.read()
            size = max(len(content), os.fstat(file.fileno()).st_size)
    except FileNotFoundError:
        raise ValueError(f"{path} does not exist. Give the path of a fit that save wrote.") from None
    except OSError as error:
        reason = "it is a folder; give the .nc file in it" if os.path.isdir(path) else error.strerror
        raise ValueError(f"{path} cannot be read: {reason}.") from None
    start = at + len(_SEAL)
    if at >= 0 and content[start : start + len(_BLANK)] == _digest(content, start):
        return content
    is_hdf5 = _SIGNATURE.startswith(content[: len(_SIGNATURE)])
    if is_hdf5 and size < _stated_size(content):
        raise ValueError(f"{path} is cut short: it ends after {size:,} bytes. {_CURE}")
    if at >= 0:
        raise damaged(path, "its checksum does not match")
    kind = "a netCDF or HDF5 file without the seal of one" if is_hdf5 else "no netCDF-4 file"
    raise ValueError(
        f"{path} is not a saved sven-ppl fit: it is {kind}. load reads only what Posterior.save wrote."
    )


def _stated_size(content: bytes) -> int:
    """The end-of-file address in HDF5's superblock, whose place depends on that block's version."""
    if len(content) < 64:
        return 64
    at = {0: 40, 1: 44}.get(content[8], 28)
    return int.from_bytes(content[at : at + 8], "little")


def _digest(content: bytes | bytearray, at: int) -> bytes:
    """Of the file with zeros in the place of the digest."""
    view, digest = memoryview(content), hashlib.sha256()
    for part in view[:at], memoryview(_BLANK), view[at + len(_BLANK) :]:
        digest.update(part)
    return digest.hexdigest().encode()
