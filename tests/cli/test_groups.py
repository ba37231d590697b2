"""--formula, --groups, --group-factors and --heredity, against the same model in Python."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from tests.groups.cases import GROUPS, clinic, features

TABLE = clinic().round(4)


def test_a_formula_fits_reports_and_predicts(cli):
    TABLE.assign(id=[f"p{i}" for i in range(120)]).drop(columns="age").to_csv("data.csv", index=False)
    TABLE[["age"]].assign(id=[f"p{i}" for i in range(120)]).to_csv("ages.csv", index=False)
    formula = "y~a*site+s(age)+(1|ward)"
    options = f"--pheno ages.csv --formula {formula} --covariates sex --heredity weak --out out --json"
    answer = cli("fit data.csv", options).json
    fit = sv.fit(sv.SpikeSlab.from_formula(formula, TABLE, covariates=["sex"], prior=sv.Heredity("weak")))
    assert answer["pip"] == pytest.approx(fit.pip.to_dict())
    assert answer["groups"]["site[east]"] == "site"
    assert 'alt="The effects of the leading features' in Path("out/report.html").read_text()
    columns = pd.read_csv("out/columns.csv", index_col="column")
    expected = fit.coef_intervals(features=["site"], given_included=True)["mean"]
    np.testing.assert_allclose(columns.loc[expected.index, "coef_if_included"], expected, rtol=1e-5)
    predicted = pd.read_csv(io.StringIO(cli("predict out data.csv --pheno ages.csv").out))
    np.testing.assert_allclose(predicted["mean"], fit.predict(TABLE)["mean"], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ("--target y --formula a+C(ward)", "y ~ a + C(ward)"),
        ("--formula Surv(time,died)~a+site", "Surv(time, died) ~ a + site"),
        ("--formula time~a+site --transform log", "log(time) ~ a + site"),
        ("--formula y~a+ward --categorical ward", "y ~ a + C(ward)"),
    ],
)
def test_options_beside_a_formula(cli, options, formula):
    TABLE.to_csv("data.csv", index=False)
    expected = sv.exact(sv.SpikeSlab.from_formula(formula, TABLE)).pip
    np.testing.assert_allclose(list(cli("fit data.csv --json --no-checks", options).pip.values()), expected)


@pytest.mark.parametrize(
    "text",
    [
        "feature,group\na,ab\nb,ab\nc,cde\nd,cde\ne,cde\nf,\n",
        "a ab\nb ab\nc cde\nd cde\ne cde\n",
        "gene\tsnp\r\nab\ta\r\nab\tb\r\ncde\tc\r\ncde\td\r\ncde\te\r\n",
    ],
)
def test_a_file_of_groups(fit, text):
    Path("groups.txt").write_bytes(text.encode())
    expected = sv.exact(sv.SpikeSlab(features(TABLE), TABLE["y"], groups=[GROUPS, "factors"])).pip
    found = fit(features(TABLE).assign(y=TABLE["y"]), "--groups groups.txt --group-factors").pip
    assert found == pytest.approx(expected.to_dict())


def test_genes_of_a_plink_set(cli, study):
    _, phenotypes = study
    phenotypes.to_csv("p.csv", index=False)
    Path("genes.txt").write_text("rs1 G1\nrs2 G1\nrs4 G2\nrs5 G2\nrs99 G2\n")
    outcome = cli("fit g.bed --pheno p.csv --target y --groups genes.txt --out out --json")
    assert outcome.json["map"] == ["G1"]
    assert "1 marker that the data lack: 'rs99'" in outcome.err
    assert pd.read_csv("out/columns.csv")[["column", "position"]][:2].to_numpy().tolist() == [
        ["rs1", 100],
        ["rs2", 200],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--formula y~open('made','w')", "a formula may not"),
        ("--formula y~a+agee", "nearest name is 'age'"),
        ("--formula y~a --target y", "Name the target once"),
        ("--formula y~a --group-factors", "a group already"),
        ("--formula ~a --targets y,time", "for one target"),
        ("--target y --heredity strong", "no feature with a parent"),
    ],
)
def test_refusals(cli, options, message):
    TABLE.to_csv("data.csv", index=False)
    assert message in cli("fit data.csv", options).error
    assert not Path("made").exists()


def test_a_list_of_groups_may_have_a_title_but_must_name_a_group(fit, table):
    Path("groups.csv").write_text("Our pathways,\n,\nfeature,group\na,first\nb,first\n")
    assert list(fit(table, "--groups groups.csv").pip) == ["first", "c", "d", "e"]
    Path("groups.csv").write_text("feature,group\na,\nb,\n")
    assert "Fill them in" in fit(table, "--groups groups.csv").error
