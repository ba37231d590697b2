"""Seeded results stay those of release 9730fe8, and its fits can be continued."""

import json

import numpy as np
import pytest

import sven_ppl as sv
from tests.released.problems import FOLDER, KINDS, answer, problem

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
RECORDED = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("backend", ["exact", "sven", "metropolis"])
def test_the_same_seed_gives_the_released_result(backend, kind):
    found = answer(backend, kind)
    expected = RECORDED[f"{backend} {kind}"]
    assert found["map"] == expected["map"]
    assert found["notes"] == expected["notes"]
    for name in ("pip", "pip_error", "coef", "log_posterior", "predictions"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("backend", ["gibbs", "fit"])
def test_the_informed_sampler_agrees_with_the_released_one_within_their_errors(backend, kind):
    """They make different moves, so a seed gives other draws."""
    found = answer(backend, kind)
    expected = RECORDED[f"{backend} {kind}"]
    assert found["map"] == expected["map"]
    assert found["log_posterior"][0] == pytest.approx(expected["log_posterior"][0])
    errors = np.hypot(found["pip_error"], expected["pip_error"])
    assert (abs(np.subtract(found["pip"], expected["pip"])) <= 5 * errors + 1e-3).all()
    np.testing.assert_allclose(found["predictions"], expected["predictions"], atol=0.15)


@pytest.mark.parametrize(
    ("file", "kind", "backend", "options"),
    [
        ("fit", "genotypes", sv.fit, {"tolerance": 0.003}),
        ("gibbs", "genotypes", sv.fit, {}),
        ("gibbs", "genotypes", sv.gibbs, {"steps": 8000}),
        ("gibbs_custom_prior", "custom_prior", sv.gibbs, {"steps": 8000}),
        ("metropolis", "genotypes", sv.metropolis, {"steps": 100_000}),
    ],
)
def test_a_released_fit_resumes(file, kind, backend, options):
    earlier = sv.load(FOLDER / f"{file}.nc")
    model, _ = problem(kind, 45)
    longer = backend(model, resume=earlier, **options)
    fresh = sv.fit(model, tolerance=0.004)
    assert longer.pip_error.max() < earlier.pip_error.max()
    assert (longer.acceptance.proposed >= earlier.acceptance.proposed).all()
    assert (abs(longer.pip - fresh.pip) <= 5 * np.hypot(longer.pip_error, fresh.pip_error) + 1e-3).all()
