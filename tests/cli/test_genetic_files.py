"""Geneticists' files on the command line. Each gives the result of the clean files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.io.writers import write

FIT = "--target y --method exact --json"


@pytest.fixture
def files(cli, study, plink):
    """g.bed with real families, p.txt, and the result for those."""
    calls, table = study
    plink("g", calls, table["mouse"].tolist(), families=["a"] * 50)
    table = table.rename(columns={"mouse": "IID"}).assign(FID="a", age=np.arange(50) % 17)[
        ["FID", "IID", "y", "age"]
    ]
    table.to_csv("p.txt", sep="\t", index=False)
    return calls, table, cli("fit g.bed --pheno p.txt", FIT).pip


def assert_same(found, expected):
    np.testing.assert_allclose(list(found.values()), list(expected.values()), atol=1e-9)


@pytest.mark.parametrize("data", ["g.bed", "table.csv"])
@pytest.mark.parametrize("header", [True, False])
def test_families_take_part_in_the_join(cli, files, data, header):
    calls, table, _ = files
    pd.concat([table[["FID", "IID"]], pd.DataFrame(calls).add_prefix("m")], axis=1).to_csv(
        "table.csv", index=False
    )
    table[:40].to_csv("p.txt", sep=" ", index=False)
    expected = cli("fit", data, "--pheno p.txt", FIT).pip
    pd.concat([table[:40], table[30:].assign(FID="b", y=0.5)]).to_csv(
        "p.txt", sep=" ", index=False, header=header
    )
    found = cli("fit", data, "--pheno p.txt", FIT.replace(" y ", " y " if header else " PHENO1 "))
    assert found.json["n"] == 40 and "Did not join 10 samples" in found.err
    assert_same(found.pip, expected)


def test_a_placeholder_family_still_joins(cli, files):
    _, table, expected = files
    table.assign(FID=0).to_csv("p.txt", sep="\t", index=False)
    found = cli("fit g.bed --pheno p.txt", FIT)
    assert_same(found.pip, expected)
    assert "placeholders" in found.err


@pytest.mark.parametrize(("label", "theirs"), [(None, "animal"), ("X", "animal"), (None, "tag")])
def test_row_numbers_are_no_ids_beside_a_better_column(cli, files, label, theirs):
    calls, table, expected = files
    animals = np.arange(5001, 5051)
    pd.DataFrame(calls).add_prefix("m").assign(animal=animals).to_csv("x.csv", index_label=label)
    pd.DataFrame({theirs: animals, "y": table["y"]})[::-1].reset_index(drop=True).to_csv(
        "p.csv", index_label=label
    )
    assert_same(cli("fit x.csv --pheno p.csv", FIT).pip, expected)


def test_row_numbers_in_doubt(cli, files, plink):
    calls, table, _ = files
    plink("g", calls, [str(i) for i in range(50)])
    pd.DataFrame({"y": table["y"], "tag": np.arange(5001, 5051)}).to_csv("p.csv")
    assert "--id" in cli("fit g.bed --pheno p.csv", FIT).error
    pd.DataFrame(calls).add_prefix("m").to_csv("x.csv")
    table[["y"]].to_csv("p.csv")
    assert "Warning: x.csv has no IDs but its row numbers" in cli("fit x.csv --pheno p.csv", FIT).err


def test_codes_are_named_and_can_be_declared(cli, files):
    _, table, _ = files
    table[4:].to_csv("p.txt", sep="\t", index=False)
    expected = cli("fit g.bed --pheno p.txt", FIT).pip
    table.assign(y=[-999, -999, -99, -99, *table["y"][4:]]).to_csv("p.txt", sep="\t", index=False)
    for transform in ("", "--transform rank-normal"):
        assert "--na-values -999" in cli("fit g.bed --pheno p.txt", FIT, transform).err
    assert_same(cli("fit g.bed --pheno p.txt --na-values -99,-999", FIT).pip, expected)


@pytest.mark.parametrize(
    ("name", "column", "values", "used"),
    [
        ("p.psam", "status", "0 1 2 1 2", 40),
        ("p.psam", "status", "0 1 0 1 1", 50),
        ("p.txt", "status", "0 1 2 1 2", 50),
        ("p.txt", "SEX", "0 1 2 1 2", 40),
        ("p.txt", "SEX", "0 1 0 1 1", 50),
        ("p.txt", "status", "NONE ill well ill well", 40),
    ],
)
def test_plinks_own_codes(cli, files, name, column, values, used):
    _, table, _ = files
    table.assign(**{column: values.split() * 10}).rename(columns={"FID": "#FID"}).to_csv(
        name, sep="\t", index=False
    )
    assert cli(f"fit g.bed --pheno {name} --target {column} --method exact --json").json["n"] == used


def test_the_phenotypes_of_a_fam(cli, files):
    _, table, expected = files
    lines = (
        f"a {one} 0 0 {i % 3} {i % 3} {y}\n"
        for i, (one, y) in enumerate(zip(table["IID"], table["y"], strict=True))
    )
    Path("g.fam").write_text("".join(lines))
    assert_same(cli("fit g.bed --target PHENO2 --method exact --json").pip, expected)
    assert cli("fit g.bed --pheno g.fam --target phenotype --method exact --json").json["n"] == 33


@pytest.mark.parametrize(
    "layout",
    [
        ("ID_1 ID_2 missing y\n0 0 0 P\n", "a {} 0 {}\n"),
        ("ID y\n0 P\n", "{} {}\n"),
        ("FID\tIID\ty\n", "a {}\t{}\n"),
        ("##a remark\n#IID y\n", "{}  \t{}\n"),
    ],
)
def test_other_layouts_of_phenotypes(cli, files, layout):
    _, table, expected = files
    header, line = layout
    Path("p.txt").write_text(header + "".join(map(line.format, table["IID"], table["y"])))
    assert_same(cli("fit g.bed --pheno p.txt", FIT).pip, expected)


def test_covariates_in_files_of_their_own(cli, files):
    _, table, _ = files
    table.assign(pc=np.sin(np.arange(50)))[:45].to_csv("all.txt", sep="\t", index=False)
    expected = cli("fit g.bed --pheno all.txt --covariates age,pc --out one", FIT)
    table[["FID", "IID", "age"]][:45][::-1].to_csv("age.txt", sep=" ", index=False)
    table[["IID"]].assign(pc=np.sin(np.arange(50))).to_csv("pc.csv", index=False)
    found = cli("fit g.bed --pheno p.txt --covar age.txt --covar pc.csv", FIT)
    assert (
        list(found.json["covariate_coef"]) == ["age", "pc"]
        and "Dropped 5 samples that age.txt lacks" in found.err
    )
    assert_same(found.pip, expected.pip)
    assert list(
        cli("fit g.bed --pheno p.txt --covar all.txt --covariates pc", FIT).json["covariate_coef"]
    ) == ["pc"]
    assert list(cli("fit g.bed --covar all.txt", FIT).json["covariate_coef"]) == ["age", "pc"]
    predicted = cli("predict one g.bed --covar age.txt --covar pc.csv --json").json
    assert predicted == cli("predict one g.bed --pheno all.txt --json").json


def test_an_option_that_is_given_twice(cli, files):
    _, table, expected = files
    table[["IID", "age"]].to_csv("age.csv", index=False)
    assert_same(cli("fit g.bed --pheno p.txt --pheno age.csv", FIT).pip, expected)
    found = cli("fit g.bed --pheno p.txt --target age", FIT)
    assert "Warning: --target was given twice" in found.err and "age does not" in found.err


@pytest.mark.parametrize("name", ["g.raw", "export.txt"])
def test_only_the_markers_of_a_raw_file_are_features(cli, files, plink, name):
    calls, table, _ = files
    calls[:3, 1] = np.nan
    plink("g", calls, table["IID"].tolist())
    head = table[["FID", "IID"]].assign(PAT=0, MAT=0, SEX=[1, 2] * 25, PHENOTYPE=table["y"])
    markers = pd.DataFrame(calls, columns=[f"rs{j}_A" for j in range(8)])
    pd.concat([head, markers], axis=1).to_csv(name, sep=" ", index=False, na_rep="NA")
    found = cli("fit", name, "--pheno p.txt --out results", FIT)
    assert list(found.pip) == list(markers)
    assert_same(found.pip, cli("fit g.bed --pheno p.txt", FIT).pip)
    assert len(cli("predict results", name, "--json").json["mean"]) == 50
    own = cli("fit", name, "--target PHENOTYPE --covariates SEX,rs0_A --method exact --json").json
    assert list(own["covariate_coef"]) == ["SEX", "rs0_A"] and own["p"] == 7


def test_a_table_that_is_called_raw(cli, table):
    table.to_csv("t.raw", index=False)
    assert list(cli("fit t.raw", FIT).pip) == list("abcde")


@pytest.mark.parametrize("kind", ["pgen", "bcf", "bgen"])
def test_split_files_with_choices(cli, files, kind, tmp_path):
    calls, table, expected = files
    ids = table["IID"].tolist()
    paths = [write(kind, tmp_path / f"chr{j}", calls[:, j : j + 3], first=j, ids=ids).name for j in (0, 3, 6)]
    assert_same(cli("fit", *paths, "--pheno p.txt --out results", FIT).pip, expected)
    assert (
        cli("predict results", f"chr*.{kind} --json").json["mean"]
        == cli("predict results g.bed --json").json["mean"]
    )
    assert Path("results/effects.score").read_text().startswith("ID\tA1\tBETA\n")
    Path("names").write_text("rs1\nrs2\nrs3\nrs7\n")
    Path("keep").write_text("\n".join(ids[:30]))
    choices = "--chr 1,2 --region 1:250-900 --region 2:1-900 --extract names --keep-samples keep"
    chosen = cli(f"fit chr*.{kind} --pheno p.txt", choices, FIT).json
    assert list(chosen["pip"]) == ["rs2", "rs3"] and chosen["n"] == 30


@pytest.mark.parametrize(
    "notes", [{"About": ["A trial", "See the next sheet"]}, {"Column": ["y", "a"], "Digits": [3, 3]}]
)
def test_data_behind_a_sheet_of_notes(cli, table, notes):
    with pd.ExcelWriter("t.xlsx") as book:
        pd.DataFrame(notes).to_excel(book, sheet_name="Notes", index=False)
        table.to_excel(book, sheet_name="Plots", index=False)
    found = cli("fit t.xlsx", FIT)
    assert list(found.pip) == list("abcde") and "Read sheet 'Plots'" in found.err
