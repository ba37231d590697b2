"""PLINK sets and tables of features, with their phenotypes in another file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from tests.shared import shared

FIT = "fit g.bed --pheno p.csv --target y --covariates sex --method exact --json"


def expected(calls, pheno):
    X = pd.DataFrame(calls).add_prefix("rs").loc[pheno.index]
    return pytest.approx(sv.exact(sv.SpikeSlab(X, pheno["y"], covariates=pheno[["sex"]])).pip.to_dict())


def test_shuffled_extra_and_missing_samples(cli, study):
    calls, pheno = study
    saved = pd.concat([pheno[3:], pheno[:2].assign(mouse=["7", "x"])]).sample(frac=1, random_state=0)
    saved.to_csv("p.csv", index=False)
    outcome = cli(FIT)
    assert outcome.pip == expected(calls, pheno[3:])
    assert outcome.err.count("47 samples in both, 3 with genotypes only, 2 with phenotypes only") == 1


def test_na_and_minus_nine(cli, study):
    calls, pheno = study
    pheno.loc[:2, "y"] = [-9, -9, np.nan]
    pheno.assign(unused=["NA", "u"] * 25, other=-9).to_csv("p.csv", index=False, na_rep="NA")
    outcome = cli(FIT)
    assert outcome.pip == expected(calls, pheno[3:])
    assert "2 rows of 'y'" in outcome.err and "unused" not in outcome.err and "other" not in outcome.err
    assert cli(FIT, "--keep-minus-nine").pip == expected(calls, pheno.dropna())


def test_no_overlap_and_repeated_ids(cli, study):
    _, pheno = study
    pheno.assign(mouse=range(50)).to_csv("p.csv", index=False)
    assert "no sample ID in common" in cli(FIT).error
    pd.concat([pheno, pheno[7:8]]).to_csv("p.csv", index=False)
    assert "repeats the IDs '007'" in cli(FIT).error


def test_individuals_that_repeat_across_families(cli, study, plink):
    calls, pheno = study
    families, ids = [f"F{i // 2}" for i in range(50)], ["1", "2"] * 25
    plink("g", calls, ids, families=families)
    pheno.assign(FID=families, IID=ids)[["FID", "IID", "sex", "y"]][::-1].to_csv(
        "p.csv", index=False, sep=" "
    )
    assert cli(FIT).pip == expected(calls, pheno)


def test_the_fam_file_as_phenotypes(cli, study):
    assert "--target phenotype" in cli("fit g --target y").error
    assert cli("fit g --pheno g.fam --target phenotype --method exact --json").json["n"] == 50


def test_filters_and_missing_calls_are_counted(cli, study, plink):
    calls, pheno = study
    calls[:, 0], calls[:, 7], calls[:20, 1], calls[0, 3] = np.arange(50) == 0, calls[:, 6], np.nan, np.nan
    plink("g", calls, pheno["mouse"].tolist())
    pheno.to_csv("p.csv", index=False)
    outcome = cli(FIT, "--min-maf 0.05 --max-missing 0.1 --drop-duplicates --exclude rs5")
    assert list(outcome.pip) == ["rs2", "rs3", "rs4", "rs6"]
    assert outcome.err.count("Removed 1 marker") == 3 and "1 missing call" in outcome.err
    assert "no PLINK set" in cli("fit p.csv --target y --min-maf 0").error


@pytest.mark.parametrize(
    "damage", [lambda bed: bed[:-1], lambda bed: b"xyz" + bed[3:], lambda bed: bed + bed[3:16]]
)
def test_a_damaged_bed(cli, study, damage):
    study[1].to_csv("p.csv", index=False)
    Path("g.bed").write_bytes(damage(Path("g.bed").read_bytes()))
    assert "g.bed" in cli(FIT).error and f"{Path('g.bed').stat().st_size} bytes" in cli(FIT).error


@pytest.mark.parametrize("name", ["mouse", "ID", ""])
def test_a_table_of_features_is_joined_by_id_not_position(cli, study, name):
    calls, pheno = study
    features = pd.DataFrame(calls, pd.Index(pheno["mouse"], name=name)).add_prefix("rs")
    features.assign(sex=pheno["sex"].to_numpy()).to_csv("x.csv")
    pheno[["y", "mouse"]][:4:-1].to_csv("p.csv", index=False)
    outcome = cli(FIT.replace("g.bed", "x.csv"))
    assert outcome.pip == expected(calls, pheno[5:]) and "45 rows in both, 5 only in x.csv" in outcome.err


def test_the_mice(cli):
    mice = shared("data/mice")
    options = (
        "--target Biochem.HDL --covariates GENDER --method sven --temperatures 1 --steps 20 --json --out out"
    )
    found = cli("fit", mice / "mice.bed", "--pheno", mice / "phenotypes.csv", options).json
    assert found["n"] == 1594 and "rs13476237_A" in found["map"] and Path("out/manhattan.png").exists()
    assert pd.read_csv("out/inclusion.csv").set_index("feature").loc["rs13476237_A", "chromosome"] == "1"
