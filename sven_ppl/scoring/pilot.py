"""Good values at which to hold the working model's hyperparameters."""

import numpy as np

from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.scoring.choosing import scorer_of
from sven_ppl.scoring.climb import climb
from sven_ppl.scoring.corrected_scorer import CorrectedScorer
from sven_ppl.scoring.factor import NONE
from sven_ppl.scoring.neighbours import Model
from sven_ppl.scoring.scorer import Scorer

#: The values settle once the model has a few features, so the climb need not reach the top.
_CLIMBS = 2
_STEPS = 5
#: Strong features can each be too weak alone. So many are added to a top, in case a higher one lies beyond.
_VALLEY_WIDTH = 3
#: A climb to the top is in stages, each with twice the steps of the last.
_FIRST_STAGE = 4
_MOST_STAGES = 5


def piloted_scorer(problem: SpikeSlab) -> Scorer:
    """A scorer whose sweeps propose well. Its exact scores are those of any other."""
    scorer = scorer_of(problem)
    if scorer.is_closed_form:
        return scorer
    if isinstance(scorer, CorrectedScorer):
        return _held_at_the_top(scorer)
    # Given no feature λ has only its prior, so the strongest one stands in until the model has any.
    strongest = int(scorer.selectable[np.float32(abs(scorer.terms.cross_y[scorer.selectable])).argmax()])
    model = scorer.origin
    score = scorer.score(model)
    scorer.hold_for(model or (strongest,))
    for _ in range(_CLIMBS):
        model, score = climb(scorer, model, score, _STEPS)
        scorer.hold_for(model or (strongest,))
    return scorer


def _held_at_the_top(scorer: CorrectedScorer) -> Scorer:
    """Its working model is good only near the model that it was made for, and stays for the whole run."""
    model = scorer.origin
    score = scorer.score(model)
    scorer.hold_for(model)
    for stage in range(_MOST_STAGES):
        before = model
        model, score = climb(scorer, model, score, _FIRST_STAGE * 2**stage)
        if model == before:
            model, score = _across_a_valley(scorer, model, score)
        if model == before:
            break
        scorer.hold_for(model)
    return scorer


def _across_a_valley(scorer: Scorer, model: Model, score: float) -> tuple[Model, float]:
    """The first better model that adding the best features leads to, or else the same."""
    grown = model
    for _ in range(min(_VALLEY_WIDTH, scorer.terms.limit - len(model))):
        odds = scorer.alternatives(grown).log_odds
        if odds.max() == -np.inf:
            break
        grown = scorer.neighbour(grown, NONE, int(odds.astype(np.float32).argmax()))
        if scorer.score(grown) == -np.inf:
            break
        if scorer.score(grown) > score:
            return grown, scorer.score(grown)
    return model, score
