"""PLINK 1 binary files. The `.bed` is mapped and used in its own coding, so nothing is decoded."""

import csv
import os
from pathlib import Path

import numpy as np
import pandas as pd

from sven_ppl.io.genotypes import Genotypes
from sven_ppl.matrices.packed import Packed
from sven_ppl.support.compiled import Array
from sven_ppl.support.messages import warn
from sven_ppl.support.phrases import listing, plural

_MAGIC = bytes([0x6C, 0x1B, 0x01])
_BIM = ["chromosome", "name", "centimorgans", "position", "allele", "other_allele"]
_FAM = ["FID", "IID", "father", "mother", "sex", "phenotype"]


def read_plink(
    path: str | os.PathLike[str],
    *,
    min_maf: float | None = None,
    max_missing: float | None = None,
    drop_duplicates: bool = False,
) -> Genotypes:
    """Open a `.bed` file with its `.bim` and `.fam`, given any one of them or their common stem.

    A call counts the `.bim`'s first allele. The options are those of `Genotypes.filter`.
    Samples are named by their individual ID, or by family and individual ID where that repeats.
    """
    stem = os.path.expanduser(path)
    stem = stem[:-4] if stem.endswith((".bed", ".bim", ".fam")) else stem
    bed, bim, fam = (Path(stem + suffix) for suffix in (".bed", ".bim", ".fam"))
    for file in (bed, bim, fam):
        if not file.is_file():
            raise ValueError(
                f"{file} does not exist. A PLINK set is a .bed, a .bim and a .fam with one stem."
            )
    markers, samples = _read_markers(bim), _read_samples(fam)
    n, p = len(samples), len(markers)
    packed = Packed(map_bed(bed, n, p), 2, np.arange(p), np.arange(n))
    genotypes = Genotypes(packed, markers, samples, path=bed.resolve())
    return genotypes.filter(min_maf=min_maf, max_missing=max_missing, drop_duplicates=drop_duplicates)


def map_bed(bed: Path, n: int, p: int) -> Array:
    """The markers' bytes, once the file's start and size are found right."""
    try:
        with bed.open("rb") as file:
            magic = file.read(3)
    except OSError as error:
        raise ValueError(f"{bed} cannot be read: {error.strerror}.") from None
    size, row = bed.stat().st_size, -(-n // 4)
    if magic != _MAGIC:
        cause = "stores samples first" if magic == _MAGIC[:2] + b"\0" else "is not a PLINK .bed file"
        raise ValueError(
            f"{bed} ({size:,} bytes) {cause}: it starts with the bytes '{magic.hex(' ')}', where the magic "
            f"bytes are '{_MAGIC.hex(' ')}'. Write it again with plink --make-bed."
        )
    if size != 3 + p * row:
        raise ValueError(
            f"{bed} has {size:,} bytes, but the {p:,} markers of its .bim and the {n:,} samples of its .fam "
            f"need {3 + p * row:,}. It is cut short, or the three files do not belong together."
        )
    return np.asarray(np.memmap(bed, np.uint8, "r", offset=3, shape=(p, row)))


def _read_fields(path: Path, names: list[str]) -> pd.DataFrame:
    """Six fields a line, as text."""
    try:
        table = _read_evenly_separated(path, names)
        if table is None:
            options = {"dtype": str, "na_filter": False, "quoting": csv.QUOTE_NONE}
            table = pd.read_csv(path, sep=r"\s+", header=None, encoding=_encoding(path), **options)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path} is not a PLINK {path.suffix} file: {str(error).strip()}.") from None
    short = np.flatnonzero(table.iloc[:, -1] == "")
    if table.shape[1] != len(names) or len(short):
        line = short[0] + 1 if len(short) else 1
        raise ValueError(f"{path}, line {line}: a {path.suffix} file has six fields ({', '.join(names)}).")
    return table.set_axis(names, axis=1)


def _encoding(path: Path) -> str:
    raw = path.read_bytes()
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return "utf-16"
    try:
        raw.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _read_evenly_separated(path: Path, names: list[str]) -> pd.DataFrame | None:
    """The fast way, for the files that PLINK itself writes: UTF-8, tabs, and no other white space."""
    import pyarrow
    from pyarrow import csv as arrow_csv

    raw = path.read_bytes()
    if b" " in raw or b"\0" in raw or b"\t\t" in raw:
        return None
    try:
        return arrow_csv.read_csv(
            pyarrow.py_buffer(raw),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter="\t", quote_char=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        ).to_pandas(use_threads=False)
    except pyarrow.ArrowInvalid:
        return None


def _read_markers(bim: Path) -> pd.DataFrame:
    table = _read_fields(bim, _BIM)
    try:
        table["position"] = table["position"].astype("int64[pyarrow]").to_numpy(np.int64)
    except ValueError:
        numbers = pd.to_numeric(table["position"], errors="coerce")  # R writes 100000 as 1e+05
        wrong = np.flatnonzero(~(abs(numbers) < 2**53) | (numbers != numbers.round()))
        if len(wrong):
            cell = table["position"].iloc[wrong[0]]
            raise ValueError(
                f"{bim}, line {wrong[0] + 1}: the position {cell!r} is no whole number."
            ) from None
        table["position"] = numbers.astype(np.int64)
    names = pd.Index(table["name"]).rename(None)
    if not names.is_unique:
        names = _distinct_names(bim, table)
    return table[["chromosome", "position", "allele", "other_allele"]].set_axis(names)


def _distinct_names(bim: Path, table: pd.DataFrame) -> pd.Index:
    """Files converted from VCF often call many markers ".": those are named by what they are."""
    repeated = table["name"].duplicated(keep=False)
    alleles = table["allele"], table["other_allele"]
    first, second = (
        alleles[0].where(alleles[0] < alleles[1], alleles[1]),
        alleles[1].where(alleles[0] < alleles[1], alleles[0]),
    )
    place = table["chromosome"] + ":" + table["position"].astype(str) + ":" + first + ":" + second
    names = pd.Index(table["name"].where(~repeated, place)).rename(None)
    if not names.is_unique:
        raise ValueError(
            f"{bim} repeats the markers {listing(names[names.duplicated()].unique())}, by name and position. "
            "Remove them with plink2 --rm-dup."
        )
    warn(
        f"{bim} gives {plural(int(repeated.sum()), 'marker')} a repeated name "
        f"({listing(table['name'][repeated].unique(), 3)}). They are named chromosome:position:alleles."
    )
    return names


def _read_samples(fam: Path) -> pd.Index:
    table = _read_fields(fam, _FAM)
    if table["IID"].is_unique:
        return pd.Index(table["IID"])
    samples = pd.MultiIndex.from_frame(table[["FID", "IID"]])
    if not samples.is_unique:
        raise ValueError(
            f"{fam} repeats the IDs {listing(samples[samples.duplicated()])}. Give each sample its own."
        )
    return samples
