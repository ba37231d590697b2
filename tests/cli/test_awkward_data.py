"""Awkward tables give the right result, or one message that names the cause."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from tests.io.tables.savings import SAVINGS, save_as
from tests.shared import reference, shared


def same(pip, expected):
    return pip == pytest.approx(dict(expected), abs=1e-6)


@pytest.mark.parametrize("name", SAVINGS)
def test_bodyfat_saved_in_any_way_gives_the_clean_probabilities(cli, tmp_path, name):
    source = shared("data/bodyfat.csv")
    clean = pd.read_csv(source)
    expected = sv.exact(sv.SpikeSlab(clean.drop(columns="Bodyfat"), clean["Bodyfat"])).pip
    assert same(
        cli("fit", save_as(name, source, tmp_path), "--target Bodyfat --method exact --json").pip, expected
    )


def test_wheat_gives_the_known_best_model(cli):
    assert reference("wheat_log_posterior")
    found = cli("fit", shared("data/wheat.csv.gz"), "--target yield --method sven --json").json
    assert set(found["map"]) == {"wPt.2185", "wPt.3697", "c.344809"}
    assert found["log_posterior"] == pytest.approx(26.1719, abs=1e-4)


def test_the_readers_guesses_can_be_overridden(cli, fit, table):
    expected = fit(table).pip
    table.rename(columns={"a": "ř"}).to_csv("cz.csv", index=False, sep="!", decimal=",", encoding="cp1250")
    found = cli("fit cz.csv --target y --method exact --json --encoding cp1250 --separator ! --decimal ,").pip
    assert same({"a": found.pop("ř"), **found}, expected)
    with pd.ExcelWriter("book.xlsx") as book:
        table[:9].to_excel(book, sheet_name="pilot", index=False)
        table.to_excel(book, sheet_name="main", index=False)
    assert same(cli("fit book.xlsx --target y --method exact --json --sheet main").pip, expected)


def test_a_constant_column_is_named_once_and_changes_nothing(fit, table):
    table.loc[0, "y"] = np.nan
    outcome = fit(table.assign(k=[5] + [1] * 59))
    assert same(outcome.pip, {**fit(table).pip, "k": 0})
    assert outcome.err.count("'k'") == outcome.err.count("Dropped 1 row where the target is missing") == 1
    assert ".py" not in outcome.err and (outcome.json["n"], outcome.json["p"]) == (59, 5)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_units_do_not_matter(fit, table, factor):
    changed = table.assign(a=table["a"] * factor, y=table["y"] * factor, c=table["c"] + 1e9)
    assert same(fit(changed).pip, fit(table).pip)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "bool", "float32"])
@pytest.mark.parametrize("order", "CF")
def test_arrays_of_any_dtype_and_order(cli, fit, table, dtype, order):
    binary = (table[list("abcde")] > 0).astype(int)
    np.save("x.npy", np.asarray(binary, dtype, order=order))
    table[["y"]].to_csv("y.csv", index=False)
    found = cli("fit x.npy --pheno y.csv --target y --method exact --json").json
    assert list(found["pip"].values()) == pytest.approx(list(fit(binary.assign(y=table["y"])).pip.values()))
    assert "0" in found["map"]


def test_a_zarr_array_needs_a_row_of_pheno_for_each_of_its_own(cli, table):
    pytest.importorskip("zarr").save_array("x.zarr", table[list("abcde")].to_numpy())
    table[["y"]].to_csv("y.csv", index=False)
    table[["y"]][1:].to_csv("short.csv", index=False)
    assert cli("fit x.zarr --pheno y.csv --target y --method exact --json").pip["0"] > 0.99
    assert "59 rows" in cli("fit x.zarr --pheno short.csv --target y").error
    assert "--pheno" in cli("fit x.zarr --target y").error


@pytest.mark.parametrize("method", ["exact", "auto"])
def test_copies_share_their_probability_and_a_credible_set(fit, table, method):
    found = fit(table.assign(twin=table["a"], minus=-table["a"]), f"--method {method}").json
    assert [found["pip"]["twin"], found["pip"]["minus"]] == pytest.approx([found["pip"]["a"]] * 2, abs=1e-6)
    assert ["a", "twin", "minus"] in [group["features"] for group in found["credible_sets"]]


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_a_gap_names_its_cell_and_the_ways_out(fit, table, gap):
    holed = table.copy()
    holed.loc[2, "b"] = gap
    error = fit(holed).error
    assert "column 'b', row 3" in error and "--missing mean" in error and "missing=" not in error
    assert same(fit(holed, "--missing drop").pip, fit(table.drop(index=2)).pip)
    table.loc[2, "b"] = table["b"].drop(index=2).mean()
    assert same(fit(holed, "--missing mean").pip, fit(table).pip)


def test_degenerate_targets(fit, table):
    assert "constant" in fit(table.assign(y=3)).error
    assert fit(table.assign(y=table["b"]), "--g 1e6").json["map"] == ["b"]
    assert fit(table.assign(y=table.eval("a + b - d")), "--precision 1e-6").json["map"] == ["a", "b", "d"]


def test_tiny_wide_and_pure_noise_tables(fit, table):
    assert fit(table[["a", "y"]]).json["map"] == fit(table[["a", "b", "y"]]).json["map"] == ["a"]
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 1000))).add_prefix("x")
    assert fit(wide.assign(y=table["y"]), "--method sven").json["p"] == 1000
    noise = fit(table[["b", "d", "e", "y"]], "--w 0.01").json
    assert noise["map"] == [] and noise["log_posterior"] == 0


def test_too_few_rows_or_columns(fit, table):
    assert "rows" in fit(table[:2], "--covariates a,b").error
    assert "No column is left" in fit(table[["y"]]).error


def test_saturation_names_the_flag(fit, table):
    said = fit(table, "--max-size 1").err
    assert "saturated" in said and "--max-size 1" in said and "max_size" not in said


def test_collinear_covariates_count_as_their_span(fit, table):
    more = table.assign(sum=table["d"] + table["e"], inside=2 * table["d"])
    found = fit(more, "--covariates d,e --covariates sum --precision 1 --w 0.3").pip
    assert found.pop("inside") == pytest.approx(0.3)
    assert same(found, fit(table, "--covariates D,E --precision 1 --w 0.3").pip)


def test_text_columns(fit, table):
    site, names = ["north", "south", "west"] * 20, [f"P{i}" for i in range(60)]
    outcome = fit(table.assign(site=site, who=names, initials=[f"x{i}" for i in range(60)]))
    assert list(outcome.pip) == [*"abcde", "site[south]", "site[west]"]
    assert "'who'" in outcome.err and "Left out 'initials'" in outcome.err
    stray = table.astype({"b": object})
    stray.loc[4, "b"] = "lost"
    assert all(part in fit(stray).error for part in ("'b'", "row 5", "'lost'"))
    assert list(fit(stray, "--exclude b").pip) == list("acde")


def test_numbers_can_be_ids_or_categories(fit, table):
    assert list(fit(table.assign(ID=range(60))).pip) == list("abcde")
    assert list(fit(table.assign(ear=range(60)), "--id ear").pip) == list("abcde")
    found = fit(
        table.assign(batch=[1, 2, 3] * 20, ward=[7, 8] * 30), "--categorical batch,ward --covariates ward"
    )
    assert list(found.pip)[5:] == ["batch[2]", "batch[3]"] and list(found.json["covariate_coef"]) == [
        "ward[8]"
    ]


def test_none_is_a_category_and_na_is_not(fit, table):
    found = fit(table.assign(dose=["1", "2", "none", "NA"] * 15), "--categorical dose --missing drop").json
    assert found["n"] == 45 and list(found["pip"])[5:] == ["dose[2]", "dose[none]"]


def test_excluding_by_pattern(fit, table):
    assert list(fit(table.assign(old1=table["a"], old2=table["b"]), "--exclude old*,e").pip) == list("abcd")
    assert "--exclude 'z' is not a column" in fit(table, "--exclude z").error


def test_repeated_names(fit, table):
    assert "repeated column names: 'a'" in fit(table.rename(columns={"b": "a"})).error


def test_weights(fit, table):
    weights = np.random.default_rng(2).uniform(0.2, 3, 60)
    expected = sv.exact(sv.SpikeSlab(table[list("abcde")], table["y"], weights=weights)).pip
    assert same(fit(table.assign(n=weights), "--weights n").pip, expected)
    assert "negative" in fit(table.assign(n=weights - 1), "--weights n").error


def test_a_target_with_two_values(fit, table):
    high = table["y"] > 0
    outcome = fit(table.assign(y=np.where(high, "yes", "no")))
    assert same(outcome.pip, fit(table.assign(y=high.astype(int))).pip) and outcome.json["coef"]["a"] > 0
    assert "linear" in outcome.err and "1 for 'yes'" in outcome.err
    assert "two values" in fit(table.assign(y=["p", "q", "r"] * 20)).error


def test_the_target_in_another_case_or_misspelt(cli, table):
    table.rename(columns={"y": "Yield"}).to_csv("data.csv", index=False)
    assert cli("fit data.csv --target YIELD --method exact --json").json["target"] == "Yield"
    assert "'Yield'" in cli("fit data.csv --target yeild").error
    assert "is the target" in cli("fit data.csv --target yield --covariates Yield").error


def test_files_that_are_no_table(cli):
    Path("empty.csv").touch()
    Path("folder").mkdir()
    assert all(name in cli("fit", name, "--target y").error for name in ("absent.csv", "empty.csv", "folder"))
