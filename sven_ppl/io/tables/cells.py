"""The slow pass, over the columns that are not plain numbers: each distinct spelling is read once."""

from collections import defaultdict
from functools import cache

import numpy as np

from sven_ppl.io.cells import MISSING_NUMBERS, NUMBER, mostly_numbers
from sven_ppl.io.tables.grid import PLAIN_MISSING
from sven_ppl.io.tables.records import JOINT, Records
from sven_ppl.io.tables.spellings import Readings, readings
from sven_ppl.support.messages import Kind, Message
from sven_ppl.support.phrases import listing

_TRUTH = {"true": 1.0, "false": 0.0}
# "None", "-" and "?" are left out: in a column of text they are usually answers.
_MISSING_TEXT = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
# Beside one of these, NA is North America or Namibia.
_PLACES = frozenset({"EU", "EMEA", "APAC", "LATAM", "ZA"})


class CellReader:
    """Reads columns of spellings, settling the decimal mark from the column, the file or the separator."""

    def __init__(self, body: Records, separator: str | None, decimal: str | None) -> None:
        self._lines = body.lines
        self._separator = separator
        self._decimal = decimal
        self._readings = cache(readings)
        self._remarks: dict[str, list[str]] = defaultdict(list)
        sample = {cell.strip() for row in body.rows[:40] for cell in row.split(JOINT, 100)[:100]}
        self._marks = {found.proves for found in map(self._readings, sample) if found} - {""}

    @property
    def plain_mark(self) -> str | None:
        """The decimal mark that can be relied on without a look at each column."""
        if self._decimal:
            return self._decimal
        if len(self._marks) == 1:
            return min(self._marks)
        return None if self._separator == ";" or (self._marks and self._separator != ",") else "."

    @property
    def notes(self) -> list[Message]:
        return [
            Message(Kind.CELL_READING, remark.replace("{}", listing(names), 1), columns=names)
            for remark, names in self._remarks.items()
        ]

    def learn_marks(self, cells: list[str]) -> None:
        """Count a column as evidence of the file's decimal mark, if it holds only numbers."""
        if all(self._readings(cell) or cell.lower() in MISSING_NUMBERS for cell in cells):
            self._marks |= {found.proves for found in map(self._readings, cells) if found} - {""}

    def read(self, name: str, codes: np.ndarray, cells: list[str]) -> np.ndarray:
        """The column `cells[codes]`, as float64 if it can be, and otherwise as objects."""
        missing = [cell.lower() in MISSING_NUMBERS for cell in cells]
        if all(gap or cell.lower() in _TRUTH for cell, gap in zip(cells, missing, strict=True)):
            values: list[float | None] = [_TRUTH.get(cell.lower(), np.nan) for cell in cells]
        else:
            found = [self._readings(cell) for cell in cells]
            kinds = [np.nan if gap else 0.0 if f else None for f, gap in zip(found, missing, strict=True)]
            if not mostly_numbers(codes, kinds):
                return self._text(name, cells)[codes]
            values = self._numbers(name, codes, cells, found)
            values = [np.nan if gap else value for value, gap in zip(values, missing, strict=True)]
        if None in values:
            # Respelling the numbers leaves the stray word as the only cell that an error can name.
            return np.array([_respelt(*pair) for pair in zip(cells, values, strict=True)], object)[codes]
        for cell, gap in zip(cells, missing, strict=True):
            if gap and cell not in PLAIN_MISSING:
                self._remarks[f"Read {cell!r} as missing in {{}}."].append(name)
        return np.array(values, dtype=np.float64)[codes]

    def _numbers(
        self, name: str, codes: np.ndarray, cells: list[str], found: list[Readings | None]
    ) -> list[float | None]:
        mark = "."
        if unclear := [code for code, f in enumerate(found) if f and f.ambiguous]:
            line = self._lines[int(np.argmax(codes == unclear[0]))]
            mark = self._settle(name, line, cells[unclear[0]], {f.proves for f in found if f} - {""})
            grouping = "," if mark == "." else "."
            if any(grouping in cells[code] for code in unclear):
                self._remarks[f"Read {grouping!r} as a thousands separator in {{}}."].append(name)
        if any(f and cell.endswith("%") for cell, f in zip(cells, found, strict=True)):
            self._remarks["Read percentages as fractions in {}."].append(name)
        return [f and (f.comma if (f.proves or mark) == "," else f.point) for f in found]

    def _settle(self, name: str, line: int, cell: str, own_marks: set[str]) -> str:
        if self._decimal:
            return self._decimal
        if len(marks := own_marks or self._marks) == 1:
            return min(marks)
        if not marks and self._separator == ";" and "," in cell:
            self._remarks["Read ',' as the decimal mark in {}. Give --decimal if it is not."].append(name)
            return ","
        if not marks and (self._separator == "," or (self._separator != ";" and "." in cell)):
            return "."
        raise ValueError(
            f"In {cell!r} (line {line:,}, column {name!r}), the mark could start decimals or group "
            "thousands. Give --decimal '.' or --decimal ',' to say which mark starts decimals."
        )

    def _text(self, name: str, cells: list[str]) -> np.ndarray:
        gaps = set(_MISSING_TEXT.intersection(cells))
        if "NA" in gaps and not _PLACES.isdisjoint(cells):
            gaps.remove("NA")
            self._remarks["Read 'NA' as a level in {}. Empty those cells if they are missing."].append(name)
        for gap in sorted(gaps):
            self._remarks[f"Read {gap!r} as missing in {{}}. Rename it if it is a level."].append(name)
        return np.array([None if not cell or cell in gaps else cell for cell in cells], dtype=object)


def _respelt(cell: str, value: float | None) -> str | None:
    if value is None or NUMBER.fullmatch(cell):
        return cell
    return None if np.isnan(value) else repr(value)
