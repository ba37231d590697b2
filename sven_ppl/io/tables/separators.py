"""Which character separates the cells."""

import re
from collections import Counter
from itertools import islice

from sven_ppl.io.tables.spellings import looks_numeric

# In order of preference. A space stands for any run of spaces and tabs.
NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
_ALIASES = {name: character for character, name in NAMES.items()} | {"\\t": "\t"}
_QUOTED = re.compile(r'"[^"]*"')


def named_separator(given: str) -> str:
    separator = _ALIASES.get(given.lower(), given)
    if len(separator) != 1 or separator in '"\n\r\0':
        raise ValueError(f"--separator takes one character, 'tab' or 'space', not {given!r}.")
    return separator


def declared_separator(line: str) -> str | None:
    """The separator in the first line, `sep=;`, that some programs write for Excel."""
    match = re.fullmatch(r'"?sep=([^"])"?\1*', line)
    return match[1] if match else None


def detect_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that gives even rows with the most numbers in them, or a tab for one column."""
    sample = _sample(lines)
    evenness = {separator: _evenness(sample, separator) for separator in NAMES}
    if sample and re.match(r"#?FID +IID\b", sample[0]):
        return " "
    if evenness["\t"] >= evenness[" "]:
        evenness[" "] = 0
    scores = {s: even + _numbers(sample, s) for s, even in evenness.items() if even}
    # Words with spaces between them are more likely one column of text than a ragged table.
    if " " in scores and evenness[" "] < 1 and not _numbers(sample, " "):
        del scores[" "]
    best = max(scores, key=scores.__getitem__, default="\t")
    if best == "," and "," not in sample[0] and all(looks_numeric(line.strip()) for line in sample[1:]):
        if decimal:
            return "\t"
        raise ValueError(
            f"Rows such as {sample[-1]!r} could hold one number or two. "
            "Give --decimal for one, or --separator ',' for two."
        )
    return best


def _sample(lines: list[str]) -> list[str]:
    """The first lines, with quoted text masked. Fewer are needed when they are long."""
    head: list[str] = []
    size = 0
    for line in islice((line for line in lines if line and not line.isspace()), 200):
        if line.startswith("#") and not head and line != lines[-1] and line[1:2] in " #":
            continue
        head.append(line)
        size += len(line)
        if size > 1 << 18 and len(head) >= 8:
            break
    return _QUOTED.sub(lambda m: "0" if looks_numeric(m[0][1:-1]) else "q", "\n".join(head)).split("\n")


def _evenness(sample: list[str], separator: str) -> float:
    """The share of lines that have the usual number of cells, or 0 if that number is one."""
    widths = [len(line.split()) if separator == " " else line.count(separator) + 1 for line in sample]
    width, count = Counter(reversed(widths)).most_common(1)[0]
    return count / len(widths) if width > 1 else 0


def _numbers(sample: list[str], separator: str) -> float:
    """The share of cells that are numbers, in the last few lines."""
    split_at = None if separator == " " else separator
    cells = [cell.strip() for line in sample[-5:] for cell in line.split(split_at, 40)[:40]]
    return sum(map(looks_numeric, cells)) / max(1, len(cells))
