"""The files that a command was given, and the options on how to read them. Nothing is opened here."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sven_ppl.cli.options.data import MARKER_FILTERS, TABLES
from sven_ppl.cli.options.declaration import was_given
from sven_ppl.io.formats import genotype_paths, is_genotype_path
from sven_ppl.io.missing_codes import Codes, as_codes
from sven_ppl.io.zarr_layout import holds_zarr_array
from sven_ppl.report.run import FITS_FOLDER
from sven_ppl.support.messages import InputError, Kind


@dataclass(frozen=True)
class Inputs:
    data_files: list[str]
    phenos: list[str]
    covars: list[str]
    id_column: str | None
    keep_minus_nine: bool
    na_values: Codes
    table_options: dict[str, Any]  #: arguments of `read_table`
    choices: dict[str, Any]  #: arguments of `read_sets`
    marker_filters: dict[str, Any]  #: arguments of `Genotypes.filter`
    sample_file: str | None
    kinship: str | None
    polygenic_from: str | None
    offset: str | None
    exposure: str | None
    groups: str | None

    @classmethod
    def from_options(cls, options: Namespace) -> Self:
        if len(options.data) > 1 and not all(map(is_genotype_path, options.data)):
            extra = " ".join(options.data[1:])
            raise InputError(
                Kind.USAGE, f"Only genotypes can be in several files, so these are too many: {extra}."
            )
        if options.offset and options.exposure:
            raise InputError(Kind.USAGE, "--exposure gives its log as the offset. Give it or --offset.")
        # Not every command has the filters.
        filters = {option.name: vars(options).get(option.name) for option in MARKER_FILTERS}
        choices = {
            "chromosomes": options.chr,
            "region": options.region,
            "extract": options.extract,
            "keep_samples": options.keep_samples,
        }
        return cls(
            data_files=options.data,
            phenos=options.pheno,
            covars=options.covar,
            id_column=options.id,
            keep_minus_nine=options.keep_minus_nine,
            na_values=as_codes([code for listed in options.na_values for code in listed.split(",")]),
            table_options={option.name: getattr(options, option.name) for option in TABLES.options},
            choices={name: value for name, value in choices.items() if value},
            marker_filters={name: value for name, value in filters.items() if was_given(value)},
            sample_file=options.sample,
            kinship=options.kinship,
            polygenic_from=options.polygenic_from,
            offset=options.offset,
            exposure=options.exposure,
            groups=vars(options).get("groups"),
        )

    @property
    def data(self) -> str:
        """The first file, by which messages name them all."""
        return self.data_files[0]

    @property
    def side_files(self) -> list[str]:
        return [*self.phenos, *self.covars]

    @property
    def genotype_arguments(self) -> list[str]:
        """The names of those that were given and that only genotypes take."""
        return [*self.choices, *self.marker_filters, *(["sample_file"] if self.sample_file else [])]

    @property
    def is_array(self) -> bool:
        path = Path(self.data).expanduser()
        return path.suffix == ".npy" or holds_zarr_array(path)

    @property
    def loco(self) -> str | None:
        """The offset, if it is a file and not a column."""
        return self.offset if self.offset and ".loco" in Path(self.offset).suffixes else None

    @property
    def paths(self) -> list[Path]:
        """Every file that will be read, and so must not be overwritten."""
        names = [*self.data_files, *self.side_files, self.kinship, self.polygenic_from, self.loco]
        names += [
            self.choices.get("extract"),
            self.choices.get("keep_samples"),
            self.sample_file,
            self.groups,
        ]
        paths = [Path(name).expanduser() for name in names if name]
        return paths + genotype_paths(filter(None, [*self.data_files, self.polygenic_from]))


def fit_file(path: str) -> Path:
    """A saved fit, given as the file or as its folder."""
    given = Path(path).expanduser()
    if (given / FITS_FOLDER).is_dir() and not (given / "fit.nc").exists():
        raise InputError(
            Kind.FILE, f"{path} has the fits of many traits. Name one, as {given / FITS_FOLDER / 'TRAIT.nc'}."
        )
    return given / "fit.nc" if given.is_dir() else given
