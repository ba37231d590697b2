"""From bytes to text."""

import codecs
import re

from sven_ppl.support.messages import Kind, Notes

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Those in which spreadsheets save. Left to choose among all, the detector often picks an obsolete one.
_CODE_PAGES = [*(f"cp{n}" for n in (*range(1250, 1258), 874, 932, 949, 950)), "gb18030", "mac_roman"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_MARKUP = re.compile(r'\s*(?:<(?:!doctype|html|table|\?xml)\b|(?:\[\s*)?\{\s*"[^"\n]*"\s*:)', re.IGNORECASE)
_BINARY = (
    "It is neither text, a workbook nor Parquet. Export the table as CSV, or if it is text, give --encoding."
)


def decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    """The text, with every line ending as a line feed."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is unknown. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"It is not valid {encoding} ({error}). Give the right --encoding.") from None
        text = _decode_legacy(data, notes)
    if len(_CONTROL.findall(text, 0, 4096)) > 1:
        raise ValueError(_BINARY)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ValueError(f"Line {line:,} holds a zero byte, which text never does. Save or copy it again.")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if _MARKUP.match(text, 0, 4096):
        raise ValueError("It is HTML, XML or JSON, not a table of rows. Export or download it as CSV.")
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every digit and separator has a zero byte on the same side.
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 3 + 10 * others.count(0):
            return encoding
    return None


def _decode_legacy(data: bytes, notes: Notes) -> str:
    if _CONTROL.search(data[:4096].decode("latin-1")):
        raise ValueError(_BINARY)
    start = re.search(rb"[\x80-\xff]", data)
    sample = data[max(0, start.start() - 100) if start else 0 :][: 1 << 18]
    cells = re.split(rb'[\n\r\t,;"]', sample)
    words = [word for word in dict.fromkeys(cells) if not word.isascii()]
    if 2 * sum(map(_is_utf8, words)) >= len(words):
        notes.add(Kind.FILE_READING, "Read the text as UTF-8, and the bytes that are not UTF-8 as cp1252.")
        escaped = data.decode("utf-8", "surrogateescape")
        return re.sub("[\udc80-\udcff]+", _as_cp1252, escaped)
    for encoding in _candidates(b" ".join(words)):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        example = words[0].decode(encoding, "replace")[:40]
        notes.add(
            Kind.FILE_READING, f"Read the text as {encoding}. If {example!r} looks wrong, give --encoding."
        )
        return text
    raise ValueError("It is not UTF-8, and its encoding is unclear. Save it as UTF-8, or give --encoding.")


def _is_utf8(word: bytes) -> bool:
    return word.decode("utf-8", "ignore").encode() == word


def _as_cp1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _candidates(words: bytes) -> list[str]:
    # Statistical detection is unreliable on a few accents, and a few accents nearly always mean
    # Windows-1252. Other alphabets show as runs of high bytes.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", words):
        return ["cp1252"]
    from charset_normalizer import from_bytes

    return [*(match.encoding for match in from_bytes(words, cp_isolation=_CODE_PAGES)), "cp1252"]
