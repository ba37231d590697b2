"""Which scorer a problem needs."""

from sven_ppl.model.spike_slab import SpikeSlab, require_model
from sven_ppl.scoring.groups.scorer import GroupScorer
from sven_ppl.scoring.laplace_scorer import LaplaceScorer
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.sharing_scorer import SharingScorer


def scorer_of(problem: SpikeSlab) -> Scorer:
    if require_model(problem).groups is not None:
        return GroupScorer(problem, _of_columns(problem._without_custom_prior()))
    return _of_columns(problem)


def _of_columns(problem: SpikeSlab) -> Scorer:
    if problem.marginal is not None:
        return LaplaceScorer(problem)
    random = problem.dataset.random
    if random is None:
        return Scorer(problem)
    if random.count == 1:
        return Scorer(problem, problem.dataset.rotated.at(0).gram_source)
    return SharingScorer(problem)
