"""The scorer of a family that is not Gaussian.

Its working model is the weighted least squares problem at a good model's mode. That is far off for some
features, such as a rare marker among rare cases. So the leading features' odds are checked against the exact
score, and their terms are shifted to agree with it.
"""

from collections.abc import Sequence
from dataclasses import replace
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
#: Log odds of staying that are as good as any higher ones, and an error in them that does no harm.
_HARD_TO_DROP = 8.0
_SMALL_SHORTFALL = 1.0
#: A member that moves the linear predictor less than this is far from separating anything.
_LEAST_EFFECT = 1.0


class LaplaceScorer(CorrectedScorer):
    def __init__(self, problem: SpikeSlab) -> None:
        assert problem.marginal is not None
        self.marginal = problem.marginal
        self._regression = self.marginal.regression
        super().__init__(problem)
        self._linearise(self._regression.null, np.empty(0, np.int64))

    def _linearise(self, mode: Mode, nodes: Ints) -> None:
        """`nodes` are those of each λ, or none to leave them as the problem has them."""
        working = linearised(self._regression, mode.eta, mode.slopes, mode.curvatures)
        source = working.gram_source
        terms = self.problem.terms
        repulsion = terms.constants.repulsion
        constants = score_constants(source, self.problem._slab_terms, repulsion)
        learned = self.problem.learned
        if learned is not None:
            held = np.append(nodes, learned.held[len(nodes) :])
            terms = learned.terms_at(terms, held)
            learned = replace(learned, held=held, half_nu=constants.half_nu, tiny=constants.tiny)
        terms = terms._replace(constants=constants, bias=terms.bias - repulsion * np.log(working.mean_weight))
        self._work_with(source, terms, learned)

    def _hold_at(self, model: Model) -> None:
        """Near separation a mode's curvature says that little is lost without a member, or without all.

        That is false (Hauck and Donner, 1977). So the rows that would lose most get more curvature.
        """
        mode, nodes = self.marginal.typical_mode(model)
        self._linearise(mode, nodes)
        if not model:
            return
        members = np.array(model)
        smaller = [*(model[:i] + model[i + 1 :] for i in range(len(model))), ()]
        exact = self.plain_scores([model, *smaller])
        working = self.working_block(members).scores([model, *smaller])
        enough = _HARD_TO_DROP * np.append(np.ones(len(model)), len(model))
        with np.errstate(invalid="ignore"):
            shortfalls = np.minimum(exact[0] - exact[1:], enough) - (working[0] - working[1:])
        short = np.flatnonzero(shortfalls > _SMALL_SHORTFALL)
        if not len(short):
            return
        parts = mode.coefficients[-len(model) :, None] * self._regression.design.standardised(members)
        squares = np.vstack([parts, parts.sum(axis=0)])[short] ** 2
        factors = 2 * np.round(shortfalls[short], 3) / np.maximum((squares**2).sum(axis=1), _LEAST_EFFECT)
        gains = (factors[:, None] * squares).max(axis=0)
        self._linearise(mode._replace(curvatures=mode.curvatures + gains), nodes)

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
