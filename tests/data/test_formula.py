"""The columns that a formula makes."""

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv


@pytest.mark.parametrize("term", ["C(dose)", "factor(dose)", "C(`dose group`)"])
def test_a_declared_factor_may_mix_numbers_with_a_word(term):
    doses = ["1", "2", "3", "4", "5", "placebo"] * 8
    data = pd.DataFrame({"y": np.sin(np.arange(48.0)), "dose": doses, "dose group": doses})
    labels = sv.SpikeSlab.from_formula(f"y ~ {term}", data).dataset.schema.labels
    assert labels.tolist() == [f"{term}[{level}]" for level in doses[:6]]
