"""Every pair of options works, or is refused, as the manual's table says."""

import re
from itertools import combinations, zip_longest
from pathlib import Path

import numpy as np
import pytest

import sven_ppl as sv
from tests.combinations import OPTIONS, Problem

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
PAGE = (Path(__file__).parents[1] / "docs" / "combinations.md").read_text(encoding="utf-8")
REFUSED = {
    name: set(others.strip().split(", ")) - {""}
    for name, others in re.findall(r"^\| \[(.*?)\].*\|(.*)\|$", PAGE, re.MULTILINE)
}
PAIRS = [(a, b) for a, b in combinations(OPTIONS, 2) if not OPTIONS[a][0] or OPTIONS[a][0] != OPTIONS[b][0]]


def test_the_table_has_each_option_and_reads_the_same_both_ways():
    assert list(REFUSED) == list(OPTIONS)
    assert all(name in REFUSED[other] for name, others in REFUSED.items() for other in others)


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_pair(first, second, client, tmp_path):
    """Each form of either option is tried once."""
    forms = OPTIONS[first][1], OPTIONS[second][1]
    for one, other in zip_longest(*forms):
        problem = Problem(client)
        (one or forms[0][0])(problem)
        (other or forms[1][0])(problem)
        if second in REFUSED[first]:
            with pytest.raises((ValueError, TypeError), match=r"cannot|needs|must|already|no option|keyword"):
                problem.fit("exact")
            continue
        posterior = problem.fit("exact")
        assert posterior.pip.idxmax() == "a"
        posterior.save(tmp_path / "fit.nc")
        loaded = sv.load(tmp_path / "fit.nc")
        assert str(loaded) == str(posterior)
        if (predicted := problem.predict(posterior)) is not None:
            assert np.isfinite(predicted["mean"]).all()
            np.testing.assert_allclose(problem.predict(loaded), predicted)
