"""Each program's file of the same two markers. In the first, G raises the trait by 0.2 ± 0.05."""

import gzip

import numpy as np
import pytest
from scipy.special import log_ndtr

import sven_ppl as sv

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
FILES = {
    "GWAS-SSF": """chromosome base_pair_location effect_allele other_allele odds_ratio standard_error \
effect_allele_frequency p_value variant_id rsid n
7 100 G A 1.2214028 0.05 0.3 6e-5 7_100_A_G rs1 900
7 200 C T #NA #NA 0.1 #NA 7_200_T_C rs2 900""",
    "PLINK 2": """#CHROM POS ID REF ALT A1 TEST OBS_CT BETA SE T_STAT P ERRCODE
chr7 100 rs1 G A G ADD 900 0.2 0.05 4 6e-5 .
chr7 100 rs1 G A G AGE 900 0.9 0.05 18 0 .
chr7 200 rs2 T C C ADD 900 NA NA NA NA CONST_OMITTED_ALLELE""",
    "PLINK 1.9": """ CHR  SNP   BP   A1      F_A      F_U   A2    CHISQ       P       OR
   7  rs1  100    G     0.34      0.3    A       16  6.33425e-05   1.2214
   7  rs2  200    C        0        0    T       NA      NA       NA """,
    "REGENIE": """CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ INFO N TEST BETA SE CHISQ LOG10P EXTRA
7 100 rs1 A G 0.3 1 900 ADD 0.2 0.05 16 4.2 NA
7 200 rs2 T C 0.1 1 900 ADD 0.1 NA NA NA TEST_FAIL""",
    "BOLT-LMM": """SNP CHR BP GENPOS ALLELE1 ALLELE0 A1FREQ F_MISS BETA SE P_BOLT_LMM_INF P_BOLT_LMM
rs1 7 100 0.013 G A 0.3 0 0.2 0.05 6.3E-05 6.0E-05
rs2 7 200 0.014 C T 0 0 -nan -nan 1.0E+00 1.0E+00""",
    "SAIGE": """CHR POS MarkerID Allele1 Allele2 AC_Allele2 AF_Allele2 MissingRate BETA SE Tstat var p.value \
N_case N_ctrl
7 100 rs1 A G 720 0.3 0 0.2 0.05 80 400 6e-5 300 900
7 200 rs2 T C 0 0 0 NA NA 0 0 NA 300 900""",
    "GEMMA": """chr rs ps n_miss allele1 allele0 af beta se logl_H1 l_remle p_wald
7 rs1 100 0 G A 0.3 2.0e-01 5.0e-02 -9 1 6e-5
7 rs2 200 0 C T 0.1 nan nan -9 1 nan""",
    "METAL": """Chromosome Position MarkerName Allele1 Allele2 Freq1 Weight Zscore P-value Direction
7 100 rs1 g a 0.3 900.00 4.000 6e-5 ++
7 200 rs2 c t 0.1 0.00 NA NA ??""",
}


def assert_is_the_marker(table):
    assert table.index.tolist() == ["rs1"]
    row = table.iloc[0]
    assert row[["chromosome", "position", "allele", "other_allele"]].tolist() == ["7", 100, "G", "A"]
    assert [row["z"], row.get("frequency", 0.3), row.get("n", 900)] == pytest.approx([4, 0.3, 900], rel=1e-5)
    assert "1 marker without a statistic" in table.attrs["notes"][-1]


@pytest.mark.parametrize("program", FILES)
@pytest.mark.parametrize("saving", ["plain", "gzip", "crlf", "utf-16"])
def test_each_program(program, saving, tmp_path):
    text = FILES[program] if program in ("PLINK 1.9", "REGENIE") else FILES[program].replace(" ", "\t")
    text = (text + "\n").replace("\n", "\r\n" if saving == "crlf" else "\n")
    content = text.encode("utf-16" if saving == "utf-16" else "utf-8")
    (tmp_path / "study").write_bytes(gzip.compress(content) if saving == "gzip" else content)
    table = sv.read_summary(tmp_path / "study")
    assert_is_the_marker(table)
    assert any(program in note for note in table.attrs["notes"])


def test_any_other_table(tmp_path):
    (tmp_path / "x.csv").write_text("name;c;at;ALT;REF;slope;sd\nrs1;7;100;G;A;0,2;0,05\nrs2;7;200;C;T;;\n")
    roles = ["marker", "chromosome", "position", "allele", "other_allele", "beta", "se"]
    columns = dict(zip(roles, ["name", "c", "at", "alt", "REF", "slope", "sd"], strict=True))
    assert_is_the_marker(sv.read_summary(tmp_path / "x.csv", columns=columns))
    with pytest.raises(ValueError, match=r"needs a z.*'slope'.*columns"):
        sv.read_summary(tmp_path / "x.csv")
    with pytest.raises(ValueError, match="no column 'slop'"):
        sv.read_summary(tmp_path / "x.csv", columns=columns | {"beta": "slop"})
    with pytest.raises(ValueError, match="'name' must be numbers"):
        sv.read_summary(tmp_path / "x.csv", columns={"z": "name"})


def test_tiny_p_values(tmp_path):
    (tmp_path / "x").write_text("SNP\tBETA\tP\na\t-1\t2.5e-900\nb\t1\t0\nc\t1\t1\n")
    with pytest.warns(sv.SvenWarning, match="p-value of 0.*'b'"):
        z = sv.read_summary(tmp_path / "x")["z"]
    assert (log_ndtr(z["a"]) + np.log(2)) / np.log(10) == pytest.approx(np.log10(2.5) - 900) and z["c"] == 0


def test_a_file_that_is_cut_short(tmp_path):
    rows = "".join(f"rs{j}\t{j % 7}\n" for j in range(400_000))
    (tmp_path / "x.gz").write_bytes(gzip.compress(f"SNP\tZ\n{rows}".encode(), 1)[:-2000])
    with pytest.raises(ValueError, match=r"cut short|damaged"):
        sv.read_summary(tmp_path / "x.gz")
