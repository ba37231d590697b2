import pandas as pd
import pytest

from sven_ppl.io.tables import match_column

COLUMNS = pd.Index(["Bodyfat", "age", "Age", "Größe", 3])


@pytest.mark.parametrize(
    ("name", "label"), [("Age", "Age"), ("BODYFAT", "Bodyfat"), ("größe", "Größe"), ("3", 3)]
)
def test_matches(name, label):
    assert match_column(name, COLUMNS) == label


def test_ambiguous_case():
    with pytest.raises(ValueError, match=r"--weights 'AGE'.*'age', 'Age'"):
        match_column("AGE", COLUMNS, option="--weights")


def test_misspelt():
    with pytest.raises(ValueError, match=r"--target 'bodyfta'.*nearest.*'Bodyfat'"):
        match_column("bodyfta", COLUMNS)
