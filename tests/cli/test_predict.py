import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv


def rows(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), index_col=0, converters={0: str})


@pytest.fixture
def trained(cli, table):
    """fit.nc, with a covariate and a text column whose levels can all look like numbers."""
    table = table.assign(dose=["01", "02", "none", "high", "low"] * 12)
    posterior = sv.exact(
        sv.SpikeSlab(table.drop(columns="y").astype({"dose": "category"}), table["y"], covariates="e")
    )
    posterior.save("fit.nc")
    return table, posterior


def test_columns_are_found_by_name_and_ids_are_kept(cli, trained):
    table, posterior = trained
    new = table.iloc[[1, 0, 5], ::-1].assign(extra="x", id=["007", "008", "=A1"])
    new.rename(columns=str.upper).to_csv("new.csv", index=False)
    found = rows(cli("predict fit.nc new.csv"))
    assert found.index.tolist() == ["007", "008", "'=A1"]
    assert found.to_numpy() == pytest.approx(posterior.predict(new).to_numpy())


def test_one_row_in_json(cli, trained):
    table, posterior = trained
    table[2:3].to_csv("new.csv", index=False)
    found = cli("predict . new.csv --json --interval exact --level 0.5 --model map --no-noise").json
    expected = posterior.predict(table[2:3], interval="exact", level=0.5, model="map", noise=False)
    assert (found["id"], found["n"], found["level"]) == (["1"], 1, 0.5)
    assert [found[name][0] for name in expected] == pytest.approx(expected.iloc[0].tolist())


def test_a_leading_text_column_names_even_two_rows(cli, trained):
    trained[0][:2].set_axis(pd.Index(["Ré", "Bo"], name="who")).to_csv("new.csv")
    assert rows(cli("predict fit.nc new.csv")).index.tolist() == ["Ré", "Bo"]


def test_what_new_rows_lack_is_named(cli, trained):
    table, _ = trained
    for new, named in [
        (table.drop(columns="a"), "'a'"),
        (table.drop(columns="e"), "'e'"),
        (table.assign(dose="03"), "'03'"),
        (table.assign(dose="NA"), "--missing mean"),
    ]:
        new.to_csv("new.csv", index=False)
        assert named in cli("predict fit.nc new.csv").error
    assert len(rows(cli("predict fit.nc new.csv --missing mean"))) == 60
    assert "--draws" in cli("predict fit.nc new.csv --draws 5").error


def test_the_saved_coefficients_give_the_predictions(cli, fit, table):
    assert fit(table, "--covariates e --out out").status == 0
    coef = pd.read_csv("out/coefficients.csv", index_col="term")["average"]
    expected = table.assign(**{"(intercept)": 1})[coef.index] @ coef
    found = rows(cli("predict out data.csv --interval none"))
    assert list(found) == ["mean"] and found["mean"].tolist() == pytest.approx(expected.tolist())


def test_writing_a_file_spares_the_inputs_and_an_earlier_file(cli, trained):
    trained[0].assign(n=4.0).to_csv("new.csv", index=False)
    assert cli("predict fit.nc new.csv --out p.json --weights n").status == 0
    earlier = Path("p.json").read_text()
    assert json.loads(earlier)["sd"][0] < 0.8 * rows(cli("predict fit.nc new.csv"))["sd"].iloc[0]
    assert cli("predict fit.nc absent.csv --out p.json").error and Path("p.json").read_text() == earlier
    assert all(
        "is an input" in cli("predict fit.nc new.csv --out", name).error for name in ("new.csv", "fit.nc")
    )
    assert sorted(path.name for path in Path().iterdir()) == ["fit.nc", "new.csv", "p.json"]


def test_a_damaged_fit(cli, trained):
    trained[0].to_csv("new.csv", index=False)
    Path("cut.nc").write_bytes(Path("fit.nc").read_bytes()[:5000])
    assert all(name in cli("predict", name, "new.csv").error for name in ("cut.nc", "new.csv", "absent.nc"))


def test_an_unconverged_fit_warns_again(cli, table):
    with pytest.warns(sv.SvenWarning):
        sv.metropolis(sv.SpikeSlab(table[list("abc")], table["y"]), steps=20).save("fit.nc")
    table.to_csv("new.csv", index=False)
    assert "converged" in cli("predict fit.nc new.csv").err


def test_plink_with_covariates_and_swapped_alleles(cli, study, plink):
    calls, pheno = study
    indexed = pheno.set_index("mouse")
    posterior = sv.exact(sv.SpikeSlab(sv.read_plink("g"), indexed["y"], covariates=indexed[["sex"]]))
    posterior.save("fit.nc")
    expected = posterior.predict(sv.read_plink("g"), covariates=indexed[["sex"]])[2:]
    pheno[["mouse", "sex"]][:1:-1].to_csv("p.csv", index=False)
    plink("new", 2 - calls, pheno["mouse"].tolist(), ["G A"] * 8)
    outcome = cli("predict fit.nc new.bed --pheno p.csv")
    assert rows(outcome).index.tolist() == expected.index.tolist() and "2 only in new.bed" in outcome.err
    assert rows(outcome).to_numpy() == pytest.approx(expected.to_numpy())
    assert "--pheno" in cli("predict fit.nc new.bed").error
    plink("new", calls, pheno["mouse"].tolist(), ["C T"] * 8)
    assert "alleles" in cli("predict fit.nc new.bed --pheno p.csv").error


def test_an_array_with_covariates(cli, table):
    X = table[list("abcd")].to_numpy()
    posterior = sv.exact(sv.SpikeSlab(X, table["y"], covariates=table[["e"]]))
    posterior.save("fit.nc")
    np.save("x.npy", X)
    table[["e"]].to_csv("p.csv", index=False)
    found = rows(cli("predict fit.nc x.npy --pheno p.csv"))
    assert found.to_numpy() == pytest.approx(posterior.predict(X, covariates=table[["e"]]).to_numpy())
