"""Credible sets: groups of correlated features of which at least one is in the model."""

from typing import NamedTuple

import numpy as np

from sven_ppl.export.data_summary import DataSummary
from sven_ppl.export.models import WeightedModels
from sven_ppl.support.compiled import Array, Floats, Ints

_COPY, _NEAR_COPY, _ALONE = 1 - 1e-9, 0.9, 0.2


class CredibleSet(NamedTuple):
    features: Ints
    probability: float
    min_correlation: float


def find_credible_sets(
    models: WeightedModels, evidence: DataSummary, level: float, min_correlation: float
) -> list[CredibleSet]:
    """Disjoint sets. Each grows by the feature that adds most probability, then sheds spare ones."""
    core = evidence.features[evidence.core]
    holds = models.indicators(int(evidence.features.max(initial=0)) + 1)[:, core].T.tocsr()
    correlation, inclusion = abs(evidence.correlations()), holds @ models.weight
    free, found = inclusion > 0, []
    for seed in np.argsort(-inclusion, kind="stable"):
        near = np.flatnonzero(free & (correlation[seed] >= min_correlation))
        if seed not in near or inclusion[near].sum() < level:
            continue
        covers, related = holds[near].astype(bool).toarray(), correlation[np.ix_(near, near)]
        chosen = _grow(
            covers, models.weight, related, min_correlation, int(np.searchsorted(near, seed)), level
        )
        if chosen:
            chosen = _shed(covers, models.weight, chosen, level)
            members = np.flatnonzero(
                (related[chosen] >= _COPY).any(axis=0)
            )  # the data cannot tell copies apart
            lowest = related[np.ix_(members, members)].min() if len(members) > 1 else 1.0
            found.append(
                CredibleSet(core[near[members]], _mass(covers[members], models.weight), float(lowest))
            )
            free[near[members]] = False
    return sorted(found, key=lambda found_set: found_set.features[0])


def _mass(covers: Array, weight: Floats) -> float:
    return min(1.0, float(weight[covers.any(axis=0)].sum()))


def _grow(covers: Array, weight: Floats, related: Floats, least: float, seed: int, level: float) -> list[int]:
    chosen, uncovered, inclusion = [seed], ~covers[seed], covers @ weight
    while weight[uncovered].sum() > 1 - level + 1e-12:
        gains = covers[:, uncovered] @ weight[uncovered]
        # A feature that is nearly always in the model beside the set is another signal, not a stand-in.
        stands_in = (gains >= _ALONE * inclusion) | (related[chosen].max(axis=0) >= _NEAR_COPY)
        gains[~stands_in | (related[chosen].min(axis=0) < least)] = 0.0
        if gains.sum() < weight[uncovered].sum() - (1 - level):
            return []
        chosen.append(int(gains.argmax()))
        uncovered = uncovered & ~covers[chosen[-1]]
    return chosen


def _shed(covers: Array, weight: Floats, chosen: list[int], level: float) -> list[int]:
    for member in chosen[::-1]:
        others = [other for other in chosen if other != member]
        if _mass(covers[others], weight) >= level:
            chosen = others
    return chosen
