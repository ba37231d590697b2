"""The reports as a browser lays them out, on a phone and on a desk."""

import html
import json
import re
import shutil
import subprocess

import pytest

import sven_ppl as sv
from sven_ppl.cli import main

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
WIDTHS = [360, 1280]
#: Shows the report in a frame of each width, and writes what it finds there.
FRAMES = """<!doctype html><pre id="found"></pre>{frames}<script>
onload = () => document.getElementById("found").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({{contentDocument: page}}) => ({{
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: [...page.images].map(image => image.naturalWidth),
    scripts: page.scripts.length,
    text: page.body.innerText,
  }})));
</script>"""
NAME = "<script>document.write('x')</script> and a long name_without_any_place_to_break_" + 40 * "w"


def laid_out(folder):
    frames = "".join(f'<iframe src="out/report.html" width="{width}"></iframe>' for width in WIDTHS)
    (folder / "frames.html").write_text(FRAMES.format(frames=frames))
    options = [
        "--headless",
        "--no-sandbox",
        "--allow-file-access-from-files",
        "--disable-background-networking",
    ]
    command = [BROWSER, *options, f"--user-data-dir={folder / 'profile'}", "--dump-dom"]
    done = subprocess.run([*command, (folder / "frames.html").as_uri()], capture_output=True, timeout=120)
    found = re.search(r'<pre id="found">(.+?)</pre>', done.stdout.decode(), re.DOTALL)
    assert found, done.stderr
    return json.loads(html.unescape(found[1]))


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_a_report_fits_its_window_and_shows_its_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patients = sv.datasets.simulate_cohort(n=200)[["albumin", "stage", "age", "sex"]]
    patients.rename(columns={"stage": NAME}).to_csv("cohort.csv", index=False)
    assert main(["fit", "cohort.csv", "--target", "albumin", "--group-factors", "--out", "out"]) == 0
    views = laid_out(tmp_path)
    assert len(views) == len(WIDTHS)
    for view in views:
        assert view["overflow"] <= 0
        assert len(view["pictures"]) >= 3 and all(view["pictures"])
        assert view["scripts"] == 0 and NAME in view["text"]
