"""VCF and BCF. A call counts an ALT allele: by DS where a record has it, or else by GT, or else by GP."""

import contextlib
import gzip
import tempfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sven_ppl.io.formats.alleles import counts_of_calls, counts_of_probabilities, ploidy_of
from sven_ppl.io.formats.protocol import Format, Piece, Wanted, damaged, library, require_file
from sven_ppl.io.formats.records import Variant, decoded, records_in_a_piece
from sven_ppl.io.tables.reading import errors_naming, text_lines
from sven_ppl.support.compiled import Array
from sven_ppl.support.messages import InputError, Kind

_GZIP = b"\x1f\x8b"
#: Where a gzip header says that the file is in blocks, which htslib ends with an empty one.
_BLOCKED = slice(12, 14), b"BC"
_LAST_BLOCK = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_HEAD_BYTES = 4096
_READ_BYTES = 2**22
#: Dosages are written with a few decimals, so rounding may take one a little past its range.
_ROUNDING = 0.01
_QUIET = 0
_BAD_RECORD = "a record is blank, or lacks a field or the tabs between them"


class Vcf(Format):
    suffixes = ".vcf", ".vcf.gz", ".vcf.bgz", ".vcf.bz2", ".vcf.xz", ".vcf.zst", ".vcf.zip", ".bcf"

    def samples(self) -> pd.Index:
        cyvcf2 = library("cyvcf2", "vcf", require_file(self.path))
        cyvcf2.cyvcf2.set_htslib_log_level(_QUIET)  # it would remark on every contig that a header lacks
        self._closing = contextlib.ExitStack()
        try:
            self._reader = cyvcf2.VCF(str(self._readable()))
        except InputError:
            raise
        except Exception as error:  # the library has no class of its own
            text = (
                f"{self.path} is no VCF or BCF file, or its header is damaged or repeats a sample ({error})."
            )
            raise InputError(Kind.FILE_FORMAT, text, " Export it again.") from None
        self._closing.callback(self._reader.close)
        if not self._reader.samples:
            raise InputError(Kind.SHAPE, f"{self.path} has no samples. Give the file that has the genotypes.")
        return pd.Index(self._reader.samples, name="IID")

    def pieces(self, wanted: Wanted) -> Iterator[Piece]:
        length = records_in_a_piece(len(self._reader.samples))
        with self._closing:
            while records := self._next_records(length):
                yield from decoded(records, _described, self._counts, wanted)

    def _next_records(self, count: int) -> list[Any]:
        try:
            records = list(islice(self._reader, count))
        except Exception:  # the library's message has only a code
            raise damaged(self.path, _BAD_RECORD) from None
        # A line without a tab can become a record without alleles, and to ask for its REF would crash.
        if not all(record.FORMAT or record.ALT for record in records):
            raise damaged(self.path, _BAD_RECORD)
        return records

    def _counts(self, record: Any, number: int) -> Array:
        fields = record.FORMAT
        alleles = record.genotype.array()[:, :-1] if "GT" in fields else None  # the last column is the phase
        ploidy = np.full(len(self._reader.samples), 2) if alleles is None else ploidy_of(alleles)
        dosages = _numbers(record, "DS") if "DS" in fields else None
        where = f"{self.path}: the record at {record.CHROM}:{record.POS}"
        if dosages is not None and dosages.shape[1] >= len(record.ALT):
            counts = 2 * dosages[:, number - 1] / ploidy
            if (counts > 2 + _ROUNDING).any():  # some programs write a haploid's dosage on the scale of two
                counts = dosages[:, number - 1]
            if alleles is not None:
                counts = np.where(np.isnan(counts), counts_of_calls(alleles, number), counts)
        elif alleles is not None:
            return counts_of_calls(alleles, number)
        elif "GP" in fields:
            probabilities = _numbers(record, "GP")
            by_allele = counts_of_probabilities(probabilities, ploidy, len(record.ALT) + 1, is_phased=False)
            counts = by_allele[number]
        else:
            raise InputError(
                Kind.FILE_FORMAT, f"{where} has neither GT, DS nor GP. Call its genotypes first."
            )
        if (abs(counts - 1) > 1 + _ROUNDING).any():
            raise InputError(Kind.VALUES, f"{where} has dosages outside 0 to 2. Write . for a missing one.")
        return counts

    def _readable(self) -> Path:
        """The file, once it is found whole; or its text, where an editor has saved it in another form."""
        with self.path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            file.seek(max(0, self.path.stat().st_size - len(_LAST_BLOCK)))
            tail = file.read()
        place, mark = _BLOCKED
        if head.startswith(_GZIP) and head[place] == mark:
            if tail != _LAST_BLOCK:
                raise damaged(self.path, "it lacks its last block")
        elif head.startswith(_GZIP):
            self._require_last_line(self._unzipped_tail())
        elif head.startswith(b"##") and b"\r" not in head.replace(b"\r\n", b""):
            self._require_last_line(tail)
        elif not head.startswith((b"BCF", b"#CHROM")):
            return self._as_plain_text()
        return self.path

    def _require_last_line(self, tail: bytes) -> None:
        """Half a line can pass for a whole one, as 0/1 cut to 0 is a haploid call."""
        if not tail.endswith(b"\n") and self.path.suffix != ".bcf":
            text = f"{self.path} ends within a line, so it seems cut short. If it is whole, add a line end."
            raise InputError(Kind.FILE_FORMAT, text)

    def _unzipped_tail(self) -> bytes:
        last = b""
        try:
            with gzip.open(self.path) as stream:
                while piece := stream.read(_READ_BYTES):
                    last = piece
        except (EOFError, OSError, zlib.error) as error:
            raise damaged(self.path, error) from None
        return last

    def _as_plain_text(self) -> Path:
        with errors_naming(self.path):
            lines = text_lines(self.path)
        plain = Path(self._closing.enter_context(tempfile.TemporaryDirectory())) / "plain.vcf"
        plain.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8", newline="\n")
        return plain


def _described(record: Any) -> Variant:
    return Variant(record.ID or ".", record.CHROM, record.POS, ",".join(record.ALT) or ".", record.REF)


def _numbers(record: Any, field: str) -> Array:
    """Samples by values. A field that the header does not declare comes as text."""
    values = record.format(field)
    if values.dtype.kind in "SU":
        cells = pd.Series(values.astype(str)).str.split(",", expand=True)
        return cells.apply(pd.to_numeric, errors="coerce").to_numpy(np.float32)
    if values.dtype.kind == "i":  # htslib marks a missing one by the lowest integers
        return np.where(values < np.iinfo(values.dtype).min // 2, np.nan, values).astype(np.float32)
    return values
