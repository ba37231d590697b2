"""Seeded fuzzing. Set SVEN_FUZZ_ROUNDS for a longer run."""

import csv
import os
import random
from contextlib import suppress

import numpy as np
from numpy.testing import assert_array_equal

from sven_ppl.data.frames import encode
from sven_ppl.io.tables import read_table
from tests.io.tables.savings import SAVINGS, save_as

ROUNDS = int(os.environ.get("SVEN_FUZZ_ROUNDS", 500))
PIECES = [
    *',,,;;\t\t  |\n\n\n\r""\'#.-+%$()\0\xa0\ufeff\x1c\u2028é１²',
    *["1", "23", "4.5", "6,7", "1.234", "1,234", "1e999", "inf", "NA", "nan", "TRUE", "a", "b", "FID IID"],
    *["Total", "sep=;", "Unnamed: 0", "2024-01-02", "```", "{}"],
]
OPTIONS = [
    *[{}] * 6,
    *({"separator": separator} for separator in ", ;\t"),
    *({"decimal": mark} for mark in ".,"),
    *({"text_columns": columns} for columns in (True, [0])),
    {"encoding": "utf-16"},
]


def read_or_refuse(path, data, options):
    path.write_bytes(data)
    try:
        frame = read_table(path, **options)
    except ValueError as error:
        # Ours end in a cure, and so in a full stop. One that leaks from a library seldom does.
        assert str(error).endswith("."), data
        return
    assert len(frame) and frame.columns.is_unique, data
    with suppress(ValueError):
        assert encode(frame).values.shape[0] == len(frame), data


def test_random_text(tmp_path):
    rng = random.Random(1)
    for _ in range(ROUNDS):
        text = "".join(rng.choices(PIECES, k=rng.randrange(30)))
        read_or_refuse(tmp_path / "table", text.encode(), rng.choice(OPTIONS))


def test_damaged_files(tmp_path):
    rng = random.Random(2)
    source = tmp_path / "source"
    source.write_text("y,site,x\n1.5,Zürich,NA\n-2,Bern,3\n3.25,Zürich,4.125\n4,Bern,5\n", "utf-8")
    files = [save_as(name, source, tmp_path).read_bytes() for name in SAVINGS]
    for _ in range(ROUNDS):
        data = bytearray(rng.choice(files))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            piece = rng.choice([b"", rng.randbytes(1), rng.choice(PIECES).encode()])
            data[at : at + rng.choice([0, 1, 1, 1, 8, len(data)])] = piece
        read_or_refuse(tmp_path / "table", bytes(data), rng.choice(OPTIONS))


def test_random_tables_read_back_exactly(tmp_path):
    rng = np.random.default_rng(3)
    for _ in range(ROUNDS // 4):
        values = rng.normal(size=rng.integers(2, 9, size=2)) * 10.0 ** rng.integers(-8, 9)
        values = values.round(rng.choice([0, 1, 2, 4, 17]))
        values[1:, 1:][rng.random(values[1:, 1:].shape) < 0.2] = np.nan
        separator = rng.choice([*",;\t| "])
        mark, gap = rng.choice([*".,"]), "NA" if separator == " " else rng.choice(["", "NA", "?"])
        rows = [[repr(x).replace(".", mark).replace("nan", gap) for x in row] for row in values.tolist()]
        with open(tmp_path / "table", "w", newline="") as file:
            csv.writer(file, delimiter=separator).writerows([[f"x{j}" for j in range(len(rows[0]))], *rows])
        assert_array_equal(read_table(tmp_path / "table"), values, (tmp_path / "table").read_text())
