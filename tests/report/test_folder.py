import json
import os
import signal

import pytest

from sven_ppl.report.folder import MANIFEST, Folder


def save(path, **files):
    with Folder(path).replacing() as new:
        for name, text in files.items():
            (new / name).write_text(text)


def contents(path):
    return {file.name: file.read_text() for file in path.iterdir() if file.name != MANIFEST}


def test_a_run_replaces_all_of_the_earlier_one_and_nothing_of_the_users(tmp_path):
    save(tmp_path, a="1", stale="1", annotated="1")
    (tmp_path / "mine").write_text("notes")
    (tmp_path / "annotated").write_text("1, with remarks")
    save(tmp_path, a="2", b="2")
    assert contents(tmp_path) == {"a": "2", "b": "2", "mine": "notes", "annotated": "1, with remarks"}


@pytest.mark.parametrize("name", ["a", "b", MANIFEST])
def test_a_file_that_the_user_wrote_or_changed_is_refused(tmp_path, name):
    save(tmp_path, a="1")
    (tmp_path / name).write_text("mine")
    for attempt in (lambda: Folder(tmp_path).check(["a", "b"]), lambda: save(tmp_path, a="2", b="2")):
        with pytest.raises(ValueError, match=f"'{name}'"):
            attempt()
    assert (tmp_path / name).read_text() == "mine"


def test_an_earlier_result_that_is_now_an_input_stays(tmp_path):
    save(tmp_path, a="1")
    with pytest.raises(ValueError, match="is an input"):
        Folder(tmp_path, [tmp_path / "a"]).check(["b"])


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_at_any_move_restores_the_earlier_run_and_never_mixes_two(tmp_path, monkeypatch, failing):
    save(tmp_path, a="1", b="1")
    replace, seen = os.replace, []

    def flaky(source, target):
        seen.append({file.read_text() for file in tmp_path.glob("[abc]")})
        if len(seen) == failing + 1:
            raise OSError("the disk failed")
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="the disk failed"):
        patch.setattr(os, "replace", flaky)
        save(tmp_path, a="2", c="2")
    assert contents(tmp_path) == {"a": "1", "b": "1"} and max(map(len, seen)) == 1
    save(tmp_path, a="3")
    assert contents(tmp_path) == {"a": "3"}


def test_ctrl_c_while_writing_keeps_the_old_and_while_moving_finishes_the_new(tmp_path, monkeypatch):
    save(tmp_path, a="1", b="1")
    with pytest.raises(KeyboardInterrupt), Folder(tmp_path).replacing() as new:
        (new / "a").write_text("2")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": "1", "b": "1"}
    replace, usual = os.replace, signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(os, "replace", lambda *paths: (signal.raise_signal(signal.SIGINT), replace(*paths)))
    with pytest.raises(KeyboardInterrupt):
        save(tmp_path, a="2", b="2")
    signal.signal(signal.SIGINT, usual)
    assert contents(tmp_path) == {"a": "2", "b": "2"}


def test_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    save(tmp_path / "out", a="1")
    (tmp_path / "precious").write_text("1")
    manifest = tmp_path / "out" / MANIFEST
    files = json.loads(manifest.read_text())["sven_ppl_files"]
    manifest.write_text(json.dumps({"sven_ppl_files": {**files, "../precious": files["a"]}}))
    save(tmp_path / "out", a="2")
    assert (tmp_path / "precious").read_text() == "1"


@pytest.mark.skipif(os.name == "nt", reason="needs locks on folders")
def test_what_a_killed_run_left_is_cleared(tmp_path):
    (tmp_path / ".sven-ppl-unfinished-x" / "new").mkdir(parents=True)
    save(tmp_path, a="1")
    assert contents(tmp_path) == {"a": "1"}


def test_checking_leaves_nothing_and_reports_a_folder_that_cannot_be_written(tmp_path, monkeypatch):
    Folder(tmp_path / "deep" / "out").check(["a"])
    assert not any(tmp_path.iterdir())

    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    with pytest.raises(ValueError, match="Permission denied"):
        Folder(tmp_path / "out").check(["a"])
