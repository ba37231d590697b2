"""Whatever goes wrong, there is one message and nothing is lost."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sven_ppl as sv

ROOT = Path(__file__).resolve().parents[2]


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def start(arguments, python=("-m", "sven_ppl"), **environment):
    return subprocess.Popen(
        [sys.executable, *python, *arguments.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": str(ROOT), **environment},
        text=True,
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (MemoryError(), 1, "not enough memory"),
        (OSError(errno.EIO, "Input/output error", "g.bed"), 1, "g.bed: Input/output error"),
        (ZeroDivisionError("oops"), 1, "SVEN_PPL_TRACEBACK"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_one_message(fit, table, monkeypatch, error, status, said):
    monkeypatch.setattr(sv, "exact", raising(error))
    outcome = fit(table, "--out out")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1) and said in outcome.err
    assert not Path("out").exists()


def test_a_bad_folder_is_reported_before_the_fit(cli, fit, table, monkeypatch):
    monkeypatch.setattr(sv, "exact", raising(AssertionError("the fit started")))
    assert "data.csv is not a folder" in fit(table, "--out data.csv/results").error
    Path("report.html").write_text("mine")
    assert "'report.html', which sven-ppl did not write" in fit(table, "--out .").error
    table.to_csv("inclusion.csv", index=False)
    assert "is an input" in cli("fit inclusion.csv --target y --method exact --out .").error


def test_a_full_disk_costs_neither_the_answer_nor_the_earlier_results(fit, table, monkeypatch):
    assert fit(table, "--out out").status == 0
    earlier = contents("out")
    monkeypatch.setattr("sven_ppl.report.export.write_csv", raising(OSError(errno.ENOSPC, "No space left")))
    outcome = fit(table[:30], "--out out")
    assert outcome.status == 1 and "No space left" in outcome.err and '"n": 30' in outcome.out
    assert contents("out") == earlier


def test_a_closed_pipe_is_silent_and_the_folder_is_still_saved(fit, table):
    fit(table)
    with start("fit data.csv --target y --method exact --out out") as process:
        process.stdout.close()
        said = process.stderr.read()
    assert process.returncode == 141 and said.startswith("Saved") and said.count("\n") == 1
    assert sv.load("out/fit.nc").n == 60


def test_an_ascii_console_and_no_needless_imports(fit, table):
    fit(table.rename(columns={"a": "größe"}))
    script = "import sys, sven_ppl.cli; sven_ppl.cli.main(); print(*sys.modules, file=sys.stderr)"
    with start(
        "fit data.csv --target y --method metropolis", ("-c", script), PYTHONIOENCODING="ascii"
    ) as process:
        out, modules = process.communicate()
    assert "+/- error" in out and "gr\\xf6\\xdfe" in out
    assert not {"matplotlib", "jinja2", "h5netcdf", "h5py", "xarray", "arviz", "sklearn"} & set(
        modules.split()
    )


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("swallowed", [False, True])
def test_ctrl_c(fit, table, swallowed):
    fit(table)
    script = f"""
import signal, sys, threading, time, sven_ppl.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
real = sven_ppl.metropolis
def announced(model, **options):
    threading.Timer(0.5, lambda: print("running", file=sys.stderr, flush=True)).start()
    try:
        real(model, **options)
    except KeyboardInterrupt if {swallowed} else ():
        time.sleep(600)
sven_ppl.metropolis = announced
sys.exit(sven_ppl.cli.main())
"""
    with start(
        "fit data.csv --target y --method metropolis --steps 1e12 --out out", ("-c", script)
    ) as process:
        try:
            assert process.stderr.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "Interrupted.\n")
        finally:
            process.kill()
    assert process.returncode == 130 and not Path("out").exists()


def test_a_fam_without_phenotypes_points_to_pheno(cli):
    sv.datasets.simulate_study(n=20, p=12, panel=2).write(".")
    assert "with --pheno" in cli("fit study.bed --target phenotype").error
