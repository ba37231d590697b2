"""Seeded results stay those of release 9730fe8."""

import json

import numpy as np
import pytest

from tests.released.problems import FOLDER, KINDS, RUNS, answer

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
RECORDED = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("backend", RUNS)
def test_the_same_seed_gives_the_released_result(backend, kind):
    found = answer(backend, kind)
    expected = RECORDED[f"{backend} {kind}"]
    assert found["map"] == expected["map"]
    assert found["notes"] == expected["notes"]
    for name in ("pip", "pip_error", "coef", "log_posterior", "predictions"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-8, err_msg=name)
