import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sven_ppl.data import columns, frames
from sven_ppl.data.frames import encode, is_frame, select, to_pandas, without

NAN = np.nan


def mixed():
    return pd.DataFrame(
        {
            "id": ["p1", "p2", "p3", "p4", "p5"],
            "age": [30, 41, 52, 63, 74],
            "site": ["north", "east", None, "west", "east"],
            "seen": pd.date_range("2024-01-01", periods=5),
            "dose": ["0.1", " 2", "NA", "1e3", None],
        }
    )


MIXED = np.array([[30, 1, 0, 0.1], [41, 0, 0, 2], [52, NAN, NAN, NAN], [63, 0, 1, 1e3], [74, 0, 0, NAN]])


@pytest.mark.parametrize("dtype", ["bool", "int8", "uint8", "int64", "float32", "float64"])
def test_one_block_is_viewed(dtype):
    values = np.eye(4, dtype=dtype)
    encoded = encode(pd.DataFrame(values, copy=False))
    assert np.shares_memory(encoded.values, values)
    assert encoded.values.dtype == dtype


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, pd.DataFrame.convert_dtypes, pl.from_pandas])
def test_mixed_frame(convert):
    frame = convert(mixed())
    encoded = encode(frame)
    assert_array_equal(encoded.values, MIXED)
    assert list(encoded.labels) == ["age", "site[north]", "site[west]", "dose"]
    assert encoded.levels == {"site": ["east", "north", "west"]}
    assert encoded.left_out == ["id", "seen"]
    assert all(any(word in str(note) for note in encoded.notes) for word in ("'id'", "'seen'", "'east'"))
    assert frame.equals(convert(mixed()))
    assert_array_equal(select(frame, encoded.labels, encoded.levels), MIXED)


@pytest.mark.parametrize(
    "dtype", ["Int8", "Float64", "boolean", "int64[pyarrow]", "bool[pyarrow]", "object", "Sparse[float]"]
)
def test_nullable_dtypes(dtype):
    cells = [True, None, False] if "bool" in dtype else [1, None, 0]
    frame = pd.DataFrame({"a": pd.Series(cells, dtype=dtype), "b": [True, False, True]})
    assert_array_equal(encode(frame).values, [[1, 1], [NAN, 0], [0, 1]])
    assert_array_equal(select(frame, ["a"], {}), [[1], [NAN], [0]])


@pytest.mark.parametrize(
    ("cell", "dtype"),
    [(2, "int8"), (200, "uint8"), (-200, "int16"), (2**24 + 1, "int32"), (0.5, "float32"), (NAN, "float32"),
     (np.inf, "float32"), (0.1, "float64"), (1e300, "float64"), (2**40 + 1, "float64")],
)  # fmt: skip
def test_copy_has_the_smallest_exact_dtype(cell, dtype):
    values = encode(pd.DataFrame({"a": [cell, 1], "b": [True, False]})).values
    assert values.dtype == dtype
    assert_array_equal(values, [[cell, 1], [1, 0]])


def test_without_keeps_one_block():
    rest = without(pd.DataFrame(np.eye(5)), [2])
    assert list(rest.columns) == [0, 1, 3, 4]
    assert np.shares_memory(encode(rest).values, rest.to_numpy())


def test_large_frame_is_read_on_demand(monkeypatch):
    monkeypatch.setattr(frames, "MAX_COPY_BYTES", 10)
    values = encode(mixed()).values
    assert not isinstance(values, np.ndarray)
    assert (values.shape, values.dtype) == (MIXED.shape, np.float64)
    for index in (np.s_[:, :], np.s_[1:4, 2:], np.s_[::2, :1], np.s_[:0, 1:2], np.s_[:, 4:]):
        assert_array_equal(values[index], MIXED[index])


def test_categoricals_keep_their_order_and_lose_unused_levels():
    encoded = encode(pd.DataFrame({"g": pd.Categorical([1, 3, 3, 1], categories=[3, 2, 1])}))
    assert encoded.levels == {"g": ["3", "1"]}
    assert_array_equal(select(pd.DataFrame({"g": [1, NAN, 3]}), ["g[1]"], encoded.levels), [[1], [NAN], [0]])


def test_arrow_text_and_decimals():
    table = pa.table({"g": pa.array(["b", "a", "b"]).dictionary_encode(), "d": [Decimal("1.5")] * 3})
    encoded = encode(table.to_pandas(types_mapper=pd.ArrowDtype))
    assert_array_equal(encoded.values, [[1, 1.5], [0, 1.5], [1, 1.5]])


def test_single_level_keeps_its_place():
    encoded = encode(pd.DataFrame({"g": ["a"] * 3, "x": [1, 2, 3]}))
    assert list(encoded.labels) == ["g[a]", "x"]
    assert_array_equal(encoded.values[:, 0], 1)


def test_invisible_differences_make_no_level():
    encoded = encode(pd.DataFrame({"g": ["é a", "e\u0301 a", " é\xa0a", "b"]}))
    assert encoded.levels == {"g": ["b", "é a"]}
    assert_array_equal(encoded.values[:, 0], [1, 1, 1, 0])


def test_lookalike_levels_are_kept_and_noted():
    encoded = encode(pd.DataFrame({"g": ["yes", "Yes", "no"] * 2}))
    assert encoded.levels == {"g": ["Yes", "no", "yes"]}
    assert "'Yes', 'yes'" in str(encoded.notes[-1])


def test_none_and_na_can_be_levels():
    assert encode(pd.DataFrame({"g": ["None", "NA", "EU"] * 2})).levels == {"g": ["EU", "NA", "None"]}


@pytest.mark.parametrize("cell", [datetime.date(2024, 1, 2), "2024-01-02", "02/01/2024", pd.Timedelta(1)])
def test_dates_are_left_out(cell):
    assert encode(pd.DataFrame({"when": [cell] * 3, "x": [1, 2, 3]})).left_out == ["when"]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"x": ["1", "2", "oops", "4"]}, index=[*"abcd"]), "'x'.*row 'c'.*'oops'"),
        (pd.DataFrame({"x": ["<1"] * 20 + [*"2345678"]}), "'x'.*row 0.*'<1'"),
        (pd.DataFrame({"x": [1j, 2]}), "'x'.*complex"),
        (pd.DataFrame({"x": [[1], [2]]}), "'x'.*lists"),
        (pd.DataFrame(np.eye(3), columns=[*"aba"]), "repeated.*'a'"),
        (pd.DataFrame({"g": [*"aba"], "g[b]": [1, 2, 3]}), r"repeated.*'g\[b\]'"),
    ],
)
def test_errors_name_the_cause(frame, message):
    with pytest.raises(ValueError, match=message):
        encode(frame)


def test_too_many_levels():
    frame = pd.DataFrame({"g": [f"g{i}" for i in range(columns.MAX_LEVELS + 1)] * 3})
    with pytest.raises(ValueError, match=r"5,001 levels.*merge"):
        encode(frame)


@pytest.mark.parametrize("library", [pd, pl])
def test_select_aligns_by_name_and_ignores_the_rest(library):
    frame = library.DataFrame({"junk": [[1], [2]], "g": ["c", "a"], "x": [1.5, 2.5]})
    levels = {"g": ["a", "b", "c"], "absent": ["u", "v"]}
    assert_array_equal(select(frame, ["g[c]", "x", "g[b]"], levels), [[1, 1.5, 0], [0, 2.5, 0]])
    assert select(frame, [], levels).shape == (2, 0)


def test_levels_survive_json():
    frame = pd.DataFrame({0: [*"abab"], 1: [1, 2, 3, 4]})
    encoded = encode(frame)
    assert_array_equal(select(frame, encoded.labels, json.loads(json.dumps(encoded.levels))), encoded.values)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"x": [1]}), "lacks.*'g'"),
        (pd.DataFrame([[1, 2, "a"]], columns=[*"xxg"]), "repeated.*'x'"),
        (pd.DataFrame({"x": ["oops"], "g": ["a"]}), "'x'.*'oops'"),
        (pd.DataFrame({"x": [1], "g": ["z"]}), "'g'.*'z'"),
    ],
)
def test_select_errors(frame, message):
    with pytest.raises(ValueError, match=message):
        select(frame, ["x", "g[b]"], {"g": ["a", "b"]})


def test_polars():
    frame = pl.DataFrame({"a": [1, None], "b": [3, 4]})
    assert is_frame(frame) and not is_frame(frame["a"]) and not is_frame(np.eye(2))
    assert_array_equal(encode(frame).values, [[1, 3], [NAN, 4]])
    assert to_pandas(frame["b"]).to_dict("list") == {"b": [3, 4]}
