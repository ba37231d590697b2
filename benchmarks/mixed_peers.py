"""Whether random effects agree with those of GEMMA and lme4, where those are installed.

python -m benchmarks.mixed_peers
"""

import os
import re
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sven_ppl as sv
from benchmarks.common import mice, print_table, seconds, shared
from benchmarks.peers import ONE_THREAD, gemma_version, r_version, run_r

TRAITS = "Biochem.HDL", "Obesity.BMI", "Biochem.Glucose"
#: GEMMA's defaults.
BURN_IN = 100_000
SAMPLES = 1_000_000
#: The share is on our scale, where the centred kernel has a mean diagonal entry of 1.
_LMER = """
data <- data.frame(y = y, cage = factor(X[, 1])); known <- !is.na(y)
fit <- lme4::lmer(y ~ 1 + (1 | cage), data[known, ])
m <- sum(known); spread <- (m - sum(table(data$cage[known])^2) / m) / (m - 1)
ratio <- spread * lme4::getME(fit, "theta")^2
cat("@", ratio / (1 + ratio), "\\n@", predict(fit, data[!known, ], allow.new.levels = TRUE), "\\n")
"""


def gemma(folder: str, y: pd.Series, *arguments: Any) -> str:
    """On the mice, with every marker. Returns its log."""
    for suffix in ("bed", "bim"):
        shutil.copyfile(shared(f"data/mice/mice.{suffix}"), f"{folder}/mice.{suffix}")
    lines = (f"{name} {name} 0 0 0 {'NA' if np.isnan(value) else value}\n" for name, value in y.items())
    Path(folder, "mice.fam").write_text("".join(lines))
    command = ["gemma", "-bfile", "mice", "-maf", "0", "-outdir", ".", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, cwd=folder, env=os.environ | ONE_THREAD)
    return Path(folder, "result.log.txt").read_text()


def without_features(y: pd.Series, random: Any) -> sv.Posterior:
    unused = pd.DataFrame({"unused": np.arange(len(y)) % 2}, y.index)
    return sv.exact(sv.SpikeSlab(unused, y, random=random, prior=sv.Bernoulli(1e-300)))


def _agreement(name: str, ours: sv.Posterior, share: float, own: Any, other: Any, y: pd.Series) -> list[str]:
    learned = ours.hyperparameters.loc["share"]
    gap = abs(np.asarray(own) - other).max() / y.std()
    return [name, f"{learned['median']:.3f} ± {learned['sd']:.3f}", f"{share:.3f}", f"{gap:.4f}"]


def _logged(log: str, name: str) -> float:
    found = re.search(rf"{name} *= *([-+.\de]+)", log)
    assert found, name
    return float(found[1])


def reml() -> Iterator[list[str]]:
    """The peers maximise the restricted likelihood. Every fifth mouse is held out, and predicted."""
    genotypes, phenotypes = mice()
    phenotypes = phenotypes.reindex(genotypes.samples)
    cages = phenotypes["cage"]
    for name in TRAITS:
        y = phenotypes[name].mask(np.arange(len(phenotypes)) % 5 == 0)
        new = pd.DataFrame({"unused": 0}, y.index[y.isna()])
        if gemma_version():
            with tempfile.TemporaryDirectory() as folder:
                gemma(folder, y.fillna(0), "-gk", 2)
                K = sv.read_kinship(f"{folder}/result.sXX.txt", ids=f"{folder}/mice.fam")
                kinship = "-k", "result.sXX.txt"
                share = _logged(gemma(folder, y, *kinship, "-bslmm", 2), "pve estimate in the null model")
                fitted = "-epm", "result.param.txt", "-emu", "result.log.txt", "-ebv", "result.bv.txt"
                gemma(folder, y, *kinship, *fitted, "-predict", 1)
                other = pd.read_csv(f"{folder}/result.prdt.txt", header=None)[0].dropna().to_numpy()
            ours = without_features(y, sv.Kernel(K))
            yield _agreement(f"{name}, kinship: GEMMA", ours, share, ours.predict(new)["mean"], other, y)
        if r_version("lme4"):
            (share,), other = run_r(_LMER, pd.factorize(cages)[0][:, None], y.to_numpy())
            ours = without_features(y, sv.Grouped(cages))
            own = ours.predict(new, random=cages)["mean"]
            yield _agreement(f"{name}, cages: lme4", ours, share, own, other, y)


def bslmm_seconds(y: pd.Series, fraction: float) -> float | None:
    """The time of its default run on the mice, scaled up from a fraction of it."""
    if not gemma_version():
        return None
    with tempfile.TemporaryDirectory() as folder:
        run_for = partial(gemma, folder, y, "-bslmm", 1, "-seed", 1)
        setup = seconds(partial(run_for, "-w", 1, "-s", 10))
        whole = seconds(partial(run_for, "-w", int(fraction * BURN_IN), "-s", int(fraction * SAMPLES)))
    return setup + (whole - setup) / fraction


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SvenWarning)
    header = ["Data", "Our share", "The peer's", "Largest difference of a prediction, in sd of y"]
    print_table("Without features", header, reml())
