"""The markers' effects, as a file for plink2 --score."""

import os

import numpy as np
import pandas as pd

from sven_ppl.export.record import FitRecord
from sven_ppl.posterior.mixture import Mixture
from sven_ppl.posterior.random_effects import polygenic_effects
from sven_ppl.support.atomic import atomic_path
from sven_ppl.support.messages import InputError, Kind


def has_alleles(record: FitRecord) -> bool:
    return record.schema.markers is not None and "allele" in record.schema.markers


def write_score(
    record: FitRecord, mixture: Mixture, coef: pd.Series, intercept: float, path: str | os.PathLike[str]
) -> float:
    """Returns the constant that a sum of scores lacks."""
    markers = record.schema.markers
    if markers is None or not has_alleles(record):
        raise InputError(
            Kind.UNAVAILABLE, "A score file needs markers with alleles, as read_genotypes gives them."
        )
    small, shift = polygenic_effects(mixture)
    effects = (coef + small).reindex(markers.index).to_numpy()
    names = markers.index.astype(str).to_numpy()
    if "variant" in markers:
        names = np.where(markers["variant"].fillna(".") == ".", names, markers["variant"])
    table = pd.DataFrame({"ID": names, "A1": markers["allele"].to_numpy(), "BETA": effects})
    with atomic_path(path) as temporary:
        table[(effects != 0) & table["A1"].notna()].to_csv(
            temporary, sep="\t", index=False, lineterminator="\n"
        )
    return intercept + shift
