"""Fills the cache of compiled kernels, so that parallel test processes do not each compile them all."""

import subprocess
import sys

START = """
import warnings, numpy as np, sven_ppl as sv
warnings.simplefilter("ignore")
X = np.random.default_rng(0).integers(3, size=(40, 30))
model = sv.SpikeSlab(X, X[:, 0] + np.arange(40) % 3)
"""
JOBS = [
    "sv.gibbs(model, steps=80)",
    "sv.sven(model); sv.metropolis(model, steps=99);"
    "sv.exact(sv.SpikeSlab(np.asfortranarray(X[:, :5]), X[:, 9]));"
    "sv.sven(sv.SpikeSlab(sv.Genotypes.from_array(X), np.arange(40))).predict(X, interval='exact')",
]

if __name__ == "__main__":
    running = [subprocess.Popen([sys.executable, "-c", START + job]) for job in JOBS]
    sys.exit(max(abs(process.wait()) for process in running))
