"""Where the table lies among the records: title, header, body and footer."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from sven_ppl.io.cells import MISSING_NUMBERS
from sven_ppl.io.tables import limits
from sven_ppl.io.tables.records import JOINT, Records, cells_of
from sven_ppl.io.tables.spellings import looks_numeric, readings
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import plural

# How much of the table is looked at to tell names from data.
_ROWS, _COLUMNS = 60, 100


class Layout(NamedTuple):
    """A body whose rows are all as wide as `names`. A column without a name has an empty one."""

    names: list[str]
    body: Records
    has_header: bool


def find_layout(records: Records, notes: Notes) -> Layout:
    rows, lines = records
    if not rows:
        raise ValueError("It is empty. Save the table again, with a header and rows of data.")
    widths = [row.count(JOINT) + 1 for row in rows]
    width = _usual_width(rows, widths)
    limits.check_shape(len(rows), width)
    head = [_first_cells(row) for row in rows[:_ROWS]]
    numeric = _numeric_columns([_first_cells(row) for row in rows[len(head) // 2 : _ROWS]])
    start = _skip_title(records, head, numeric, width)
    names = _names(rows[start], width)
    has_header = not _is_data(head[start], numeric) if len(names) == width else _has_word(head[start])
    if not has_header and _is_scale(names):
        has_header = True
        notes.add(
            Kind.FILE_READING, f"Took line {lines[start]:,} for the header, although its names are numbers."
        )
    if not has_header and start and len(head[start - 1]) > max(1, min(width, _COLUMNS) / 2):
        _require_width(records, start - 1, width)
    if start:
        notes.add(
            Kind.FILE_READING, f"Skipped {plural(start, 'line')} above the table, from {_excerpt(rows[0])}."
        )

    first = start + has_header
    if has_header and first + 2 < len(head) and _is_units(head[first], numeric):
        notes.add(
            Kind.FILE_READING,
            f"Skipped line {lines[first]:,}, which has units, not data: {_excerpt(rows[first])}.",
        )
        first += 1
    end = _skip_footer(records, first, width)
    if first == end:
        raise ValueError("It has one line of names and no rows of data. Check that it was saved whole.")
    if end < len(rows):
        notes.add(
            Kind.FILE_READING,
            f"Skipped {plural(len(rows) - end, 'line')} below the table, from {_excerpt(rows[end])}.",
        )
    body = Records(rows[first:end], lines[first:end])
    if has_header:
        names = _fit_header(names, lines[start], body, width)
    else:
        names = [f"V{j + 1}" for j in range(width)]
        notes.add(Kind.FILE_READING, f"Found no header, so the columns are named V1 to V{width}.")
    for i, row in enumerate(body.rows):
        if widths[first + i] != len(names):
            body.rows[i] = _trimmed(row, body.lines[i], len(names))
    return Layout(names, body, has_header)


def _usual_width(rows: list[str], widths: list[int]) -> int:
    sample = [widths[i] for i, row in enumerate(rows[:200]) if not row.startswith("#")] or widths[:200]
    # The ties of a very short table go to its last row, since titles come first.
    return Counter(reversed(sample)).most_common(1)[0][0]


def _first_cells(row: str) -> list[str]:
    return [cell.strip() for cell in row.split(JOINT, _COLUMNS)[:_COLUMNS]]


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING_NUMBERS and not looks_numeric(cell)


def _has_word(cells: list[str]) -> bool:
    return any(map(_is_word, cells))


def _numeric_columns(sample: list[list[str]]) -> list[int]:
    votes: Counter[int] = Counter()
    for cells in sample:
        for j, cell in enumerate(cells):
            if cell.lower() not in MISSING_NUMBERS:
                votes[j] += 1 if looks_numeric(cell) else -1
    return [j for j, vote in votes.items() if vote > 0]


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    under = [cells[j] for j in numeric if j < len(cells)]
    return any(map(looks_numeric, under)) and not _has_word(under)


def _is_header(cells: list[str], numeric: list[int]) -> bool:
    under = [cells[j] for j in numeric if j < len(cells)]
    return sum(map(_is_word, under)) > len(under) / 2


def _is_units(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has only words where the others have numbers. One word could be a typing error."""
    if set(cells) - {""} == {"-"}:
        return True
    under = [cells[j] for j in numeric if j < len(cells)]
    words = [cell for cell in under if _is_word(cell)]
    # "<0.1" is a measurement, and "#DIV/0!" a failed one.
    failed = any(re.match(r"[<>≤≥#]", word) for word in words)
    return len(words) > 1 and not failed and not any(map(looks_numeric, under))


def _is_scale(names: list[str]) -> bool:
    """Whether numbers are names: 0, 1, 2 as pandas writes, years, or wavelengths."""
    numbers = [found.point or found.comma or 0 for name in names[:_COLUMNS] if (found := readings(name))]
    steps = {after - before for before, after in pairwise(numbers)}
    if len(numbers) >= 3 and steps == {1}:
        return numbers[0] == 0 or numbers[0] > 1800 or len(numbers) >= 8
    return len(numbers) >= 20 and (min(steps) > 0 or max(steps) < 0)


def _skip_title(records: Records, head: list[list[str]], numeric: list[int], width: int) -> int:
    for i, (cells, below) in enumerate(pairwise(head)):
        names = _names(records.rows[i], width)
        if cells[0].startswith("#") and len(names) != width:
            continue
        filled, filled_below = sum(map(bool, cells)), sum(map(bool, below))
        fits = len(names) >= width - 1 and not any(names[width:])
        if not _has_word(cells) and (fits or len(cells) > 1):
            return i
        if _is_data(cells, numeric) and len(names) == width and not _is_header(below, numeric):
            return i
        if cells[0] in ("#FID", "#IID"):
            return i
        apart = records.lines[i + 1] > records.lines[i] + 1 or cells[0].startswith("#")
        outdone = (filled < filled_below or apart) and _is_header(below, numeric) and i + 2 < len(head)
        # A header can be sparse too, but then it has names over the numbers, and the next row has none.
        named = _is_header(cells, numeric) and not _is_header(below, numeric) and filled_below > 0
        preamble = _is_preamble(head, i, width) and not (named and not cells[0])
        if not (outdone or (filled == 1 and filled_below > 2) or not fits or preamble):
            return i
    if len(head) > 1:
        _require_width(records, 0, width)
    return 0


def _is_preamble(head: list[list[str]], i: int, width: int) -> bool:
    """Whether row i and the next both fill under half of the columns that the table fills."""
    usual = sum(map(bool, head[-1]))
    return (
        width > 1
        and all(2 * sum(map(bool, cells)) <= usual for cells in head[i : i + 2])
        and i + 3 < len(head)
    )


def _skip_footer(records: Records, first: int, width: int) -> int:
    rows, lines = records
    end = len(rows)
    # A lone cell could be a row that lost its values, so only one that is set apart counts as a remark.
    for i in range(len(rows) - 1, max(first, len(rows) - 20), -1):
        cells = [cell for cell in _first_cells(rows[i]) if cell]
        comment = rows[i].startswith(("#", "```")) and rows[i].count(JOINT) + 1 != width
        if not (comment or (width > 1 and len(cells) == 1 and _is_word(cells[0]))):
            break
        if comment or lines[i] > lines[i - 1] + 1:
            end = i
    if end > first + 1 and re.match(r"(grand )?totals?:?\0", rows[end - 1], re.IGNORECASE):
        label = rows[end - 1].partition(JOINT)[0] + JOINT
        end -= not any(row.startswith(label) for row in rows[first : end - 1])
    return end


def _names(row: str, width: int) -> list[str]:
    names = cells_of(row)
    # NumPy and PLINK mark the header as a comment.
    if names[0] == "#" and len(names) == width + 1:
        return names[1:]
    names[0] = re.sub(r"^#(?: (?=\S+$)|(?=[FI]ID$))", "", names[0])
    return names


def _fit_header(names: list[str], line: int, body: Records, width: int) -> list[str]:
    if len(names) == width - 1:
        # Rows that all end in a separator are as wide as rows that start with a name.
        if all(not row.rpartition(JOINT)[2].strip() for row in body.rows):
            return names
        labels = [row.partition(JOINT)[0].strip() for row in body.rows]
        measured = any(found.proves for label in labels[:_ROWS] if (found := readings(label)))
        if len(set(labels)) == len(labels) and not measured:
            return ["", *names]
    if len(names) < width or any(names[width:]):
        raise _ragged(line, len(names), width)
    return names[:width]


def _trimmed(row: str, line: int, width: int) -> str:
    cells = cells_of(row)
    if len(cells) < width or any(cells[width:]):
        raise _ragged(line, len(cells), width)
    return JOINT.join(cells[:width])


def _require_width(records: Records, i: int, width: int) -> None:
    if (found := records.rows[i].count(JOINT) + 1) != width:
        raise _ragged(records.lines[i], found, width)


def _ragged(line: int, found: int, width: int) -> ValueError:
    return ValueError(
        f"Line {line:,} has {plural(found, 'cell')} where the table has {width:,}. "
        "Correct that line, quote any cell that holds the separator, or give --separator."
    )


def _excerpt(row: str) -> str:
    return repr(" ".join(row[:200].replace(JOINT, " ").split())[:60])
