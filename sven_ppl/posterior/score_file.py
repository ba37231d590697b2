"""The markers' effects, as a file for plink2 --score."""

import os

import numpy as np
import pandas as pd

from sven_ppl.data.schema import PER_SD, Schema
from sven_ppl.export.record import FitRecord
from sven_ppl.posterior.mixture import Mixture
from sven_ppl.posterior.random_effects import polygenic_effects
from sven_ppl.support.atomic import atomic_path
from sven_ppl.support.messages import InputError, Kind


def has_alleles(record: FitRecord) -> bool:
    return record.schema.markers is not None and "allele" in record.schema.markers


def require_alleles_effects(schema: Schema) -> None:
    if schema.summary == PER_SD:
        raise InputError(
            Kind.UNAVAILABLE,
            "These effects are for a standard deviation of each marker, which z and a matrix of LD do not "
            "give. For scores, fit with standard errors, with frequencies, or with a panel.",
        )


def write_score(
    record: FitRecord, mixture: Mixture, coef: pd.Series, intercept: float, path: str | os.PathLike[str]
) -> float:
    """Returns the constant that a sum of scores lacks."""
    if not has_alleles(record):
        raise InputError(
            Kind.UNAVAILABLE, "A score file needs markers with alleles, as read_genotypes gives them."
        )
    require_alleles_effects(record.schema)
    small, shift = polygenic_effects(mixture)
    write_score_table(score_table(record, coef + small), path)
    return intercept + shift


def score_table(record: FitRecord, coef: pd.Series) -> pd.DataFrame:
    markers = record.schema.markers
    assert markers is not None
    effects = coef.reindex(markers.index).to_numpy()
    names = markers.index.astype(str).to_numpy()
    if "variant" in markers:
        names = np.where(markers["variant"].fillna(".") == ".", names, markers["variant"])
    table = pd.DataFrame({"ID": names, "A1": markers["allele"].to_numpy(), "BETA": effects})
    return table[(effects != 0) & table["A1"].notna()]


def write_score_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    with atomic_path(path) as temporary:
        table.to_csv(temporary, sep="\t", index=False, lineterminator="\n")
