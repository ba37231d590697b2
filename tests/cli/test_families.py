"""The other families, from the command line."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from tests.families.cases import problem

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")


def frame_of(family):
    X, y, options = problem(family, p=4)
    return pd.DataFrame(X, columns=list("abcd")).round(4), y, options


def test_cases_in_words(cli, fit):
    X, y, options = frame_of("binomial")
    outcome = fit(X.assign(y=np.where(y, "case", "control")), "--family binomial --covariates d --out r")
    expected = sv.exact(sv.SpikeSlab(X, y, covariates=["d"], **options))
    assert outcome.pip == pytest.approx(expected.pip.to_dict()) and "'case' is the case" in outcome.err
    assert outcome.json["ratios"]["d"]["ratio"] == pytest.approx(expected.ratios().loc["d", "ratio"])
    assert f"{expected.ratios().loc['a', 'ratio']:.2f}" in Path("r/report.html").read_text()
    assert {"ratios.csv", "ratios.png", "calibration.png"} <= {file.name for file in Path("r").iterdir()}
    assert cli("predict r data.csv --json").json["mean"] == pytest.approx(
        expected.predict(X)["mean"].tolist()
    )
    assert cli("predict r data.csv --json --scale link").json["predicted"] == "log odds"


@pytest.mark.parametrize("trials", ["out_of", "9"])
def test_trials(fit, trials):
    X, y, _ = frame_of("poisson")
    y = np.minimum(y, 9)
    outcome = fit(X.assign(y=y, out_of=9), f"--family binomial --trials {trials} --exclude out_of")
    assert outcome.pip == pytest.approx(
        sv.exact(sv.SpikeSlab(X, y, family="binomial", trials=9)).pip.to_dict()
    )


def test_exposure(cli, fit):
    X, y, options = frame_of("negative-binomial")
    years = 1 + np.arange(120) % 4
    outcome = fit(X.assign(y=y, years=years), "--family negative-binomial --exposure years --out r")
    expected = sv.exact(sv.SpikeSlab(X, y, offset=np.log(years), **options))
    assert outcome.pip == pytest.approx(expected.pip.to_dict()) and Path("r/dispersion.png").exists()
    predicted = cli("predict r data.csv --exposure years --json").json["mean"]
    assert predicted == pytest.approx(expected.predict(X, offset=np.log(years))["mean"].tolist())
    assert "--exposure" in cli("predict r data.csv").error
    assert "row 1 has 0" in fit(X.assign(y=y, years=years - 1), "--family poisson --exposure years").error


def test_survival(cli, fit):
    X, y, options = frame_of("cox")
    status = np.where(options["event"], 2, np.arange(120) % 2)
    outcome = fit(X.assign(y=y, status=status), "--family cox --event status=2 --out r")
    expected = sv.exact(sv.SpikeSlab(X, y, **options))
    assert outcome.pip == pytest.approx(expected.pip.to_dict()) and Path("r/hazards.png").exists()
    table = pd.read_csv(io.StringIO(cli("predict r data.csv --times 0.5,1").out))
    assert table[["row", "time"]].iloc[:3].to_numpy().tolist() == [[1, 0.5], [1, 1], [2, 0.5]]
    np.testing.assert_allclose(table["mean"], expected.predict(X, times=[0.5, 1])["mean"])
    assert "--event status=2" in cli("fit data.csv --target y --family cox --event status").error
    assert "no row of 'status' has '3'" in cli("fit data.csv --target y --family cox --event status=3").error


def test_plinks_own_case_status(cli, study):
    calls, _ = study
    status = np.where(np.arange(50) < 2, [0, -9] * 25, 1 + (calls[:, 2] + np.arange(50) % 2 > 1))
    Path("g.fam").write_text("".join(f"{i} {i} 0 0 1 {code}\n" for i, code in enumerate(status)))
    found = cli("fit g.bed --target phenotype --family binomial --json").json
    assert found["n"] == 48 and found["ratios"]["rs2"]["lower"] > 1


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--family cox", "--family cox needs --event"),
        ("--event a", "--event is for --family cox"),
        ("--family cox --event a --polygenic", "random effects"),
        ("--family poisson --transform log", "--transform is for the Gaussian"),
        ("--exposure a", "--exposure is for counts"),
        ("--family poisson --exposure a --offset b", "Give it or --offset"),
    ],
)
def test_options_that_do_not_go_together_stop_before_any_file_is_read(cli, options, said):
    assert said in cli("fit absent.csv --target y", options).error
