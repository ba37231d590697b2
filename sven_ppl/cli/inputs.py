"""The files that a command was given, and the options on how to read them. Nothing is opened here."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sven_ppl.cli.options.data import MARKER_FILTERS, TABLES
from sven_ppl.cli.options.declaration import was_given

_PLINK_SUFFIXES = (".bed", ".bim", ".fam")
_ZARR_DESCRIPTIONS = ("zarr.json", ".zarray")  #: in versions 3 and 2 of the format


@dataclass(frozen=True)
class Inputs:
    data: str
    pheno: str | None
    id_column: str | None
    keep_minus_nine: bool
    table_options: dict[str, Any]  #: arguments of `read_table`
    marker_filters: dict[str, Any]  #: arguments of `read_plink`
    chromosome: str | None
    kinship: str | None
    polygenic_from: str | None
    offset: str | None

    @classmethod
    def from_options(cls, options: Namespace) -> Self:
        # Not every command has the filters.
        filters = {option.name: vars(options).get(option.name) for option in MARKER_FILTERS}
        return cls(
            data=options.data,
            pheno=options.pheno,
            id_column=options.id,
            keep_minus_nine=options.keep_minus_nine,
            table_options={option.name: getattr(options, option.name) for option in TABLES.options},
            marker_filters={name: value for name, value in filters.items() if was_given(value)},
            chromosome=options.chromosome,
            kinship=options.kinship,
            polygenic_from=options.polygenic_from,
            offset=options.offset,
        )

    @property
    def plink_stem(self) -> str | None:
        """The path that the three files share, if the data is a PLINK set."""
        path = str(Path(self.data).expanduser())
        for suffix in _PLINK_SUFFIXES:
            if path.endswith(suffix):
                return path.removesuffix(suffix)
        is_stem = not Path(path).is_file() and Path(path + ".bed").is_file()
        return path if is_stem else None

    @property
    def is_array(self) -> bool:
        path = Path(self.data).expanduser()
        return path.suffix == ".npy" or any((path / name).is_file() for name in _ZARR_DESCRIPTIONS)

    @property
    def loco(self) -> str | None:
        """The offset, if it is a file and not a column."""
        return self.offset if self.offset and ".loco" in Path(self.offset).suffixes else None

    @property
    def paths(self) -> list[Path]:
        """Every file that will be read, and so must not be overwritten."""
        stem = self.plink_stem
        names = [self.data] if stem is None else [stem + suffix for suffix in _PLINK_SUFFIXES]
        names += [name for name in (self.pheno, self.kinship, self.polygenic_from, self.loco) if name]
        return [Path(name).expanduser() for name in names]


def fit_file(path: str) -> Path:
    """A saved fit, given as the file or as its folder."""
    given = Path(path).expanduser()
    return given / "fit.nc" if given.is_dir() else given
