"""Simulated data whose truth is known: the paper's designs, a genetic study and a clinical cohort."""

from sven_ppl.datasets.cohort import simulate_cohort
from sven_ppl.datasets.designs import DESIGNS, Simulation, simulate
from sven_ppl.datasets.study import Study, simulate_study

__all__ = ["DESIGNS", "Simulation", "Study", "simulate", "simulate_cohort", "simulate_study"]
