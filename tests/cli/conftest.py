import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from sven_ppl.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    @property
    def pip(self):
        return self.json["pip"]

    @property
    def error(self):
        """The one line that a failure ends with."""
        *remarks, last = self.err.splitlines()
        assert self.status in (1, 2) and not self.out
        assert all(remark.startswith(("Note: ", "Warning: ")) for remark in remarks)
        assert last.startswith("sven-ppl: error: ") and "SVEN_PPL_TRACEBACK" not in last
        return last


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder of its own. A string is split at spaces."""
    monkeypatch.chdir(tmp_path)

    def run(*parts):
        words = [word for part in parts for word in (part.split() if isinstance(part, str) else [str(part)])]
        return Outcome(main(words), *capsys.readouterr())

    return run


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 5)).round(3), columns=list("abcde"))
    return X.assign(y=(2 * X["a"] - 0.4 * X["c"] + rng.normal(size=60)).round(3))


@pytest.fixture
def fit(cli):
    """Saves a frame as data.csv and fits it, by enumeration unless told otherwise."""

    def run(frame, options=""):
        frame.to_csv("data.csv", index=False)
        return cli(
            "fit data.csv --target y --json", "" if "--method" in options else "--method exact", options
        )

    return run


@pytest.fixture
def plink(tmp_path):
    """Writes a PLINK set of the first allele's counts."""

    def write(stem, calls, ids, alleles=None, families=None):
        n, p = calls.shape
        codes = np.select([calls == 2, calls == 1, calls == 0], [0, 2, 3], 1).T
        codes = np.pad(codes, [(0, 0), (0, -n % 4)]).reshape(p, -1, 4) @ [1, 4, 16, 64]
        (tmp_path / f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + codes.astype(np.uint8).tobytes())
        bim = (f"{1 + j // 4} rs{j} 0 {100 * j} {pair}\n" for j, pair in enumerate(alleles or ["A G"] * p))
        (tmp_path / f"{stem}.bim").write_text("".join(bim))
        fam = (
            f"{family} {name} 0 0 1 {i % 7}\n"
            for i, (family, name) in enumerate(zip(families or ids, ids, strict=True))
        )
        (tmp_path / f"{stem}.fam").write_text("".join(fam))

    return write


@pytest.fixture
def study(plink):
    """g.bed with 50 samples named 000 to 049, its calls, and their phenotypes, which are not yet saved."""
    rng = np.random.default_rng(1)
    calls, ids = rng.binomial(2, 0.4, (50, 8)).astype(float), [f"{i:03d}" for i in range(50)]
    plink("g", calls, ids)
    sex = rng.choice(["F", "M"], 50)
    y = (1.5 * calls[:, 2] + (sex == "M") + rng.normal(size=50)).round(3)
    return calls, pd.DataFrame({"mouse": ids, "sex": sex, "y": y})
