"""Steepest ascent to a model that no addition, deletion or swap improves."""

from sven_ppl.scoring.scorer import Scorer, apply_move
from sven_ppl.scoring.sweeper import Model


def climb(scorer: Scorer, model: Model, score: float) -> tuple[Model, float]:
    while True:
        (moves,) = scorer.neighbours([model], 1)
        if not len(moves.scores) or moves.scores[0] <= score + 1e-7:
            return model, score
        model, score = (
            apply_move(model, int(moves.positions[0]), int(moves.features[0])),
            float(moves.scores[0]),
        )
