"""Several tables beside the data, made one. Each is already indexed as the data is."""

from collections.abc import Hashable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sven_ppl.io.phenotypes import is_pedigree_name
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import listing, plural


class SideTable(NamedTuple):
    path: str
    table: pd.DataFrame
    has_covariates: bool = False  #: whether it is of --covar

    @property
    def covariates(self) -> list[Hashable]:
        return [name for name in self.table if not is_pedigree_name(name)] if self.has_covariates else []


def combined(tables: list[SideTable], samples: pd.Index, notes: Notes) -> pd.DataFrame | None:
    """A sample may be absent from a file of phenotypes, but is dropped if one of covariates lacks it."""
    if not tables:
        return None
    whole = tables[0].table
    for path, table, _ in tables[1:]:
        shared = whole.columns.intersection(table.columns)
        rows = whole.index.intersection(table.index)
        differing = [name for name in shared if not whole.loc[rows, name].equals(table.loc[rows, name])]
        if differing := [name for name in differing if not is_pedigree_name(name)]:
            notes.warn(
                Kind.NAMES, f"Took {listing(differing)} from {Path(path).name}, though another file differs."
            )
        whole = pd.concat([whole.drop(columns=shared), table], axis=1)
    for path, table, has_covariates in tables:
        if has_covariates and len(tables) > 1:
            is_kept = whole.index.isin(table.index)
            if count := int(whole.index[~is_kept].isin(samples).sum()):
                notes.warn(
                    Kind.DROPPED_ROWS, f"Dropped {plural(count, 'sample')} that {Path(path).name} lacks."
                )
            whole = whole[is_kept]
    return whole
