"""Where chains start. They start apart, so that they disagree if they cannot reach each other."""

from collections.abc import Callable

import numpy as np

from sven_ppl.export.models import best_first
from sven_ppl.scoring.neighbours import Model
from sven_ppl.scoring.scorer import Scorer

#: A random start has up to so many features. More would only take longer to shed.
_LARGEST_START = 20
#: A mode to start from is among so many of the best models, and no further than this below the best.
_GOOD_COUNT = 1000
_GOOD_WINDOW = 16


def random_features(scorer: Scorer, rng: np.random.Generator) -> list[int]:
    rows_left = scorer.problem.dataset.response.baseline.rows_left
    most = min(scorer.terms.limit, len(scorer.selectable), _LARGEST_START, rows_left // 2)
    return rng.choice(scorer.selectable, rng.integers(most + 1), replace=False).tolist()


def grown_start(scorer: Scorer, features: list[int], score: Callable[[list[int]], float]) -> list[int]:
    """The scorer's origin, with each of the features that leaves it possible."""
    model = list(scorer.origin)
    for j in features:
        if j not in model and len(model) < scorer.terms.limit and score([*model, j]) > -np.inf:
            model.append(j)
    return model


def distinct_modes(found: dict[Model, float], count: int) -> list[Model]:
    """The best model, and then again and again the good one that shares least with those already chosen."""
    ranked = best_first(found)[:_GOOD_COUNT]
    good = [model for model in ranked if found[model] >= found[ranked[0]] - _GOOD_WINDOW]
    chosen = good[:1]
    while good and len(chosen) < count:
        chosen.append(max(good, key=lambda model: min(len(set(model) ^ set(other)) for other in chosen)))
    return chosen
