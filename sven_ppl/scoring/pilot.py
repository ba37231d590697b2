"""Good values at which to hold the working model's hyperparameters."""

import numpy as np

from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.scoring.climb import climb
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.sharing_scorer import scorer_of

#: The values settle once the model has a few features, so the climb need not reach the top.
_CLIMBS = 2
_STEPS = 5


def piloted_scorer(problem: SpikeSlab) -> Scorer:
    """A scorer whose sweeps propose well. Its exact scores are those of any other."""
    scorer = scorer_of(problem)
    if scorer.is_closed_form:
        return scorer
    # Given no feature λ has only its prior, so the strongest one stands in until the model has any.
    strongest = int(scorer.selectable[np.float32(abs(scorer.terms.cross_y[scorer.selectable])).argmax()])
    model = scorer.origin
    score = scorer.score(model)
    scorer.hold_for(model or (strongest,))
    for _ in range(_CLIMBS):
        model, score = climb(scorer, model, score, _STEPS)
        scorer.hold_for(model or (strongest,))
    return scorer
