"""Kinship matrices and REGENIE's predictions, as those programs write them."""

import gzip

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv

ROOT = np.random.default_rng(0).normal(size=(4, 9))
K = ROOT @ ROOT.T
IDS = ["007", "b", "NA", "d"]
TRIANGLE = K[np.tril_indices(4)]


def text(rows, separator="\t"):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("name", "content", "id_file", "header"),
    [
        ("k.rel", text(K), "k.rel.id", ""),
        ("k.rel", text(np.tril(K)), "k.rel.id", "#FID\tIID\n"),
        ("k.rel", text(K[i, : i + 1] for i in range(4)), "k.rel.id", "#FID\tIID\n"),
        ("k.rel.gz", gzip.compress(text(K).encode()), "k.rel.id", ""),
        ("k.rel.bin", K.astype("<f8").tobytes(), "k.rel.id", ""),
        ("k.grm.bin", TRIANGLE.astype("<f4").tobytes(), "k.grm.id", ""),
    ],
    ids=["square", "square0", "triangle", "gzip", "bin", "gcta"],
)
def test_plink_and_gcta(name, content, id_file, header, tmp_path):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (tmp_path / id_file).write_text(header + text((0, one) for one in IDS))
    found = sv.read_kinship(tmp_path / name)
    assert found.index.tolist() == found.columns.tolist() == IDS
    np.testing.assert_allclose(found, K, rtol=1e-6)


def test_gemma_has_no_ids_but_those_of_the_fam(tmp_path):
    (tmp_path / "k.cXX.txt").write_text(text(K))
    (tmp_path / "g.fam").write_text(text(((f, i, 0, 0, 1, -9) for f in "xy" for i in "12"), " "))
    assert sv.read_kinship(tmp_path / "k.cXX.txt").index.tolist() == [0, 1, 2, 3]
    found = sv.read_kinship(tmp_path / "k.cXX.txt", ids=tmp_path / "g.fam")
    assert found.index.tolist() == [("x", "1"), ("x", "2"), ("y", "1"), ("y", "2")]


@pytest.mark.parametrize("options", [{}, {"index_label": "id"}, {"index": False}, {"header": False}], ids=str)
def test_a_table_with_ids(options, tmp_path):
    table = pd.DataFrame(K, list("abcd"), list("abcd"))
    table.to_csv(tmp_path / "k.csv", **options)
    found = sv.read_kinship(tmp_path / "k.csv")
    pd.testing.assert_frame_equal(
        found, table, check_names=False, check_index_type=False, check_column_type=False
    )


@pytest.mark.parametrize(
    ("name", "content", "ids", "message"),
    [
        ("k.grm.bin", TRIANGLE.astype("<f4").tobytes()[:-4], IDS, "cut short"),
        ("k.grm.bin", TRIANGLE.astype("<f4").tobytes(), None, r"k\.grm\.id"),
        ("k.rel", text(K).encode(), IDS[:3], "3 IDs.*4 rows"),
        ("k.rel", text(K).encode(), ["a", "b", "b", "c"], "repeats the IDs .*'b'"),
        ("k.rel", text(K[:2]).encode(), None, "square"),
        ("k.rel", b"", None, "empty"),
        ("k.rel", None, None, "no such file|does not exist"),
    ],
    ids=range(7),
)
def test_a_broken_kinship_file(name, content, ids, message, tmp_path):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    if ids:
        (tmp_path / (name.removesuffix(".bin") + ".id")).write_text(text(("f", one) for one in ids))
    with pytest.raises((ValueError, OSError), match=message):
        sv.read_kinship(tmp_path / name)


def genotypes(chromosomes):
    found = sv.Genotypes.from_array(np.eye(3, 2), samples=["a_1", "b", "c"])
    found.markers["chromosome"] = chromosomes
    return found


@pytest.mark.parametrize(("chromosome", "expected"), [("2", [4, np.nan, np.nan]), ("chrX", [6, np.nan, 5])])
def test_the_chromosome_that_is_fitted(chromosome, expected, tmp_path):
    (tmp_path / "p.loco").write_text("FID_IID c_c a_1_a_1 z_z \n1 1 2 0 \n2 NA 4 0 \n23 5 6 0 \n")
    found = sv.read_loco(tmp_path / "p.loco", genotypes([chromosome] * 2))
    np.testing.assert_array_equal(found[["a_1", "b", "c"]], expected)


@pytest.mark.parametrize(
    ("content", "chromosomes", "message"),
    [
        ("FID_IID b_b\n1 0\n2 0\n", ["1", "2"], "one at a time"),
        ("FID_IID b_b\n1 0\n", ["3", "3"], "lacks chromosome 3"),
        ("FID_IID b_b c_c\n1 0\n", ["1", "1"], "cut short"),
        ("FID_IID b_b\n1 high\n", ["1", "1"], "text"),
        ("FID_IID q_q\n1 0\n", ["1", "1"], "no sample in common"),
        ("HDL /results/p_1.loco\n", ["1", "1"], "no .loco file"),
    ],
)
def test_a_loco_file_that_will_not_do(content, chromosomes, message, tmp_path):
    (tmp_path / "p.loco").write_text(content)
    with pytest.raises(ValueError, match=message):
        sv.read_loco(tmp_path / "p.loco", genotypes(chromosomes))
