"""From lines of text to records, the form that text files and workbooks share."""

import csv
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from sven_ppl.io.tables import limits

# Cells stay joined, because a Python string for each would cost more than all the parsing.
# Text never holds this character, so it needs no quoting.
JOINT = "\0"


class Records(NamedTuple):
    """The rows that are not empty, and the line of the file on which each starts."""

    rows: list[str]
    lines: list[int]


def cells_of(row: str) -> list[str]:
    return [cell.strip() for cell in row.split(JOINT)]


def is_empty(row: str) -> bool:
    return not row.lstrip(JOINT + " \t\xa0")


def split_lines(text: str) -> list[str]:
    count = text.count("\n")
    limits.check_memory(4 * len(text) + 200 * count, f"{count + 1:,} lines")
    lines = text.split("\n")
    if max(map(len, lines)) > limits.MAX_LINE:
        raise ValueError(f"A line passes the limit of {limits.MAX_LINE:,} characters. {limits.WAY_OUT}")
    return lines


def unwrap(lines: list[str]) -> list[str]:
    """Undo the quotes around whole rows that Excel adds after opening a CSV file as one column."""
    inner = []
    for line in lines:
        text = line[1:-1]
        if line and not (line[0] == line[-1] == '"' and "," in text and '"' not in text.replace('""', "")):
            return lines
        inner.append(text.replace('""', '"'))
    return inner


def split_records(lines: list[str], separator: str) -> Records:
    """Split at `separator`, where a space stands for any run of spaces and tabs."""
    records = Records([], [])
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        if '"' in line:
            row = _unquote(line, number, numbered, separator)
        else:
            row = JOINT.join(line.split()) if separator == " " else line.replace(separator, JOINT)
        if not is_empty(row):
            records.rows.append(row)
            records.lines.append(number)
    return records


def _unquote(line: str, number: int, following: Iterator[tuple[int, str]], separator: str) -> str:
    def parse(source: Iterator[str] | list[str], strict: bool) -> str:
        return JOINT.join(next(csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)))

    if separator == " ":
        line = line.replace("\t", " ").strip()
    # Often only a row's name is quoted, and the long run of numbers after it needs no parser.
    end = len(line) if separator == " " else line.rindex('"') + 1
    try:
        try:
            return parse([line[:end]], strict=True) + line[end:].replace(separator, JOINT)
        except csv.Error as error:
            if "end of data" not in str(error):
                return parse([line], strict=False)
        # Strict, or a quote that never closes would swallow the rows below it.
        return parse(chain([line + "\n"], (more + "\n" for _, more in following)), strict=True)
    except csv.Error:
        raise ValueError(
            f"Line {number:,} opens a quotation mark that is not closed at the end of a cell. "
            "Close or remove it."
        ) from None
