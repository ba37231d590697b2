"""A chain of add, delete and swap steps that uses the exact score alone, where that has no closed form.

The compiled steps are given a closed form that scores every model 0, and ask for the exact score as they
would for a custom prior.
"""

from collections.abc import Sequence

import numpy as np

from sven_ppl.mcmc.metropolis_chain import Chain
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.callbacks import Responder
from sven_ppl.scoring.corrected_scorer import CorrectedScorer
from sven_ppl.scoring.factor import NONE
from sven_ppl.scoring.laplace_scorer import LaplaceScorer
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Floats, Ints


class ExactChain(Chain):
    """It carries no hyperparameters, so a subclass draws them when they are asked for."""

    scorer: CorrectedScorer

    def _adopt(self, scorer: Scorer) -> None:
        assert isinstance(scorer, CorrectedScorer)
        self.scorer = scorer
        self.terms = _flat_terms(scorer.terms)
        self._learner = None
        self._zeros = np.zeros(scorer.width)
        self.responder = Responder(self.terms, self)
        self._callbacks = self.responder.with_gram(np.broadcast_to(self._zeros, (2, scorer.width)))

    def _read_columns(self, features: Sequence[int]) -> None:
        self.scorer.read_ahead(np.array(features, np.int64))

    def of_changes(self, members: Ints, toggles: Ints) -> Floats:
        """The exact scores of the models that differ from one by some rows of features."""
        present = set(members.tolist())
        models = [tuple(sorted(present ^ (set(row) - {NONE}))) for row in toggles.tolist()]
        scores = np.array([self.scorer.plain_score(model) for model in models])
        prior = self.scorer.custom_prior
        return scores if prior is None else scores + prior.of_changes(members, toggles)

    def asked_scores(self, toggles: Ints) -> Floats:
        return self.of_changes(np.array(self.members, np.int64), toggles)


class LaplaceChain(ExactChain):
    scorer: LaplaceScorer

    def drawn_nodes(self, rng: np.random.Generator) -> Ints:
        return self.scorer.draw_nodes(tuple(self.members), rng)


def _flat_terms(terms: ScoreTerms) -> ScoreTerms:
    zeros = np.zeros(len(terms.bias))
    return ScoreTerms(
        constants=terms.constants._replace(
            logdet=0.0, repulsion=0.0, floor=0.0, shrink=1.0, singular=-np.inf
        ),
        size=np.append(np.zeros(terms.limit + 1), -np.inf),
        bias=np.where(terms.bias > -np.inf, 0.0, -np.inf),
        ridge=zeros + 1,
        diagonal=zeros,
        cross_y=zeros,
    )
