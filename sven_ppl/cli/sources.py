"""Opening the files of a command: the features, and the table that holds the other columns."""

import re
from argparse import Namespace
from collections.abc import Collection, Hashable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sven_ppl.cli.parser import UsageError, flag
from sven_ppl.data.columns import Unusable, interpret, is_numeric
from sven_ppl.data.frames import without
from sven_ppl.io.arrays import opened
from sven_ppl.io.genotypes import Genotypes
from sven_ppl.io.phenotypes import ID_NAMES, read_phenotypes, require_distinct, without_minus_nine
from sven_ppl.io.plink import read_plink
from sven_ppl.io.tables import match_column, read_table
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import plural, quote

_PLINK = (".bed", ".bim", ".fam")
_FILTERS = ("min_maf", "max_missing", "drop_duplicates")


class Sources(NamedTuple):
    X: Any
    #: The --pheno file. Beside a table it has that table's rows, and beside genotypes its own.
    pheno: pd.DataFrame | None
    #: Each file's name and what it holds.
    files: list[tuple[str, str]]


def input_paths(options: Namespace) -> list[Path]:
    stem = _plink_stem(options.data)
    paths = [options.data] if stem is None else [stem + suffix for suffix in _PLINK]
    return [Path(path).expanduser() for path in [*paths, options.pheno] if path]


def open_sources(
    options: Namespace, text: list[str], notes: Notes, keep: Collection[Hashable] = ()
) -> Sources:
    """`text` names columns to read as they are written, and `keep` those not to take for IDs."""
    if options.keep_minus_nine and not options.pheno:
        raise UsageError("--keep-minus-nine is for a --pheno file. In other tables -9 is always a value.")
    reading = {name: getattr(options, name) for name in ("encoding", "separator", "decimal", "sheet")}
    X = _features(options, text, reading, notes)
    unit = "markers" if isinstance(X, Genotypes) else "columns"
    files = [(options.data, f"{plural(X.shape[0], 'row')} of {X.shape[1]:,} {unit}")]
    if isinstance(X, pd.DataFrame):
        X = _with_row_ids(X, options, text, reading, keep, notes)
    if not options.pheno:
        if options.id and not isinstance(X, pd.DataFrame):
            raise UsageError(
                "--id names a column of a table, and there is none. Give --pheno, or leave it out."
            )
        return Sources(X, None, files)

    if isinstance(X, pd.DataFrame | Genotypes):
        samples = X.samples if isinstance(X, Genotypes) else X.index
        pheno = read_phenotypes(
            options.pheno, samples, notes, id_column=options.id, text_columns=text, **reading
        )
    else:
        pheno = _by_position(X.shape[0], options, text, reading, keep, notes)
    files.append((options.pheno, plural(len(pheno), "row")))
    if isinstance(X, pd.DataFrame):
        X = X[shared_rows(X.index, pheno.index, options, notes)]
        pheno = pheno.loc[X.index]
    return Sources(X, pheno, files)


def shared_rows(ours: pd.Index, theirs: pd.Index, options: Namespace, notes: Notes) -> Any:
    """A mask of the data's rows that --pheno has too."""
    both = ours.isin(theirs)
    count = int(both.sum())
    (notes.add if count == len(ours) == len(theirs) else notes.warn)(
        Kind.JOIN,
        f"Joined by ID: {plural(count, 'row')} in both, "
        f"{len(ours) - count:,} only in {Path(options.data).name}, "
        f"{len(theirs) - count:,} only in {Path(options.pheno).name}.",
    )
    return both


def columns_of(sources: Sources) -> list[Hashable]:
    """The named columns of all tables, each once."""
    tables = [table for table in (sources.pheno, sources.X) if isinstance(table, pd.DataFrame)]
    return list(dict.fromkeys(name for table in tables for name in table.columns.tolist()))


def gather(sources: Sources, names: list[Hashable], options: Namespace, notes: Notes) -> pd.DataFrame:
    """Some columns, each from --pheno if it is there."""
    if sources.pheno is None:
        return sources.X[names]
    table = sources.pheno[[name for name in names if name in sources.pheno]]
    if not options.keep_minus_nine:
        table = without_minus_nine(table, notes)
    if others := [name for name in names if name not in table]:
        table = pd.concat([table, sources.X[others]], axis=1)
    return table[names]


def relevant(notes: Notes, sources: Sources, used: Collection[Hashable]) -> list[str]:
    """Without the remarks on how cells were read in columns of --pheno that play no part."""
    if sources.pheno is None:
        return list(notes)
    features = sources.X.columns if isinstance(sources.X, pd.DataFrame) else ()
    idle = {quote(name) for name in sources.pheno if name not in used and name not in features}

    def is_idle(note: str) -> bool:
        found = re.search(r"\bRead .*? in ('.*?')\.(?: |$)", str(note))
        return found is not None and idle.issuperset(found[1].split(", "))

    return [note for note in notes if not is_idle(note)]


def _plink_stem(path: str) -> str | None:
    path = str(Path(path).expanduser())
    if path.endswith(_PLINK):
        return path[:-4]
    return path if not Path(path).is_file() and Path(path + ".bed").is_file() else None


def _features(options: Namespace, text: list[str], reading: dict[str, Any], notes: Notes) -> Any:
    given = {name: getattr(options, name, None) for name in _FILTERS}
    filters: dict[str, Any] = {name: v for name, v in given.items() if v is not None and v is not False}
    if (stem := _plink_stem(options.data)) is not None:
        return read_plink(stem + ".bed", **filters)
    if filters:
        raise UsageError(
            f"{flag(next(iter(filters)))} filters PLINK markers, and {options.data} is no PLINK set."
        )
    path = Path(options.data).expanduser()
    if path.suffix == ".npy" or any((path / name).is_file() for name in ("zarr.json", ".zarray")):
        array = opened(path)
        if len(getattr(array, "shape", ())) != 2:
            raise ValueError(f"{options.data} must hold one array of two dimensions, rows by features.")
        return array
    table = read_table(options.data, text_columns=[*text, *ID_NAMES, *filter(None, [options.id])], **reading)
    notes += table.attrs["notes"]
    return table


def _with_row_ids(
    table: pd.DataFrame,
    options: Namespace,
    text: list[str],
    reading: dict[str, Any],
    keep: Collection[Hashable],
    notes: Notes,
) -> pd.DataFrame:
    """The table indexed by its IDs. Without any, rows are counted from 1, as people count them."""
    name = _id_column(table, options, keep)
    labelled = not isinstance(table.index, pd.RangeIndex)
    if name is None and options.pheno and not labelled:
        # A join needs IDs. Read as numbers, they have lost their leading zeros.
        name = table.columns[0]
        table = read_table(options.data, text_columns=[*text, name], **reading)
    if name is not None:
        notes.append(f"Took {quote(name)} for row IDs, and left it out of the features.")
        table = _indexed_by(table, name)
    elif not labelled:
        table.index = pd.RangeIndex(1, len(table) + 1)
    if options.pheno:
        table.index = table.index.astype(str)
        require_distinct(table.index, options.data)
    return table


def _id_column(table: pd.DataFrame, options: Namespace, keep: Collection[Hashable]) -> Hashable | None:
    if options.id:
        try:
            return match_column(options.id, table.columns, option="--id")
        except ValueError:
            if not options.pheno:  # or else it may name a column of that file alone
                raise
    reserved = {str(name).casefold() for name in keep}
    texts = [
        name
        for name, dtype in zip(table.columns.tolist(), table.dtypes.tolist(), strict=True)
        if not is_numeric(dtype) and str(name).casefold() not in reserved
    ]
    folded = {str(name).casefold(): name for name in texts}
    for name in (folded[usual] for usual in ID_NAMES if usual in folded):
        if table[name].is_unique:
            return name
    for name in texts[:20]:
        if table[name].is_unique and _meaning(table[name]) is Unusable.IDENTIFIER:
            return name
    # Among a few new rows nothing looks like an identifier, but a column that the fit lacks can be one.
    unknown = [name for name in texts if options.command == "predict" and table[name].is_unique]
    return unknown[0] if unknown and unknown[0] == table.columns[0] else None


def _meaning(column: pd.Series) -> Any:
    try:
        return interpret(column, "X")
    except ValueError:
        return None  # it is an error only if the column is used


def _indexed_by(table: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    return without(table, [name]).set_axis(pd.Index(table[name].fillna("")))


def _by_position(
    count: int,
    options: Namespace,
    text: list[str],
    reading: dict[str, Any],
    keep: Collection[Hashable],
    notes: Notes,
) -> pd.DataFrame:
    alone = Namespace(**{**vars(options), "data": options.pheno, "pheno": None})
    pheno = _with_row_ids(_features(alone, text, reading, notes), alone, text, reading, keep, notes)
    if len(pheno) != count:
        raise ValueError(
            f"{options.pheno} has {plural(len(pheno), 'row')}, but {options.data} has {count:,}. "
            "An array has no IDs, so --pheno needs one row for each of its rows, in their order. "
            "Write NA for a missing value."
        )
    notes.append(f"Paired the rows of {Path(options.pheno).name} with those of the array by position.")
    return pheno
