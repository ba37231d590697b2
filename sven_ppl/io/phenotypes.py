"""Phenotype files: tables whose rows are found by sample ID."""

import os
import re
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sven_ppl.io.cells import MISSING_NUMBERS, is_numeric
from sven_ppl.io.tables import match_column, read_table_with_notes
from sven_ppl.io.tables.assembly import assemble
from sven_ppl.io.tables.decoding import decode
from sven_ppl.io.tables.names import TextColumns
from sven_ppl.io.tables.parquet import is_parquet
from sven_ppl.io.tables.records import JOINT, Records, cells_of, split_lines, split_records
from sven_ppl.io.tables.separators import detect_separator, named_separator
from sven_ppl.io.tables.spellings import looks_numeric
from sven_ppl.io.tables.unpacking import load
from sven_ppl.io.tables.workbooks import is_workbook
from sven_ppl.support.messages import Kind, Message, Notes
from sven_ppl.support.phrases import listing, plural, quote

_OWNERS = ("sample", "subject", "patient", "participant", "individual", "animal", "row", "record")
#: What a column of IDs is usually called, in lower case.
ID_NAMES = ("iid", "id", "eid", *(f"{owner}{gap}id" for owner in _OWNERS for gap in ("", "_", ".", " ")))
_FAM_COLUMNS = ["FID", "IID", "father", "mother", "sex", "phenotype"]
_COUNT = re.compile(r"0|[1-9][0-9]*")
_ROW_LABELS = "(unnamed first column)"


def read_phenotypes(
    path: str | os.PathLike[str],
    samples: pd.Index,
    notes: Notes,
    *,
    id_column: str | None = None,
    text_columns: Iterable[str] = (),
    **reading: Any,
) -> pd.DataFrame:
    """All rows of a table, indexed by their IDs as text. `reading` holds options of `read_table`.

    Unless `id_column` names them, the IDs are in the column that shares most values with `samples`.
    Samples that are named by family and individual need two columns.
    """
    known = set(samples.get_level_values(-1))
    records = _with_supplied_header(Path(path).expanduser(), known, reading)

    def read(text: TextColumns, remarks: Notes) -> pd.DataFrame:
        if records is None:
            return read_table_with_notes(path, remarks, text_columns=text, **reading)
        try:
            frame = assemble(records[0], text, records[1], reading.get("decimal"), remarks)
        except ValueError as error:
            raise ValueError(f"Cannot read {path}. {error}") from None
        remarks.insert(
            0, Message(Kind.FILE_READING, f"Found no header, so the columns are {listing(frame.columns)}.")
        )
        return frame

    cells = read(True, Notes())
    if not isinstance(cells.index, pd.RangeIndex):
        cells.insert(0, _ROW_LABELS, cells.index.astype(str))
    cells = cells.apply(_without_point_zero, known=known)
    if id_column is None:
        individual = _find_ids(cells, known, samples, path)
    else:
        individual = match_column(id_column, cells.columns, option="--id")
    columns = [individual] if samples.nlevels == 1 else [_family(cells, individual, path), individual]

    remarks = Notes()
    table = read([*map(str, columns), *text_columns], remarks)
    for remark in remarks:
        notes.add(remark.kind, f"{Path(path).name}: ", remark, **remark.facts)
    notes.add(Kind.JOIN, f"Took the sample IDs of {Path(path).name} from {listing(columns)}.")
    table = _indexed(table.drop(columns=columns, errors="ignore"), cells[columns], path, notes)
    if not table.index.isin(samples).any():
        raise _no_overlap(path, f"Its column {quote(individual)} has {listing(table.index, 3)}", samples)
    _warn_of_near_misses(set(table.index.get_level_values(-1)), known, notes)
    return table


def without_minus_nine(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """PLINK writes -9 for a missing phenotype."""
    table = table.copy()
    for name, column in table.items():
        coded = column == -9 if is_numeric(column.dtype) else column.astype(str).str.fullmatch(r"-9(\.0*)?")
        if count := int(coded.sum()):
            table[name] = column.mask(coded.fillna(False))
            notes.warn(
                Kind.VALUES,
                f"Read -9 as missing in {plural(count, 'row')} of {quote(name)}, as PLINK does. "
                "If -9 is a real value, give --keep-minus-nine.",
            )
    return table


def is_id_name(name: Hashable) -> bool:
    return str(name).casefold() in ID_NAMES


def _with_supplied_header(path: Path, known: set[str], reading: dict[str, Any]) -> tuple[Records, str] | None:
    """The records and separator of a text file that starts with a sample, under PLINK's column names.

    The table reader alone cannot tell a header from a first row such as `A1 A1 NA`.
    """
    try:
        data = load(path)
        if is_parquet(data) or is_workbook(data):
            return None
        lines = split_lines(decode(data, reading.get("encoding"), Notes()))
        given = reading.get("separator")
        separator = named_separator(given) if given else detect_separator(lines, reading.get("decimal"))
        records = split_records(lines, separator)
    except ValueError:
        return None  # the table reader says why
    first, second = map(cells_of, [*records.rows[:2], "", ""][:2])
    width = len(first)
    if width != len(second) or is_id_name(first[0]) or not first[0]:
        return None
    rows = [[cell.strip() for cell in row.split(JOINT, 2)[:2]] for row in records.rows]
    overlaps = [len(known & {row[j] for row in rows if len(row) > j}) for j in range(min(2, width - 1))]
    if not any(overlaps):
        return None
    # Equal counts mean FID and IID, which are often the same.
    count = 2 if overlaps[-1] >= overlaps[0] and width > 2 else 1
    values = [cell for cell in first[count:] if cell.lower() in MISSING_NUMBERS or looks_numeric(cell)]
    is_stranger = count == 2 and len(values) == width - 2 and first[1].casefold() != "iid"
    if first[count - 1] not in known and not is_stranger:
        return None
    names = ["FID", "IID"][-count:] + [f"PHENO{j + 1}" for j in range(width - count)]
    names = _FAM_COLUMNS if path.suffix == ".fam" and width == len(_FAM_COLUMNS) else names
    return Records([JOINT.join(names), *records.rows], [records.lines[0] - 1, *records.lines]), separator


def _without_point_zero(column: pd.Series, known: set[str]) -> pd.Series:
    """pandas saves the ID 430 as 430.0 once its column has a gap."""
    whole = column.astype(object).replace(r"^([0-9]+)\.0+$", r"\1", regex=True)
    return column if known.isdisjoint(whole[whole != column]) else column.where(column.isin(known), whole)


def _find_ids(cells: pd.DataFrame, known: set[str], samples: pd.Index, path: Any) -> Hashable:
    overlaps = {name: len(known.intersection(column.dropna())) for name, column in cells.items()}
    most = max(overlaps.values())
    if not most:
        first = next(filter(is_id_name, cells.columns), cells.columns[0])
        raise _no_overlap(path, f"Its column {quote(first)} has {listing(cells[first], 3)}", samples)
    rivals = [name for name, overlap in overlaps.items() if overlap > most / 2]
    named = [name for name in rivals if str(name).casefold() == "iid"] or list(filter(is_id_name, rivals))
    if len(named) == 1:
        return named[0]
    if not cells.attrs["header"] and len(cells.columns) > 2 and overlaps.get("V2") == most:
        return "V2"
    # Parents, mates and counts repeat, or miss the sample that another column finds.
    rivals = [name for name in rivals if cells[name].dropna().is_unique] or rivals
    best = max(rivals, key=overlaps.__getitem__)
    doubts = [name for name in rivals if not cells[name].equals(cells[best])]
    if all(map(_COUNT.fullmatch, known.intersection(cells[best].dropna()))):
        # Any column of small counts, or of row numbers, overlaps with IDs that are numbers.
        doubts += [name for name in cells if name not in rivals and _could_be_ids(cells[name])]
        first = cells.iloc[:, 0]
        if first.name not in rivals and first.is_unique and first.str.isdecimal().all():
            doubts.append(first.name)
    if doubts:
        raise ValueError(
            f"Cannot tell which column of {path} has the sample IDs: "
            f"{listing(dict.fromkeys([best, *doubts]))}. Name it with --id."
        )
    return best


def _could_be_ids(column: pd.Series) -> bool:
    words = column.dropna().str.contains(r"[^\d.,eE+-]")
    return is_id_name(column.name) or bool(column.is_unique and len(words) and words.all())


def _family(cells: pd.DataFrame, individual: Hashable, path: Any) -> Hashable:
    named = [name for name in cells if str(name).casefold() == "fid"]
    if not named and cells.columns.get_loc(individual) != 1:
        raise ValueError(f"Individual IDs repeat across families, so {path} needs the columns FID and IID.")
    return named[0] if named else cells.columns[0]


def _indexed(table: pd.DataFrame, ids: pd.DataFrame, path: Any, notes: Notes) -> pd.DataFrame:
    named = ids.notna().all(axis=1).to_numpy()
    if not named.all():
        notes.warn(
            Kind.VALUES, f"Dropped {plural(int((~named).sum()), 'row')} of {Path(path).name} without an ID."
        )
    ids = ids[named]
    index = pd.MultiIndex.from_frame(ids) if ids.shape[1] > 1 else pd.Index(ids.iloc[:, 0])
    require_distinct(index, path)
    return table[named].set_axis(index)


def require_distinct(ids: pd.Index, path: Any) -> None:
    if not ids.is_unique:
        raise ValueError(
            f"{path} repeats the IDs {listing(ids[ids.duplicated()].unique())} in {listing(ids.names)}. "
            "Keep one row for each sample, or name another column with --id."
        )


def _no_overlap(path: Any, seen: str, samples: Sequence[Any] | pd.Index) -> ValueError:
    return ValueError(
        f"{path} has no sample ID in common with the data. {seen}, and the data has {listing(samples, 3)}. "
        "IDs are compared as text, so 007 is not 7: spell them alike, or name their column with --id."
    )


def _warn_of_near_misses(ids: set[str], known: set[str], notes: Notes) -> None:
    def loose(text: str) -> str:
        return re.sub(r"^0+(?=.)|[.,\s](?=[0-9]{3})", "", text).casefold()

    unmatched = {loose(sample): sample for sample in sorted(known - ids)}
    if near := sorted(text for text in ids - known if loose(text) in unmatched):
        notes.warn(
            Kind.VALUES,
            f"Did not join {plural(len(near), 'ID')} that only nearly match, such as {near[0]!r} and "
            f"{unmatched[loose(near[0])]!r}. Spell them alike if they are the same samples.",
        )
