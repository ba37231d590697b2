"""Opening the files of a command."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sven_ppl.cli.inputs import Inputs
from sven_ppl.cli.options.declaration import flag
from sven_ppl.cli.row_ids import guess_id_column
from sven_ppl.cli.sources import Sources, row_ids
from sven_ppl.data.frames import without
from sven_ppl.io.arrays import opened
from sven_ppl.io.genotypes import Genotypes
from sven_ppl.io.phenotypes import ID_NAMES, read_phenotypes, require_distinct
from sven_ppl.io.plink import read_plink
from sven_ppl.io.tables import match_column, read_table, read_table_with_notes
from sven_ppl.report.run import InputFile
from sven_ppl.support.messages import InputError, Kind, Notes
from sven_ppl.support.phrases import listing, plural, quote


@dataclass(frozen=True)
class Reader:
    inputs: Inputs
    text_columns: list[str]  #: to read as they are written
    reserved: Collection[Hashable]  #: columns that have a use, and so are not taken for IDs
    #: Whether `reserved` has every column in use, so that any other may be taken for IDs on less evidence.
    all_reserved: bool = False
    _notes: Notes = field(default_factory=Notes, init=False)

    def read(self) -> Sources:
        inputs = self.inputs
        if inputs.keep_minus_nine and not inputs.pheno:
            raise InputError(
                Kind.USAGE, "--keep-minus-nine is for a --pheno file. In other tables -9 is always a value."
            )
        X = self._features()
        n, p = X.shape
        unit = "markers" if isinstance(X, Genotypes) else "columns"
        files = [InputFile(inputs.data, f"{plural(n, 'row')} of {p:,} {unit}")]
        if isinstance(X, pd.DataFrame):
            X = self._with_row_ids(X, inputs.data, for_join=bool(inputs.pheno))
        elif inputs.id_column and not inputs.pheno:
            raise InputError(
                Kind.USAGE,
                "--id names a column of a table, and there is none. Give --pheno, or leave it out.",
            )

        pheno = None
        if inputs.pheno:
            pheno = self._pheno(inputs.pheno, X)
            files.append(InputFile(inputs.pheno, plural(len(pheno), "row")))
        ids = row_ids(X)
        if ids is None:
            ids = pd.RangeIndex(n) if pheno is None else pheno.index
        sources = Sources(inputs=inputs, X=X, pheno=pheno, files=files, notes=self._notes, data_ids=ids)
        return sources.joined() if isinstance(X, pd.DataFrame) else sources

    def _features(self) -> Any:
        inputs = self.inputs
        if (stem := inputs.plink_stem) is not None:
            return _on_chromosome(read_plink(stem + ".bed", **inputs.marker_filters), inputs.chromosome)
        if inputs.marker_filters or inputs.chromosome:
            first = flag(next(iter(inputs.marker_filters), "chromosome"))
            raise InputError(Kind.USAGE, f"{first} filters PLINK markers, and {inputs.data} is no PLINK set.")
        if not inputs.is_array:
            return self._table(inputs.data)
        array = opened(inputs.data)
        if len(getattr(array, "shape", ())) != 2:  # a Zarr group has no shape
            raise InputError(
                Kind.SHAPE, f"{inputs.data} must hold one array of two dimensions, rows by features."
            )
        return array

    def _table(self, path: str) -> pd.DataFrame:
        text_columns = [*self.text_columns, *ID_NAMES]
        if self.inputs.id_column:
            text_columns.append(self.inputs.id_column)
        return read_table_with_notes(
            path, self._notes, text_columns=text_columns, **self.inputs.table_options
        )

    def _pheno(self, path: str, X: Any) -> pd.DataFrame:
        ids = row_ids(X)
        if ids is None:
            return self._pheno_by_position(path, rows=X.shape[0])
        return read_phenotypes(
            path,
            ids,
            self._notes,
            id_column=self.inputs.id_column,
            text_columns=self.text_columns,
            **self.inputs.table_options,
        )

    def _pheno_by_position(self, path: str, rows: int) -> pd.DataFrame:
        pheno = self._with_row_ids(self._table(path), path, for_join=False)
        if len(pheno) != rows:
            raise InputError(
                Kind.SHAPE,
                f"{path} has {plural(len(pheno), 'row')}, but {self.inputs.data} has {rows:,}. "
                "An array has no IDs, so --pheno needs one row for each of its rows, in their order. "
                "Write NA for a missing value.",
            )
        self._notes.add(
            Kind.JOIN, f"Paired the rows of {Path(path).name} with those of the array by position."
        )
        return pheno

    def _with_row_ids(self, table: pd.DataFrame, path: str, *, for_join: bool) -> pd.DataFrame:
        """The table indexed by its IDs. Without any, rows are counted from 1, as people count them."""
        name = self._id_column(table, for_join)
        has_row_labels = not isinstance(table.index, pd.RangeIndex)
        if name is None and for_join and not has_row_labels:
            # A join needs IDs, so the first column serves. Read as numbers, they lost their leading zeros.
            name = table.columns[0]
            table = read_table(path, text_columns=[*self.text_columns, name], **self.inputs.table_options)
        if name is not None:
            self._notes.add(Kind.JOIN, f"Took {quote(name)} for row IDs, and left it out of the features.")
            ids = pd.Index(table[name].fillna(""))
            table = without(table, [name]).set_axis(ids)
        elif not has_row_labels:
            table.index = pd.RangeIndex(1, len(table) + 1)
        if for_join:
            table.index = table.index.astype(str)
            require_distinct(table.index, path)
        return table

    def _id_column(self, table: pd.DataFrame, for_join: bool) -> Hashable | None:
        if self.inputs.id_column:
            try:
                return match_column(self.inputs.id_column, table.columns, option="--id")
            except ValueError:
                if not for_join:  # in a join, it may name a column of the other file alone
                    raise
        return guess_id_column(table, self.reserved, trust_first=self.all_reserved)


def _on_chromosome(genotypes: Genotypes, wanted: str | None) -> Genotypes:
    if wanted is None:
        return genotypes
    chromosomes = genotypes.markers["chromosome"].astype(str)
    is_on_it = chromosomes.str.lower().str.removeprefix("chr") == wanted.lower().removeprefix("chr")
    if not is_on_it.any():
        text = (
            f"No marker lies on chromosome {quote(wanted)}. They lie on {listing(chromosomes.unique(), 30)}."
        )
        raise InputError(Kind.NAMES, text)
    return genotypes.subset(markers=is_on_it.to_numpy())
