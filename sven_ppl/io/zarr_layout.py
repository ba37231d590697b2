"""How the folder of a Zarr array is recognised, without importing Zarr."""

from pathlib import Path

# Every array has one of these beside its chunks: the first in format 3, and the second in format 2.
_METADATA_FILES = ("zarr.json", ".zarray")


def holds_zarr_array(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _METADATA_FILES)
