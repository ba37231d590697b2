"""The list of checks, and their table."""

from collections.abc import Callable

import pandas as pd

from sven_ppl.export.record import Check, FitRecord
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.posterior.checks.background import background
from sven_ppl.posterior.checks.family import family
from sven_ppl.posterior.checks.outliers import outliers
from sven_ppl.posterior.checks.priors import priors
from sven_ppl.posterior.checks.saturation import saturation
from sven_ppl.posterior.residuals import BestFit
from sven_ppl.support.threads import use_threads

CHECKS: dict[str, Callable[[BestFit], Check]] = {
    "background": background,
    "outliers": outliers,
    "family": family,
    "priors": priors,
    "saturation": saturation,
}


def run_checks(record: FitRecord, problem: SpikeSlab) -> dict[str, Check]:
    with use_threads(None):
        fit = BestFit(record, problem)
        return {name: check(fit) for name, check in CHECKS.items()}


def check_table(checks: dict[str, Check]) -> pd.DataFrame:
    columns = {
        "passed": pd.Series([check.passed for check in checks.values()], dtype=bool),
        "value": pd.Series([check.value for check in checks.values()], dtype=float),
        "message": pd.Series([str(check.message) for check in checks.values()], dtype=object),
    }
    return pd.DataFrame(columns).set_axis(pd.Index(list(checks), dtype=object, name="check"))
