"""From records to a data frame."""

import re

import numpy as np
import pandas as pd

from sven_ppl.io.tables.cells import CellReader
from sven_ppl.io.tables.grid import Grid, parse_grid
from sven_ppl.io.tables.layout import Layout, find_layout
from sven_ppl.io.tables.names import TextColumns, require_unique, text_mask
from sven_ppl.io.tables.records import JOINT, Records
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import listing, plural

# What pandas and readr call a column of row names when a file is read and saved again.
_PLACEHOLDER = re.compile(r"Unnamed: 0(\.\d+)?|\.\.\.1|#|")


def assemble(
    records: Records, text_columns: TextColumns, separator: str | None, decimal: str | None, notes: Notes
) -> pd.DataFrame:
    layout = find_layout(records, notes)
    body = layout.body
    label_columns, columns = _roles(layout)
    names = [layout.names[j] or f"V{j + 1}" for j in columns]
    require_unique(names)
    if unnamed := [name for j, name in zip(columns, names, strict=True) if not layout.names[j]]:
        notes.add(Kind.FILE_READING, f"Named the columns that had no name {listing(unnamed)}.")
    if (gaps := body.lines[-1] - body.lines[0] + 1 - len(body.rows)) > 0:
        # A quoted cell can run over several lines.
        gaps -= sum(row.count("\n") for row in body.rows[:-1])
    if gaps > 0:
        notes.add(Kind.FILE_READING, f"Skipped {plural(gaps, 'empty row')}.")

    verbatim = np.zeros(len(layout.names), dtype=bool)
    verbatim[columns] = text_mask(names, text_columns)
    verbatim[label_columns] = True
    reader = CellReader(body, separator, decimal)
    grid = parse_grid(body.rows, verbatim, reader.plain_mark)
    text = _read_rest(grid, dict(zip(columns, names, strict=True)), verbatim, reader)
    if reader.plain_mark == ",":
        notes.add(Kind.FILE_READING, "Read ',' as the decimal mark.")
    notes += reader.notes

    frame = _frame(grid.numbers, text, columns)
    frame.columns = pd.Index(names)
    if label_columns:
        frame.index = _index(text[label_columns[0]])
        notes.add(Kind.FILE_READING, "Took the unnamed first column for row labels, not data.")
    frame.attrs["header"] = layout.has_header
    return frame


def _roles(layout: Layout) -> tuple[list[int], list[int]]:
    """The columns of row labels, and those of data. An empty column without a name is neither."""
    names, rows = layout.names, layout.body.rows
    blank = {j for j, name in enumerate(names) if not name}
    for row in rows:
        if not blank:
            break
        cells = row.split(JOINT, max(blank) + 1)
        blank = {j for j in blank if not cells[j].strip()}
    used = [j for j in range(len(names)) if j not in blank]
    count = 0
    while count < len(used) - 1 and _PLACEHOLDER.fullmatch(names[used[count]]):
        if count and not names[used[count]]:
            break
        count += 1
    return used[:count], used[count:]


def _read_rest(
    grid: Grid, names: dict[int, str], verbatim: np.ndarray, reader: CellReader
) -> dict[int, np.ndarray]:
    """Fill in `grid.numbers` where the slow pass finds numbers, and return the columns of text."""
    distinct = {}
    for j, column in zip(grid.rest.tolist(), grid.codes.T, strict=True):
        codes, used = pd.factorize(column)
        distinct[j] = codes, [grid.spellings[code] for code in used.tolist()]
        if not verbatim[j]:
            reader.learn_marks(distinct[j][1])
    text = {}
    for j, (codes, cells) in distinct.items():
        if verbatim[j]:
            text[j] = np.array([cell or None for cell in cells], dtype=object)[codes]
        elif (values := reader.read(names.get(j, ""), codes, cells)).dtype == object:
            text[j] = values
        else:
            grid.numbers[:, j] = values
    return text


def _frame(numbers: np.ndarray, text: dict[int, np.ndarray], columns: list[int]) -> pd.DataFrame:
    """A frame whose numbers are one block."""
    numeric = [j for j in columns if j not in text]
    contiguous = numeric and numeric[-1] - numeric[0] + 1 == len(numeric)
    block = numbers[:, numeric[0] : numeric[-1] + 1] if contiguous else numbers.take(numeric, axis=1)
    frame = pd.DataFrame(block, columns=numeric, copy=False)
    if len(numeric) == len(columns):
        return frame
    joined = pd.concat([frame, pd.DataFrame({j: text[j] for j in columns if j in text})], axis=1)
    return joined.take(np.argsort(joined.columns), axis=1)


def _index(labels: np.ndarray) -> pd.Index:
    if all(label and re.fullmatch(r"0|[1-9][0-9]{0,17}", label) for label in labels):
        return pd.Index(labels.astype(np.int64))
    return pd.Index(labels)
