"""The tables that a run of many traits and a run of many loci both have."""

from collections.abc import Hashable

import pandas as pd

from sven_ppl.posterior.result import Posterior
from sven_ppl.report.run import FITS_FOLDER
from sven_ppl.traits.result import Fits

#: A fit's features below this probability are left out of the table of all fits.
_WORTH_LISTING = 0.01


def fit_path(stem: str) -> str:
    """From the folder of the report."""
    return f"{FITS_FOLDER}/{stem}.nc"


def overview_table(overview: pd.DataFrame) -> pd.DataFrame:
    """With its lists as text."""
    return overview.assign(failed_checks=overview["failed_checks"].map(", ".join))


def inclusion_table(fits: Fits, names: list[Hashable]) -> pd.DataFrame:
    """The probable features of each fit. `names` are those of the two levels of its index."""
    return pd.concat({name: _probable_features(fit) for name, fit in fits.items()}, names=names)


def _probable_features(fit: Posterior) -> pd.DataFrame:
    table = pd.DataFrame({"pip": fit.pip, "pip_error": fit.pip_error, "coef": fit.coef()})
    return table[table["pip"] >= _WORTH_LISTING].sort_values("pip", ascending=False, kind="stable")
