"""The scorer of a problem whose exact score is no sum of closed forms: with groups, or another family.

The working model is a Gaussian problem, fitted to the exact score around a good model. Exact
scores are remembered, as each is costly. A sampler corrects its draws by `mcmc.informed.exact_level`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit

from sven_ppl.data.gram_source import GramSource
from sven_ppl.model.learning.learned import Learned
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.alternatives import Alternatives
from sven_ppl.scoring.exact_scores import FeatureBlock
from sven_ppl.scoring.factor import NONE
from sven_ppl.scoring.gram import GramCache
from sven_ppl.scoring.neighbours import Model, Neighbours
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.ranking import largest

#: Up to so many exact scores are remembered, in some 50 MB.
_REMEMBERED = 2**18
#: A model that scores this much more may have quite other working weights.
_WORTH_HOLDING = 3.0
#: A survey has the exact odds of so many leading features, and of a sample of so many of the rest.
_SURVEYED_LEADERS = 8
_SURVEYED_SAMPLE = 8
#: In that sample no feature counts as having higher odds than these.
_SAMPLED_ODDS = 1e-3
#: Shifts of the working terms keep so many decimals, so that they are the same however X is stored.
SHIFT_DECIMALS = 4


class CorrectedScorer(Scorer, ABC):
    is_closed_form = False
    steps_are_costly = True
    has_one_gram = False
    is_corrected = True

    def __init__(self, problem: SpikeSlab, source: GramSource | None = None) -> None:
        super().__init__(problem, source)
        self.learned = None
        self._remembered: dict[Model, float] = {}
        self._held: Model = self.origin

    def _work_with(self, source: GramSource, terms: ScoreTerms, learned: Learned | None) -> None:
        """Several λ stay as they are held, since a trade of `exact_level` needs a joint draw of all."""
        self.learned = learned if learned is not None and len(learned.of_slab) <= 1 else None
        self.entries = source.entries
        self.cache = GramCache(source.entries, self._budget)
        self._hold(terms._replace(diagonal=source.diagonal, cross_y=source.cross_y))

    # What a subclass says

    @abstractmethod
    def hold_for(self, model: Model) -> None:
        """Make a working model for a model's neighbourhood, by `_work_with`, and note it as `_held`."""

    @abstractmethod
    def log_prior(self, model: Model) -> float:
        """Without any custom prior."""

    @abstractmethod
    def log_likelihoods(self, models: Sequence[Sequence[int]]) -> Floats:
        """Relative to the empty model, with whatever is learned integrated out."""

    def log_likelihood(self, model: Sequence[int]) -> float:
        return float(self.log_likelihoods([model])[0])

    # Exact scores

    def plain_score(self, model: Model) -> float:
        """The exact score without any custom prior, of a model in increasing order."""
        score = self._remembered.get(model)
        if score is None:
            score = self.log_prior(model)
            if score > -math.inf:
                score += self.log_likelihood(model)
            self._room_to_remember()[model] = score
        return score

    def plain_scores(self, models: Sequence[Sequence[int]]) -> Floats:
        keys = [tuple(sorted(model)) for model in models]
        known = self._room_to_remember()
        priors = {key: self.log_prior(key) for key in dict.fromkeys(keys) if key not in known}
        possible = [key for key, prior in priors.items() if prior > -math.inf]
        for key, likelihood in zip(possible, self.log_likelihoods(possible).tolist(), strict=True):
            priors[key] += likelihood
        known.update(priors)
        return np.array([known[key] for key in keys])

    def _room_to_remember(self) -> dict[Model, float]:
        if len(self._remembered) > _REMEMBERED:
            self._remembered = {}
        return self._remembered

    def scores(self, models: Sequence[Sequence[int]], block: FeatureBlock | None = None) -> Floats:
        scores = self.plain_scores(models)
        return scores if self.custom_prior is None else scores + self.custom_prior.of_models(models)

    def block(self, features: Ints, gram: Floats | None = None) -> FeatureBlock:
        """A Gram matrix of the working model is of no use."""
        return _Block(self, features)

    def _corrected(self, models: Sequence[Model], lists: list[Neighbours]) -> list[Neighbours]:
        return self._rescored(models, list(map(self._with_held_members, models, lists)))

    def _with_held_members(self, model: Model, listed: Neighbours) -> Neighbours:
        """Far from the held model the working one may overlook anything, so the way back is proposed too."""
        additions = listed.features[listed.positions == NONE].tolist()
        absent = sorted(set(self._held) - set(model) - set(additions))
        return Neighbours(
            scores=np.append(listed.scores, np.zeros(len(absent))),
            positions=np.append(listed.positions, np.full(len(absent), NONE)),
            features=np.append(listed.features, np.array(absent, np.int64)),
        )

    # The working model

    def working_block(self, features: Ints, gram: Floats | None = None) -> FeatureBlock:
        """For the working model's scores, with what it learns integrated out."""
        return super().block(features, gram)

    @property
    def good_models(self) -> list[Model]:
        return [self.origin, self._held]

    def follow(self, model: Model) -> bool:
        """Hold for a model if it is far better than the one held for so far. Returns whether it was."""
        if not self.score(model) > self.score(self._held) + _WORTH_HOLDING:
            return False
        self.hold_for(model)
        return True

    def _exact_odds(self, model: Model, features: Ints) -> Floats:
        return odds_by(self.plain_scores, model, features)

    def alternatives(
        self, model: Model, nodes: Sequence[int] = (), with_custom_prior: bool = True
    ) -> Alternatives:
        """The leading features have their exact odds. A sample of the rest gives the factor for all those."""
        found = super().alternatives(model, (), with_custom_prior)
        odds = found.log_odds
        plain = odds if self.custom_prior is None else self._alternatives(self.terms, model).log_odds
        leaders = largest(odds.astype(np.float32), _SURVEYED_LEADERS)
        leaders = leaders[odds[leaders] > -np.inf]
        weights = np.minimum(expit(odds), _SAMPLED_ODDS)
        weights[leaders] = 0.0
        running = np.cumsum(weights)
        count = _SURVEYED_SAMPLE if running[-1] > 0 else 0
        sample = np.searchsorted(running, running[-1] * (np.arange(count) + 0.5) / _SURVEYED_SAMPLE)
        checked = np.concatenate([leaders, sample])
        shifts = np.nan_to_num(self._exact_odds(model, checked) - plain[checked], neginf=-np.inf, posinf=0.0)
        log_odds = odds + (np.median(shifts[len(leaders) :]) if count else 0.0)
        log_odds[checked] = odds[checked] + shifts
        return found._replace(log_odds=log_odds)


def odds_by(scores_of: Callable[[list[Model]], Floats], model: Model, features: Ints) -> Floats:
    """The log odds of adding each of some features to a model."""
    scores = scores_of([model, *((*model, j) for j in features.tolist())])
    with np.errstate(invalid="ignore"):
        return scores[1:] - scores[0]


class _Block(FeatureBlock):
    def __init__(self, scorer: CorrectedScorer, features: Ints) -> None:
        super().__init__(features)
        self._scorer = scorer

    def scores_of(self, edges: Ints, places: Ints) -> Floats:
        members = self._features[places].tolist()
        return self._scorer.plain_scores([members[start:stop] for start, stop in pairwise(edges.tolist())])
