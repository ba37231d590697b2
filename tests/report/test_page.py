import html
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from sven_ppl.cli import main
from sven_ppl.report.export import export
from sven_ppl.report.folder import Folder
from sven_ppl.report.page import render
from sven_ppl.report.run import Run, possible_files
from sven_ppl.report.tables import inclusion

NAMES = ["<script>alert(1)</script>", "=SUM(A1)", "$\\frac$ {{ 7 * 7 }}", "日本"]


def data(n=50):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=NAMES)
    return X, (X @ [1, 2, 1, 0] + rng.normal(size=n)).rename("<b>y")


def page_of(posterior):
    run = Run(
        fits={"any": posterior}, files=[], notes=posterior._record.description.notes, command="sven-ppl"
    )
    return render(run, inclusion(posterior), {})


def test_the_folder_keeps_names_as_text_and_its_command_repeats_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, y = data()
    X.assign(**{y.name: y.mask(y.index == 0), "<i>": 1}).to_csv("my data.csv", index=False)
    assert main(["fit", "my data.csv", "--target", y.name, "--method", "sven", "--out", "out"]) == 0
    printed, page = capsys.readouterr().out, Path("out/report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>" not in page and all(name in html.unescape(page) for name in NAMES)
    assert "Dropped 1 row" in page and "constant column: &#39;&lt;i&gt;" in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert {path.name for path in Path("out").iterdir()} - set(possible_files(["sven"])) == {"sven-ppl.json"}
    for path in Path("out").glob("*.csv"):
        assert not re.search(r'(^|,"?)=SUM', path.read_text(encoding="utf-8"), re.MULTILINE)

    saved, table = sv.load("out/fit.nc"), pd.read_csv("out/inclusion.csv", index_col=0)
    effect = saved.coef_intervals(given_included=True).loc["=SUM(A1)"]
    assert table.loc["'=SUM(A1)", "lower_if_included"] == pytest.approx(effect["lower"])
    assert f"{effect['lower']:#.3g}&nbsp;to {effect['upper']:#.3g}" in page

    command = shlex.split(html.unescape(re.search(r'id="command">(.*?)</pre>', page)[1]))
    assert command[-2:] == ["--seed", "0"] and main(command[1:]) == 0 and capsys.readouterr().out == printed


@pytest.mark.parametrize(
    ("backend", "heading", "provisional"),
    [
        (sv.exact, "Exact", False),
        (sv.metropolis, "Converged", False),
        (lambda model: sv.metropolis(model, steps=20), "Not converged", True),
        (sv.sven, "Not checked", True),
    ],
)
def test_the_verdict_comes_before_the_findings(backend, heading, provisional):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.SvenWarning)
        page = page_of(backend(sv.SpikeSlab(*data())))
    assert f"<strong>\n{heading}:" in page.partition("<h2>Findings")[0]
    assert ("Findings, provisional" in page) == provisional and "100.0%" not in page


def test_saturation_is_shown_beside_the_verdict():
    with pytest.warns(sv.SvenWarning, match="saturated"):
        page = page_of(sv.exact(sv.SpikeSlab(*data(), max_size=1)))
    assert "saturated" in page.partition("<h2>Findings")[0]


def test_pure_noise():
    X, y = data()
    page = page_of(sv.sven(sv.SpikeSlab(X[NAMES[3:]], y, prior=sv.Bernoulli(1e-12))))
    assert "No single feature" in page and "reaches 95%" in page and not re.search(r"\bnan\b", page)


def test_the_page_stays_small_for_half_a_million_features(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (60, 500_000), dtype=np.int8)
    posterior = sv.sven(sv.SpikeSlab(X, 9.0 * X[:, 7] + rng.normal(size=60)), temperatures=1, steps=5)
    monkeypatch.setattr("sven_ppl.report.export.write_csv", lambda *_: None)
    export(Run({"sven": posterior}, [], [], "sven-ppl"), Folder(tmp_path))
    assert posterior.map == [7] and (tmp_path / "report.html").stat().st_size < 1e6
