import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

import sven_ppl as sv
from tests.genomes import calls, write_plink
from tests.shared import shared


@pytest.fixture
def bed(tmp_path):
    return write_plink(tmp_path / "set", calls(10, 6), iid=[f"{i:03}" for i in range(10)])


def test_the_sample_equals_plinks_own_reading():
    folder = shared("data/plink_sample")
    genotypes, raw = sv.read_plink(next(folder.glob("*.bed"))), pd.read_csv(folder / "sample.raw", sep=r"\s+")
    np.testing.assert_array_equal(genotypes.to_numpy(), raw.iloc[:, 6:])
    assert (genotypes.markers.index + "_" + genotypes.markers.allele).tolist() == raw.columns[6:].tolist()
    assert genotypes.samples.tolist() == raw.IID.astype(str).tolist()
    model = sv.SpikeSlab(genotypes, np.arange(120.0))
    assert f"Imputed marker means for {raw.iloc[:, 6:].isna().sum().sum()} missing calls." in model.notes


@pytest.mark.filterwarnings("ignore:Dropped")
def test_the_mice_give_the_dense_search_and_their_positions(mice):
    genotypes, phenotypes = mice
    dense = open_bed(shared("data/mice/mice.bed")).read(dtype="float64")
    dense = pd.DataFrame(dense, genotypes.samples, genotypes.markers.index)
    packed, plain = (
        sv.sven(sv.SpikeSlab(X, phenotypes["Biochem.HDL"], covariates=phenotypes.GENDER), steps=50)
        for X in (genotypes, dense)
    )
    assert packed.top_models(None).features.tolist() == plain.top_models(None).features.tolist()
    np.testing.assert_allclose(packed.pip, plain.pip, atol=1e-6)
    assert packed.markers.columns.tolist() == ["chromosome", "position", "allele", "other_allele", "pip"]
    assert len(genotypes.filter(drop_duplicates=True).removed["duplicate"]) == dense.T.duplicated().sum()


def test_filters_report_what_they_remove(tmp_path):
    X = calls(101, 30, missing=0.03)
    X[:, 4], X[:40, 7], X[:, 20] = np.arange(101) == 3, np.nan, X[:, 9]
    genotypes = sv.read_plink(
        write_plink(tmp_path / "set", X), min_maf=0.05, max_missing=0.2, drop_duplicates=True
    )
    assert [names.tolist() for names in genotypes.removed.values()] == [["rs7"], ["rs4"], ["rs20"]]
    np.testing.assert_array_equal(genotypes.to_numpy(), np.delete(X, [4, 7, 20], axis=1))
    assert "Removed 1 marker: duplicate." in sv.SpikeSlab(genotypes, np.arange(101.0)).notes


def test_subsets_in_any_order():
    X = calls(70, 9, missing=0.1)
    genotypes = sv.Genotypes.from_array(X, markers=list("abcdefghi"), samples=range(100, 170))
    part = genotypes.subset(samples=np.arange(69, 0, -2), markers=["h", "b", "c"])
    np.testing.assert_array_equal(part.to_numpy(), X[69:0:-2][:, [7, 1, 2]])
    y = np.random.default_rng(0).normal(size=35)
    with pytest.warns(sv.SvenWarning, match="Imputed"):
        dense = sv.SpikeSlab(part.to_numpy(), y, missing="mean")
    np.testing.assert_allclose(sv.exact(sv.SpikeSlab(part, y)).pip, sv.exact(dense).pip)
    with pytest.raises(ValueError, match="Unknown markers: 'z'"):
        genotypes.subset(markers=["z"])
    with pytest.raises(ValueError, match=r"holds 0\.5 in row 0"):
        sv.Genotypes.from_array(X + 0.5)


def test_unpacking_beyond_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("sven_ppl.io.genotypes.memory", lambda: 1000)
    with pytest.raises(ValueError, match=r"more than the memory.*subset"):
        sv.Genotypes.from_array(calls(20, 20)).to_numpy()


def test_phenotypes_are_joined_by_id_as_text(bed):
    genotypes = sv.read_plink(bed)
    y = pd.Series(np.arange(10.0) ** 2, genotypes.samples)
    with pytest.warns(
        sv.SvenWarning, match="8 samples in both, 2 with genotypes only, 1 with phenotypes only"
    ):
        joined = sv.SpikeSlab(genotypes, pd.concat([y[:8][::-1], pd.Series({"x": 1.0})]))
    expected = sv.SpikeSlab(genotypes.to_numpy()[:8], y.to_numpy()[:8])
    np.testing.assert_allclose(joined.log_posterior(["rs1"]), expected.log_posterior([1]))
    with pytest.raises(ValueError, match="no sample ID in common"):
        sv.SpikeSlab(genotypes, y.set_axis(range(1, 11)))
    with pytest.raises(ValueError, match="repeats the IDs '007'"):
        sv.SpikeSlab(genotypes, y.rename({"001": "007"}))
    with pytest.warns(sv.SvenWarning, match="by position"):
        sv.SpikeSlab(genotypes, y.reset_index(drop=True))


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".bed", lambda raw: raw[:-2], r"set.bed has 19 bytes.*6 markers.*10 samples.*need 21"),
        (".bed", lambda raw: b"abc" + raw[3:], r"set.bed \(21 bytes\) is not a PLINK"),
        (".bed", lambda raw: raw[:2] + b"\0" + raw[3:], "stores samples first"),
        (".bed", lambda raw: b"", "0 bytes"),
        (".bim", lambda raw: raw.split(b"\n", 1)[1], "the 5 markers of its .bim"),
        (".bim", lambda raw: raw.replace(b"\tG\n", b"\n", 1), "set.bim"),
        (".bim", lambda raw: b"", "set.bim"),
        (".bim", lambda raw: raw.replace(b"\t3\tA", b"\t3.500\tA"), "line 4: the position '3.500'"),
        (".fam", lambda raw: raw.replace(b"001", b"002"), "repeats the IDs"),
    ],
)
def test_damaged_files(bed, suffix, damage, message):
    path = bed.with_suffix(suffix)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        sv.read_plink(bed)


def test_random_damage_gives_a_value_error_or_a_reading(bed):
    rng, outcomes = np.random.default_rng(0), set()
    for suffix in [".bim", ".fam"] * 100:
        path = bed.with_suffix(suffix)
        raw = bytearray(original := path.read_bytes())
        for at in rng.integers(len(raw) - 3, size=2):
            raw[at : at + rng.integers(3)] = bytes(
                rng.choice(list(b'\t \n\r"\0\xff-.e9'), rng.integers(3)).tolist()
            )
        path.write_bytes(raw)
        try:
            outcomes.add(sv.read_plink(bed).shape[1])
        except ValueError as error:
            assert "set." in str(error)
            outcomes.add("refused")
        path.write_bytes(original)
    assert outcomes == {6, "refused"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_files_as_editors_save_them(bed, encoding):
    expected = sv.read_plink(bed)
    for suffix in (".bim", ".fam"):
        text = bed.with_suffix(suffix).read_text().replace("\t", "  ").replace("\n", " \r\n") + "\r\n"
        bed.with_suffix(suffix).write_bytes(text.encode(encoding))
    found = sv.read_plink(bed.with_suffix(""))
    assert found.markers.equals(expected.markers) and found.samples.equals(expected.samples)


def test_unnamed_markers_and_ids_that_repeat_across_families(tmp_path):
    names = {"sid": ["."] * 3, "iid": list("121212"), "fid": list("aabbcc")}
    with pytest.warns(sv.SvenWarning, match="repeated name"):
        genotypes = sv.read_plink(write_plink(tmp_path / "set", calls(6, 3), **names))
    assert genotypes.markers.index[1] == "1:1:A:G" and genotypes.samples[2] == ("b", "1")
    y = pd.Series(np.arange(6.0), genotypes.samples)
    np.testing.assert_array_equal(sv.SpikeSlab(genotypes, y[::-1]).dataset.response.y, y)
