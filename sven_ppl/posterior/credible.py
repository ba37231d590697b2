"""Credible sets: groups of correlated features of which at least one is in the model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.export.record import FitRecord
from sven_ppl.posterior.relatedness import NEAR_COPY, Relatedness
from sven_ppl.support.compiled import Array, Floats, Ints

#: Features this correlated are copies, up to rounding.
_COPY = 1 - 1e-9
#: A feature that is no near-copy of a set's member can stand in for it if this share of its probability comes
#: from models without any member. One that is nearly always in the model beside the set is another signal.
_ALONE = 0.2
#: The rounding error of a sum of weights.
_ROUNDING = 1e-12


class _CredibleSet(NamedTuple):
    features: Ints
    probability: float
    min_correlation: float


class _Candidates(NamedTuple):
    """The features from which one set is chosen."""

    in_model: Array  #: candidates by models: whether the model has the candidate
    weight: Floats  #: of each model
    correlation: Floats  #: absolute

    def probability(self, members: list[int] | Ints) -> float:
        """That at least one of these is in the model."""
        return min(1.0, float(self.weight[self.in_model[members].any(axis=0)].sum()))


def credible_sets(
    record: FitRecord, relatedness: Relatedness, level: float, min_correlation: float
) -> pd.DataFrame:
    sets = _find_sets(record, relatedness, level, min_correlation)
    sets.sort(key=lambda found: found.features[0])
    return pd.DataFrame(
        {
            "features": pd.Series([record.names(found.features) for found in sets], dtype=object),
            "size": np.array([len(found.features) for found in sets], np.int64),
            "probability": np.array([found.probability for found in sets]),
            "min_correlation": np.array([found.min_correlation for found in sets]),
        }
    )


def _find_sets(
    record: FitRecord, relatedness: Relatedness, level: float, min_correlation: float
) -> list[_CredibleSet]:
    """Disjoint sets. Each grows from the most probable feature that is left, then sheds spare members."""
    models = record.models
    features, signed = relatedness.correlations()
    in_model = models.indicators(len(record.inclusion))[:, features].T.tocsr()
    correlation = abs(signed)
    inclusion = in_model @ models.weight
    free = inclusion > 0
    sets = []
    for seed in np.argsort(-inclusion, kind="stable"):
        near = np.flatnonzero(free & (correlation[seed] >= min_correlation))
        if seed not in near or inclusion[near].sum() < level:
            continue
        candidates = _Candidates(
            in_model=in_model[near].astype(bool).toarray(),
            weight=models.weight,
            correlation=correlation[np.ix_(near, near)],
        )
        chosen = _grow(candidates, int(np.searchsorted(near, seed)), level, min_correlation)
        if not chosen:
            continue
        chosen = _shed(candidates, chosen, level)
        # The data cannot tell copies apart, so a set has all of them or none.
        members = np.flatnonzero((candidates.correlation[chosen] >= _COPY).any(axis=0))
        lowest = candidates.correlation[np.ix_(members, members)].min() if len(members) > 1 else 1.0
        sets.append(
            _CredibleSet(
                features=features[near[members]],
                probability=candidates.probability(members),
                min_correlation=float(lowest),
            )
        )
        free[near[members]] = False
    return sets


def _grow(candidates: _Candidates, seed: int, level: float, min_correlation: float) -> list[int]:
    """Add the stand-in that adds most probability until the set reaches the level. Empty if it cannot."""
    weight = candidates.weight
    inclusion = candidates.in_model @ weight
    chosen = [seed]
    uncovered = ~candidates.in_model[seed]
    while weight[uncovered].sum() > 1 - level + _ROUNDING:
        gains = candidates.in_model[:, uncovered] @ weight[uncovered]
        with_chosen = candidates.correlation[chosen]
        stands_in = (gains >= _ALONE * inclusion) | (with_chosen.max(axis=0) >= NEAR_COPY)
        too_distant = with_chosen.min(axis=0) < min_correlation
        gains[~stands_in | too_distant] = 0.0
        shortfall = weight[uncovered].sum() - (1 - level)
        if gains.sum() < shortfall:
            return []
        best = int(gains.argmax())
        chosen.append(best)
        uncovered = uncovered & ~candidates.in_model[best]
    return chosen


def _shed(candidates: _Candidates, chosen: list[int], level: float) -> list[int]:
    """Drop the members without which the set still reaches the level, the latest first."""
    for member in chosen[::-1]:
        others = [other for other in chosen if other != member]
        if candidates.probability(others) >= level:
            chosen = others
    return chosen
