"""Steepest ascent to a model that no addition, deletion or swap improves."""

import math

from sven_ppl.scoring.neighbours import Model
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.shortlist import Shortlist

#: A smaller gain may be rounding, and a climb that took it could go round in circles.
_LEAST_GAIN = 1e-7


def climb(
    scorer: Scorer | Shortlist, model: Model, score: float, steps: float = math.inf
) -> tuple[Model, float]:
    while steps:
        steps -= 1
        (best,) = scorer.neighbours([model], 1)
        if not len(best.scores) or best.scores[0] <= score + _LEAST_GAIN:
            break
        model = scorer.neighbour(model, int(best.positions[0]), int(best.features[0]))
        score = float(best.scores[0])
    return model, score
