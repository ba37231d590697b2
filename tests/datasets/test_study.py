"""The simulated study against the laws of inheritance, least squares and another reader of PLINK files."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from scipy.stats import linregress

import sven_ppl as sv
from sven_ppl.datasets import simulate_cohort, simulate_study


@pytest.fixture(scope="module")
def study():
    return simulate_study(n=602, p=4400, chromosomes=22, family_size=4, panel=51)


def test_siblings_share_half_of_their_genes_and_others_none(study):
    calls = study.genotypes.to_numpy()
    standardised = (calls - calls.mean(axis=0)) / calls.std(axis=0)
    kinship = standardised @ standardised.T / calls.shape[1]
    family = study.phenotypes["family"].to_numpy()
    are_siblings = (family[:, None] == family) & ~np.eye(len(family), dtype=bool)
    assert kinship[are_siblings].mean() == pytest.approx(0.5, abs=0.02)
    assert kinship[family[:, None] != family].mean() == pytest.approx(0, abs=0.01)


def test_linkage_fades_with_distance():
    calls = simulate_study(n=800, p=1500, chromosomes=1, family_size=1).genotypes.to_numpy()
    squared = np.corrcoef(calls.T) ** 2
    near, middle, far = (np.diagonal(squared, lag).mean() for lag in (1, 25, 300))
    assert near > 0.1 and near > 2 * middle > 10 * far
    assert far == pytest.approx(1 / 800, rel=0.2)


def test_the_stated_effects_are_those_of_the_trait():
    study = simulate_study(n=20_000, p=60, family_size=1, causal=2, signal=0.2, background=0)
    people = study.phenotypes
    causal = study.genotypes.subset(markers=list(study.causal.index)).to_numpy()
    design = np.column_stack([causal, people["age"], people["sex"] == "male", np.ones(len(people))])
    coefficients, squares, *_ = np.linalg.lstsq(design, people["ldl"])
    assert coefficients[:2] == pytest.approx(study.causal["effect"].to_numpy(), rel=0.04)
    assert squares[0] / len(people) == pytest.approx(0.6 * 0.8**2, rel=0.04)


def test_summary_statistics_are_simple_regressions(study):
    row = study.summary_statistics().iloc[1234]
    line = linregress(study.genotypes.to_numpy()[:, 1234], study.phenotypes["ldl"])
    expected = [line.slope, line.stderr, line.pvalue]
    assert row[["beta", "standard_error", "p_value"]].tolist() == pytest.approx(expected)


def test_the_files_hold_the_study(study, tmp_path):
    study.write(tmp_path / "new")
    for name, genotypes in {"study": study.genotypes, "panel": study.panel}.items():
        with open_bed(tmp_path / "new" / f"{name}.bed") as bed:
            assert np.array_equal(bed.read(), genotypes.to_numpy())
            assert bed.fid.tolist() == genotypes.families.tolist()
            assert bed.allele_1.tolist() == genotypes.markers["allele"].tolist()
            assert bed.bp_position.tolist() == genotypes.markers["position"].tolist()
    phenotypes = pd.read_csv(tmp_path / "new/phenotypes.csv", index_col="IID")
    pd.testing.assert_frame_equal(phenotypes, study.phenotypes, check_dtype=False)
    assert len(sv.read_summary(tmp_path / "new/summary.tsv")) == 4400


def test_writing_repeats_but_replaces_nothing_else(study, tmp_path):
    assert study.write(tmp_path) == study.write(tmp_path)
    (tmp_path / "study.bed").unlink()
    (tmp_path / "phenotypes.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"phenotypes\.csv exists with other content"):
        study.write(tmp_path)
    assert (tmp_path / "phenotypes.csv").read_text() == "mine"
    assert not (tmp_path / "study.bed").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 10**6, "p": 10**6}, "Lower n or p"),
        ({"causal": 30}, "leaves no noise"),
        ({"chromosomes": 23}, "chromosomes"),
        ({"family_size": 0}, "family_size"),
    ],
)
def test_impossible_studies_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        simulate_study(**options)


def test_the_cohort_has_the_stated_hazard_ratios():
    """Among exponential times, a rate is the deaths over the time at risk."""
    patients = simulate_cohort(n=400_000)
    alike = patients[patients["age"].between(59, 65) & patients["bmi"].between(24, 28)]

    def ratios(rows, column):
        totals = rows.groupby(column)[["died", "days"]].sum()
        rates = totals["died"] / totals["days"]
        return (rates / rates.iloc[0]).tolist()

    assert ratios(alike[alike["arm"] == "control"], "stage") == pytest.approx([1, 1.65, 3.0], rel=0.08)
    assert ratios(alike[alike["stage"] == "II"], "arm") == pytest.approx([1, 0.55], rel=0.08)
    assert ratios(alike, "site") == pytest.approx([1] * 5, rel=0.08)
