"""The same genotypes in each format, written by the format's own library or from its specification."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pgenlib
from bgen import BgenWriter
from cyvcf2 import VCF, Writer

from tests.genomes import write_plink


def markers_of(p, first=0):
    """Three to a chromosome. Each counts A, and its other allele is G."""
    numbers = np.arange(first, first + p)
    columns = {"chromosome": (1 + numbers // 3).astype(str), "position": 100 * (numbers + 1)}
    return pd.DataFrame(columns | {"allele": "A", "other_allele": "G"}, [f"rs{j}" for j in numbers])


def ids_of(X):
    return [f"s{i}" for i in range(len(X))]


def bed(stem, X, markers, ids):
    places = {"chromosome": markers["chromosome"].tolist(), "bp_position": markers["position"].tolist()}
    return write_plink(stem, np.ascontiguousarray(X), iid=ids, sid=markers.index.tolist(), **places)


def pgen(stem, X, markers, ids):
    has_dosages = bool((np.nan_to_num(X) % 1).any())
    path = stem.with_suffix(".pgen")
    with pgenlib.PgenWriter(bytes(path), len(X), X.shape[1], False, dosage_present=has_dosages) as writer:
        for column in np.nan_to_num(X.T, nan=-9):
            if has_dosages:
                writer.append_dosages(column.astype(np.float32))
            else:
                writer.append_biallelic(column.astype(np.int8))
    lines = (f"{one.chromosome}\t{one.position}\t{one.Index}\tG\tA\n" for one in markers.itertuples())
    stem.with_suffix(".pvar").write_text("##source=a test\n#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    stem.with_suffix(".psam").write_text("#IID\tSEX\n" + "".join(f"{one}\tNA\n" for one in ids))
    return path


def vcf_text(records, ids):
    """A record is its chromosome, position, ID, REF, ALT and FORMAT, and then a cell for each sample."""
    header = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={one}>" for one in dict.fromkeys(r[0] for r in records)),
    ]
    for name, number, kind in [("GT", 1, "String"), ("DS", "A", "Float"), ("GP", "G", "Float")]:
        header.append(f'##FORMAT=<ID={name},Number={number},Type={kind},Description="{name}">')
    rows = [["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids]]
    rows += [[*record[:5], ".", "PASS", ".", *record[5:]] for record in records]
    return "".join(line + "\n" for line in header + ["\t".join(map(str, row)) for row in rows])


def vcf(stem, X, markers, ids):
    def cell(value, has_dosages):
        call = "./." if np.isnan(value) else ["0/0", "1|0", "1/1"][round(value)]
        return f"{call}:{value}".replace("nan", ".") if has_dosages else call

    records = []
    for one, column in zip(markers.itertuples(), X.T, strict=True):
        has_dosages = bool((np.nan_to_num(column) % 1).any())
        cells = [cell(value, has_dosages) for value in column]
        records.append(
            [one.chromosome, one.position, one.Index, "G", "A", "GT:DS" if has_dosages else "GT", *cells]
        )
    stem.with_suffix(".vcf").write_text(vcf_text(records, ids))
    return stem.with_suffix(".vcf")


def _through_htslib(suffix, mode):
    def write(stem, *data):
        source = VCF(str(vcf(stem, *data)))
        writer = Writer(f"{stem}{suffix}", source, mode)
        for record in source:
            writer.write_record(record)
        writer.close()
        return Path(f"{stem}{suffix}")

    return write


def gzipped_vcf(stem, *data):
    Path(f"{stem}.vcf.gz").write_bytes(gzip.compress(vcf(stem, *data).read_bytes()))
    return Path(f"{stem}.vcf.gz")


def bgen(stem, X, markers, ids):
    path = stem.with_suffix(".bgen")
    with BgenWriter(path, len(X)) as writer:
        for one, column in zip(markers.itertuples(), X.T, strict=True):
            probabilities = np.maximum(1 - abs(column[:, None] - np.arange(3)), 0)
            writer.add_variant(
                "", one.Index, one.chromosome, one.position, ["G", "A"], probabilities, bit_depth=24
            )
    lines = (f"0 {one} 0\n" for one in ids)
    stem.with_suffix(".sample").write_text("ID_1 ID_2 missing\n0 0 0\n" + "".join(lines))
    return path


def traw(stem, X, markers, ids):
    head = {"CHR": markers["chromosome"], "SNP": markers.index, "(C)M": 0, "POS": markers["position"]}
    head = pd.DataFrame(head | {"COUNTED": "A", "ALT": "G"})
    calls = pd.DataFrame(X.T, markers.index, [f"0_{one}" for one in ids])
    pd.concat([head, calls], axis=1).to_csv(stem.with_suffix(".traw"), sep="\t", index=False, na_rep="NA")
    return stem.with_suffix(".traw")


WRITERS = {
    "bed": bed,
    "pgen": pgen,
    "vcf": vcf,
    "gzip": gzipped_vcf,
    "bgzip": _through_htslib(".vcf.gz", "wz"),
    "bcf": _through_htslib(".bcf", "wb"),
    "bgen": bgen,
    "traw": traw,
}


def write(kind, stem, X, first=0, ids=None):
    return WRITERS[kind](stem, X, markers_of(X.shape[1], first), ids or ids_of(X))
