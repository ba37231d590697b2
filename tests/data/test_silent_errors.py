"""What would be wrong in silence: people of another family, codes for missing values, uncalled markers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sven_ppl as sv
from tests.genomes import calls, write_plink

X = calls(40, 6)
Y = 10 + X[:, 2] + np.random.default_rng(0).normal(size=40)
IDS = [f"s{i}" for i in range(40)]


def by_family(families, names=("FID", "IID")):
    return pd.Series(Y, pd.MultiIndex.from_arrays([families, IDS], names=names))[::-1]


def warnings_of(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return " ".join(str(one.message) for one in caught)


@pytest.fixture
def genotypes(tmp_path):
    return sv.read_plink(write_plink(tmp_path / "g", X, fid=["a"] * 40))


@pytest.mark.filterwarnings("ignore:Joined by ID")
@pytest.mark.parametrize("names", [("FID", "IID"), (None, None)])
def test_people_of_another_family_are_not_joined(genotypes, names):
    with pytest.warns(sv.SvenWarning, match="Did not join 10 samples.*'s30'.*'b'.*'a'"):
        model = sv.SpikeSlab(genotypes, by_family(["a"] * 30 + ["b"] * 10, names))
    assert model.log_posterior(["rs2"]) == pytest.approx(sv.SpikeSlab(X[:30], Y[:30]).log_posterior([2]))


def test_no_family_in_common(genotypes):
    with pytest.raises(ValueError, match="other family IDs"):
        sv.SpikeSlab(genotypes, by_family(["b"] * 40))
    assert sv.SpikeSlab(genotypes, by_family(["b"] * 40, ("cohort", "id"))).n == 40


@pytest.mark.parametrize("placeholder", [[0] * 40, IDS])
def test_placeholders_for_families_on_either_side(genotypes, placeholder, tmp_path):
    other = sv.read_plink(write_plink(tmp_path / "h", X, fid=list(map(str, placeholder))))
    for model in (
        sv.SpikeSlab(genotypes, by_family(placeholder)),
        sv.SpikeSlab(other, by_family(["a"] * 40)),
    ):
        assert_allclose(model.dataset.y, Y)
        assert "placeholders" in " ".join(model.notes)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_families_take_part_in_the_join_of_a_kinship(genotypes):
    ids = by_family(["a"] * 30 + ["b"] * 10).index
    kinship = pd.DataFrame(np.kron(np.eye(10), np.ones((4, 4))), ids, ids)
    with pytest.warns(sv.SvenWarning, match="Did not join 10"):
        assert sv.SpikeSlab(genotypes, Y, random=sv.Kernel(kinship)).n == 30


def test_names_that_plink_has_pasted():
    genotypes = sv.Genotypes.from_array(X, samples=[f"a_b_{one}" for one in IDS])
    assert_allclose(sv.SpikeSlab(genotypes, by_family(["a_b"] * 40)).dataset.y, Y)


def test_row_numbers_that_meet_numbered_samples():
    genotypes = sv.Genotypes.from_array(X, samples=range(1, 41))
    assert "row numbers" in warnings_of(lambda: sv.SpikeSlab(genotypes, pd.Series(Y)[5:]))
    assert "row numbers" not in warnings_of(
        lambda: sv.SpikeSlab(genotypes, pd.Series(Y).rename_axis("IID")[5:])
    )


@pytest.mark.parametrize("code", [-9, -99, -999, -9999, -127, 9999])
def test_a_far_code_is_named_wherever_it_is(code):
    coded = np.where(np.arange(40) < 3, code, Y)
    frame = pd.DataFrame(X).add_prefix("m").assign(age=coded)
    assert f"{code} repeats in y" in warnings_of(lambda: sv.SpikeSlab(X, coded))
    assert f"{code} repeats in X ('age')" in warnings_of(lambda: sv.SpikeSlab(frame, Y))
    assert f"{code} repeats in covariates" in warnings_of(lambda: sv.SpikeSlab(frame, Y, covariates=["age"]))
    posterior = sv.exact(sv.SpikeSlab(frame.assign(age=Y**2), Y))
    assert f"{code} repeats in X_new ('age')" in warnings_of(lambda: posterior.predict(frame, interval=None))


def test_a_code_in_one_of_very_many_columns():
    wide = calls(40, 5000).astype(np.int8)
    wide[:2, 3333] = -127
    assert "-127 repeats in X (3333)" in warnings_of(lambda: sv.SpikeSlab(wide, Y))


@pytest.mark.parametrize(
    "y", [np.append(Y[1:], -9), np.arange(40) // 2 - 9.0, 100 * (np.arange(40) // 2) + 8099]
)
def test_values_that_only_equal_a_code(y):
    assert not warnings_of(lambda: sv.SpikeSlab(X, y))


@pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
@pytest.mark.parametrize("kind", ["int8", "frame", "words", "sparse", "file"])
def test_declared_codes_are_gaps_in_a_fit_and_in_new_rows(kind, tmp_path):
    gaps = np.where(np.eye(40, 6), np.nan, X)
    coded = np.nan_to_num(gaps, nan=-127)
    np.save(tmp_path / "x.npy", coded)
    stored = {
        "int8": coded.astype(np.int8),
        "frame": pd.DataFrame(coded),
        "words": pd.DataFrame(gaps).astype(object).fillna("lost"),
        "sparse": sparse.csr_array(coded),
        "file": tmp_path / "x.npy",
    }[kind]
    y = np.append(Y[:-1], -999)
    sv.exact(sv.SpikeSlab(stored, y, na_values=[-127, "-999", "lost"], missing="mean")).save(
        tmp_path / "fit.nc"
    )
    found = sv.load(tmp_path / "fit.nc")
    expected = sv.exact(sv.SpikeSlab(gaps[:-1], Y[:-1], missing="mean"))
    assert_allclose(found.pip, expected.pip, atol=1e-10)
    assert_allclose(found.predict(stored), expected.predict(gaps), atol=1e-8)


def test_codes_in_a_table(tmp_path):
    (tmp_path / "t.csv").write_text("id,a,b\n9999,9999,lost\n2,1.5,lost\n3,2.5,4\n")
    table = sv.read_table(tmp_path / "t.csv", text_columns=["id"], na_values=[9999, "lost"])
    assert table["id"].tolist() == ["9999", "2", "3"]
    assert_allclose(table[["a", "b"]].to_numpy(float), [[np.nan, np.nan], [1.5, np.nan], [2.5, 4]])


@pytest.mark.parametrize(
    "spell", ["{:.1f}%".format, "${:,.2f}".format, lambda value: f"{value:.1f}".replace(".", ",")]
)
def test_text_that_spells_numbers(spell):
    values = 100 * Y.round(3)
    frame = pd.DataFrame({"share": list(map(spell, values)), "few": ["5%", "10%"] * 20})
    posterior = sv.exact(sv.SpikeSlab(frame, Y + X[:, 0]))
    expected = sv.exact(sv.SpikeSlab(frame.assign(share=values), Y + X[:, 0]))
    assert posterior.pip.index.tolist() == ["share", "few[5%]"]
    assert_allclose(posterior.predict(frame[:3]), expected.predict(frame.assign(share=values)[:3]))
    frame.loc[7, "share"] = "unknown"
    with pytest.raises(ValueError, match="row 7 has 'unknown'"):
        sv.SpikeSlab(frame, Y)


def test_prediction_names_the_markers_that_are_mostly_uncalled(genotypes):
    posterior = sv.exact(sv.SpikeSlab(genotypes, Y))
    new = X.copy()
    new[:30, [0, 2]] = new[:10, 1] = np.nan
    new = sv.Genotypes.from_array(new, markers=genotypes.markers.index)
    for predict in (posterior.predict, posterior.predictive_draws):
        with pytest.warns(sv.SvenWarning, match=r"2 markers of the fit: 'rs2', 'rs0'\."):
            predict(new)


@pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
def test_markers_that_either_side_had_to_rename(genotypes, tmp_path):
    names = genotypes.markers.index.tolist()
    repeated = write_plink(tmp_path / "new", X[:, [0, 1, 2, 3, 4, 5, 0]], sid=[*names, "rs2"])
    unnamed = write_plink(tmp_path / "unnamed", X, sid=["."] * 6, bp_position=[1, 2, 3, 4, 4, 5])
    posterior = sv.exact(sv.SpikeSlab(genotypes, Y))
    assert_allclose(posterior.predict(repeated), posterior.predict(genotypes))
    assert sv.read_plink(unnamed).markers.index[3:5].tolist() == ["1:4:A:G", "1:4:A:G:2"]
    assert_allclose(sv.exact(sv.SpikeSlab(unnamed, Y)).predict(unnamed), posterior.predict(genotypes))
