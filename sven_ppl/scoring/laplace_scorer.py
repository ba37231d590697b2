"""The scorer of a family that is not Gaussian.

Its working model is the weighted least squares problem at a good model's mode. That is far off for some
features, such as a rare marker among rare cases. So the leading features' odds are checked against the exact
score, and their terms are shifted to agree with it.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sven_ppl.data.families.regression import Mode
from sven_ppl.data.families.working import linearised
from sven_ppl.model.direct import gram_logdet
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import score_constants
from sven_ppl.scoring.corrected_scorer import CorrectedScorer
from sven_ppl.scoring.neighbours import Model
from sven_ppl.support.compiled import Floats, Ints

#: The nanoseconds that a row and a pair of coefficients add to an exact score, and that a row itself does.
_PAIR_COST = 0.3
_ROW_COST = 30.0
#: The sum over θ multiplies that by about this much.
_DISPERSION_COST = 10


class LaplaceScorer(CorrectedScorer):
    def __init__(self, problem: SpikeSlab) -> None:
        assert problem.marginal is not None
        self.marginal = problem.marginal
        self._regression = self.marginal.regression
        super().__init__(problem)
        self._linearise(self._regression.null, problem.terms.ridge)

    def _linearise(self, mode: Mode, ridge: Floats) -> None:
        working = linearised(self._regression, mode.eta, mode.slopes, mode.curvatures)
        source = working.gram_source
        own = self.problem.terms
        repulsion = own.constants.repulsion
        terms = own._replace(
            constants=score_constants(source, self.problem._slab_terms, repulsion),
            bias=own.bias + np.log(ridge / own.ridge) / 2 - repulsion * np.log(working.mean_weight),
            ridge=ridge,
        )
        self._work_with(source, terms)

    def _hold_at(self, model: Model) -> None:
        self._linearise(*self.marginal.typical_mode(model))

    @cached_property
    def _odds(self) -> Floats:
        return self.problem.terms.bias - self.problem._slab_terms.bias

    def log_likelihoods(self, models: Sequence[Sequence[int]]) -> Floats:
        return self.marginal.log_bayes_factors(models)

    def log_likelihood(self, model: Sequence[int]) -> float:
        return self.marginal.log_bayes_factor(model)

    def _draw_own_nodes(self, model: Model, rng: np.random.Generator) -> tuple[Ints, list[int]]:
        _, (drawn,) = self.marginal.components(model, rng.random((1, self.marginal.axes)))
        return drawn.nodes, [drawn.dispersion_node] * self._regression.has_dispersion

    def _repulsion(self, model: Sequence[int]) -> float:
        return gram_logdet(self.problem.dataset, np.array(model, np.int64))

    def read_ahead(self, features: Ints) -> None:
        if self._regression.design.matrix.kept_bytes:
            self._regression.read_ahead(features.tolist())

    def score_cost(self, size: float) -> float:
        regression = self._regression
        by_row = _ROW_COST + _PAIR_COST * (size + len(regression.fixed)) ** 2
        return len(regression.order) * by_row * (_DISPERSION_COST if regression.has_dispersion else 1)
