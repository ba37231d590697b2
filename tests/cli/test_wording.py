"""Messages are spelt from their parts, so the user's own text is never rewritten."""

from pathlib import Path

import pytest

import sven_ppl as sv
from sven_ppl.cli.wording import settled, spell, worded
from sven_ppl.support.messages import Argument, Cure, Kind, Message


@pytest.mark.parametrize(
    ("argument", "spelt"),
    [
        (Argument("max_size"), "--max-size"),
        (Argument("max_size", 3), "--max-size 3"),
        (Argument("missing", "mean"), "--missing mean"),
        (Argument("level"), "--level"),
        (Argument("probabilities"), "--size-probabilities"),
        (Argument("X"), "DATA"),
        (Argument("X_new"), "NEW_DATA"),
        (Argument("progress", "yes"), "progress='yes'"),
        (Argument("data"), "data"),
    ],
)
def test_an_argument_is_spelt_as_its_flag_if_it_has_one(argument, spelt):
    assert spell(argument) == spelt


@pytest.mark.parametrize("cure", Cure)
def test_every_cure_names_a_flag(cure):
    assert "--" in spell(cure)


def test_the_target_has_a_capital_only_at_the_start_of_a_sentence():
    y = Argument("y")
    inner = Message(Kind.RESPONSE, y, " is constant where ", y, " is known.")
    assert worded(inner) == "The target is constant where the target is known."
    assert worded(Message(Kind.RESPONSE, "It failed. ", inner)).startswith("It failed. The target is")


def test_a_settled_message_keeps_its_kind_and_facts():
    reason = Message(Kind.VERDICT, "use ", Cure.USE_FIT)
    verdict = settled(Message(Kind.VERDICT, "Not converged: ", reason, reason=reason))
    assert verdict.kind is Kind.VERDICT and str(verdict) == "Not converged: use --method auto"
    assert str(verdict.facts["reason"]) == "use --method auto"


def test_a_column_whose_name_is_like_an_argument_keeps_it(fit, table):
    assert "'the max_size of X_new here'" in fit(table.assign(**{"the max_size of X_new here": 1})).err


def test_a_saved_fit_has_the_notes_on_its_files_first_and_speaks_of_flags(fit, table):
    found = fit(table.assign(k=1), "--exclude e --max-size 1 --out out").json
    excluded, constant, saturated = sv.load("out/fit.nc").notes
    assert "Excluded" in excluded and "constant" in constant and "--max-size 1" in saturated
    assert sorted(found["notes"]) == sorted([excluded, constant, saturated])


def test_an_unconverged_fit_names_the_flag_that_continues_it(fit, table):
    said = fit(table, "--method metropolis --steps 50").err
    assert "--resume" in said and "resume=" not in said


def test_the_report_gives_the_verdicts_reason_once_and_not_as_a_note(fit, table):
    found = fit(table, "--method metropolis --steps 50 --out out").json
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert found["verdict"].startswith("Not converged: ") and found["notes"] == []
    assert page.count("Not converged: ") == page.count("--resume FOLDER/fit.nc") == 1


def test_remarks_on_cells_are_shown_only_for_columns_in_use(cli, study):
    _, pheno = study
    pheno.assign(**{"share, of all": [f"{i}%" for i in range(50)]}).to_csv("p.csv", index=False)
    command = ["fit g.bed --pheno p.csv --target y --method exact"]
    assert "share" not in cli(*command).err
    assert "share" in cli(*command, "--covariates share*").err
