"""The ways in which people spell a number: decimal commas, grouped digits, currency and per cent."""

import re
from typing import NamedTuple

from sven_ppl.io.cells import NUMBER

# Most cells are these. Exactly three decimals could be a group of thousands.
_PLAIN = re.compile(r"-?[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?")
_SPELLING = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–]?)(?:[$€£¥]\s?)?(?P<late_sign>-?)"
    r"(?P<digits>[0-9.,][0-9.,'’ \xa0\u202f\u2009]*?)(?P<exponent>[eE][-+]?[0-9]+)?(?P<last_sign>-?)"
    r"(?:\s?(?P<unit>[$€£¥%]))?(?(open)\))"
)
# Chinese and Japanese keyboards type a wide form of every ASCII character.
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_GAP = r"['’ \xa0\u202f\u2009]"
# By decimal mark. The second way of grouping with commas is the Indian one.
_DIGITS = {
    ".": re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:(?:,|{_GAP})\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:\.(\d*))?"),
    ",": re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:(?:\.|{_GAP})\d{{3}})+)(?:,(\d+))?"),
}


class Readings(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma. None where it makes no sense."""

    point: float | None
    comma: float | None

    @property
    def ambiguous(self) -> bool:
        return self.point is not None and self.comma is not None and self.point != self.comma

    @property
    def proves(self) -> str:
        """The only decimal mark that fits, or an empty string."""
        return "" if (self.point is None) == (self.comma is None) else "." if self.comma is None else ","


def readings(cell: str) -> Readings | None:
    """What a cell could be worth, or None if it is no number."""
    if _PLAIN.fullmatch(cell):
        return Readings(float(cell), None if "." in cell else float(cell))
    if not cell.isascii():
        cell = cell.translate(_NARROW)
    match = _SPELLING.fullmatch(cell) if len(cell) < 400 else None
    if not match:
        return Readings(float(cell), float(cell)) if NUMBER.fullmatch(cell) else None
    found = Readings(_value(match, "."), _value(match, ","))
    return None if found == (None, None) else found


def looks_numeric(cell: str) -> bool:
    return readings(cell) is not None


def _value(match: re.Match[str], mark: str) -> float | None:
    parts = _DIGITS[mark].fullmatch(match["digits"])
    if not parts or not (parts[1] or parts[2]):
        return None
    whole = re.sub(r"\D", "", parts[1])
    if match["exponent"] and whole != parts[1]:
        return None
    value = float(f"{whole or 0}.{parts[2] or 0}{match['exponent'] or ''}")
    signs = [sign for sign in match.group("open", "sign", "late_sign", "last_sign") if sign]
    if len(signs) > 1:
        return None
    negative = signs not in ([], ["+"])
    return (-value if negative else value) / (100 if match["unit"] == "%" else 1)
