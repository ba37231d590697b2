"""Which character separates the cells."""

import re
from collections import Counter
from itertools import islice

from sven_ppl.io.tables.spellings import looks_numeric
from sven_ppl.support.messages import Argument, InputError, Kind, Notes

# In order of preference. A space stands for any run of spaces and tabs.
_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
_ALIASES = {name: character for character, name in _NAMES.items()} | {"\\t": "\t"}
_QUOTED = re.compile(r'"[^"]*"')
_PLINK_HEADER = re.compile(r"#?FID +IID\b")
_ID_HEADER = re.compile(r"#?(FID|IID|ID_1)\s", re.IGNORECASE)

# Enough lines to outnumber any title. Of long lines fewer are taken, once they have this many characters.
_MOST_LINES = 200
_LEAST_LINES = 8
_ENOUGH_CHARACTERS = 2**18
# Numbers are counted in the first cells of the sample's last lines, which are the likeliest to be data.
_COUNTED_LINES = 5
_COUNTED_CELLS = 40


def named_separator(given: str) -> str:
    """The character that the user means."""
    separator = _ALIASES.get(given.lower(), given)
    if len(separator) != 1 or separator in '"\n\r\0':
        raise InputError(
            Kind.ARGUMENT, Argument("separator"), f" takes one character, 'tab' or 'space', not {given!r}."
        )
    return separator


def declared_separator(line: str) -> str | None:
    """The separator in the first line, `sep=;`, that some programs write for Excel."""
    match = re.fullmatch(r'"?sep=([^"])"?\1*', line)
    return match[1] if match else None


def detect_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that gives even rows with the most numbers in them, or a tab for one column."""
    sample = _sample(lines)
    if _PLINK_HEADER.match(sample[0]):
        return " "
    mixes_tabs_and_spaces = 0 < _evenness(sample, "\t") < 1 == _evenness(sample, " ")
    if mixes_tabs_and_spaces and _ID_HEADER.match(sample[0]):
        return " "
    scores = _scores(sample)
    best = max(scores, key=scores.__getitem__, default="\t")
    if best == "," and _could_be_one_column(sample):
        if decimal:
            return "\t"
        raise InputError(
            Kind.FILE_FORMAT,
            f"Rows such as {sample[-1]!r} could hold one number or two. Give ",
            Argument("decimal"),
            " for one, or ",
            Argument("separator"),
            " ',' for two.",
        )
    return best


def note_separator(separator: str, lines: list[str], notes: Notes) -> None:
    """Commas go without saying, and so does the tab that stands in for a file of one column."""
    if separator != "," and any(separator in line for line in lines[:_MOST_LINES]):
        name = _NAMES.get(separator, repr(separator))
        notes.add(Kind.FILE_READING, f"Read the cells as {name}-separated.")


def _sample(lines: list[str]) -> list[str]:
    """The first lines after any comments, with quoted text masked. There is at least one."""
    filled = (line for line in lines if line and not line.isspace())
    head: list[str] = []
    size = 0
    for line in islice(filled, _MOST_LINES):
        is_comment = line == "#" or line.startswith(("# ", "##"))
        if is_comment and not head and line != lines[-1]:
            continue
        head.append(line)
        size += len(line)
        if size > _ENOUGH_CHARACTERS and len(head) >= _LEAST_LINES:
            break
    return _QUOTED.sub(_stand_in, "\n".join(head)).split("\n")


def _stand_in(quoted: re.Match[str]) -> str:
    """A number or a word, as the quoted text is, but with no separator in it."""
    return "0" if looks_numeric(quoted[0][1:-1]) else "q"


def _scores(sample: list[str]) -> dict[str, float]:
    """For each separator that is possible, its evenness plus its share of numbers."""
    evenness = {separator: _evenness(sample, separator) for separator in _NAMES}
    spaces_are_tabs = evenness["\t"] >= evenness[" "]
    # Words with spaces between them are more likely one column of text than a ragged table.
    spaces_are_in_text = evenness[" "] < 1 and not _share_of_numbers(sample, " ")
    if spaces_are_tabs or spaces_are_in_text:
        del evenness[" "]
    return {
        separator: share + _share_of_numbers(sample, separator)
        for separator, share in evenness.items()
        if share
    }


def _evenness(sample: list[str], separator: str) -> float:
    """The share of lines that have the usual number of cells, or 0 if that number is one."""
    if separator == " ":
        widths = [len(line.split()) for line in sample]
    else:
        widths = [line.count(separator) + 1 for line in sample]
    width, count = Counter(reversed(widths)).most_common(1)[0]
    return count / len(widths) if width > 1 else 0


def _share_of_numbers(sample: list[str], separator: str) -> float:
    split_at = None if separator == " " else separator
    cells = []
    for line in sample[-_COUNTED_LINES:]:
        cells += line.split(split_at, _COUNTED_CELLS)[:_COUNTED_CELLS]
    return sum(looks_numeric(cell.strip()) for cell in cells) / max(1, len(cells))


def _could_be_one_column(sample: list[str]) -> bool:
    """Whether one name stands over rows such as 1,5."""
    return "," not in sample[0] and all(looks_numeric(line.strip()) for line in sample[1:])
