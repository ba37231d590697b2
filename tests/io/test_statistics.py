"""Roles that the user leaves out of a file of statistics."""

import pytest

import sven_ppl as sv

PLINK_2 = "#CHROM\tPOS\tID\tREF\tALT\tA1\tOBS_CT\tBETA\tSE\n7\t100\trs1\tG\tA\tG\t900\t0.2\t0.05\n"


@pytest.mark.parametrize(
    ("left_out", "alleles"),
    [
        ([], {"allele": "G", "other_allele": "A"}),
        (["other_allele"], {"allele": "G"}),
        (["allele"], {}),
        (["allele", "other_allele"], {}),
    ],
)
def test_the_other_allele_is_inferred_only_if_it_is_wanted_and_can_be(tmp_path, left_out, alleles):
    path = tmp_path / "study.glm.linear"
    path.write_text(PLINK_2)
    marker = sv.read_summary(path, columns=dict.fromkeys(left_out)).loc["rs1"]
    assert marker.filter(like="allele").to_dict() == alleles
    assert marker["z"] == pytest.approx(4)
