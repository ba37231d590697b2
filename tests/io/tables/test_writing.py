import csv
import io

import pandas as pd

from sven_ppl.io.tables import write_csv


def written(frame, **options):
    buffer = io.StringIO()
    write_csv(frame, buffer, **options)
    return list(csv.reader(io.StringIO(buffer.getvalue())))


def test_formulas_stay_text_and_numbers_stay_numbers():
    frame = pd.DataFrame(
        {"=SUM(A1)": [-1.5, 2.0], "text": ["+cmd", "<script>"], "mixed": [-3, "-4"], "g": ["\t=1", None]},
        index=pd.Index(["@a", "b"], name="-name"),
    ).astype({"g": "category"})
    before = frame.copy()
    assert written(frame) == [
        ["'-name", "'=SUM(A1)", "text", "mixed", "g"],
        ["'@a", "-1.5", "'+cmd", "-3", "'\t=1"],
        ["b", "2.0", "<script>", "-4", ""],
    ]
    pd.testing.assert_frame_equal(frame, before)


def test_multi_index_and_no_index():
    frame = pd.DataFrame({"x": [1]}, index=pd.MultiIndex.from_tuples([("=a", -1)]))
    assert written(frame)[1] == ["'=a", "-1", "1"]
    assert written(frame, index=False) == [["x"], ["1"]]


def test_path(tmp_path):
    write_csv(pd.DataFrame({"é": [1]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == ",é\n0,1\n".encode()
