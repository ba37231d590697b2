"""How far features can stand in for each other. Two groups correlate as their mean effects do."""

import numpy as np
from scipy import sparse

from sven_ppl.export.record import FitRecord
from sven_ppl.posterior.estimates import mixture_for
from sven_ppl.support.compiled import Floats, Ints


def effect_shapes(record: FitRecord) -> sparse.csr_array:
    """Groups by columns: the mean of β at unit length. A group that has none gets its first column."""
    groups = record.schema.groups
    assert groups is not None
    mixture = mixture_for(record, "average")
    beta = np.zeros(len(groups.of_column))
    beta[record.data.features] = mixture.mean / mixture.unit
    return groups.weighted(groups.at_unit_length(beta))


def feature_correlations(record: FitRecord) -> tuple[Ints, Floats]:
    """The most probable features, and their correlations once the covariates are projected out."""
    data = record.data
    groups = record.schema.groups
    if groups is None or groups.are_single:
        return data.core_features, data.correlations()
    in_core = np.bincount(groups.of_column[data.core_features], minlength=len(groups.labels))
    features = np.flatnonzero(in_core == groups.widths)
    shapes = effect_shapes(record)[features][:, data.core_features]
    gram = shapes @ (shapes @ data.core_gram).T
    lengths = np.sqrt(np.maximum(np.diag(gram), data.constants.tiny))
    return features, np.clip(gram / np.outer(lengths, lengths), -1, 1)
