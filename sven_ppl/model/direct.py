"""The score of one model, straight from its columns by QR. It shares no state with the fast scorer."""

import math

import numpy as np

from sven_ppl.data.baseline import RANK_TOLERANCE
from sven_ppl.data.dataset import Dataset
from sven_ppl.data.random.shares import gather
from sven_ppl.model.laplace.marginal import Marginal
from sven_ppl.model.learning.integral import Cells
from sven_ppl.model.learning.learned import Learned
from sven_ppl.model.learning.parameter import Hyperparameter
from sven_ppl.model.terms import ScoreConstants, SlabTerms, score, score_constants
from sven_ppl.support.compiled import Floats, Ints, addresses


def log_bayes_factor(
    dataset: Dataset, slab: SlabTerms, learned: Learned | None, marginal: Marginal | None, features: Ints
) -> float:
    """log p(y | γ) - log p(y | the empty model), with whatever is learned and any share integrated out."""
    if not dataset.design.varies[features].all():
        return -math.inf
    if marginal is not None:
        of_w = 0.0 if learned is None else learned.odds_corrections(np.array([0, len(features)]), features)[0]
        return marginal.log_bayes_factor(features.tolist()) + float(of_w)
    constants = score_constants(dataset.gram_source, slab, repulsion=0.0)

    def given(columns: Floats, y: Floats) -> float:
        working = _working_score(constants, slab, features, columns, y)
        return working if learned is None else working + _correction(learned, slab, features, columns, y)

    random = dataset.random
    if random is None:
        return given(*dataset.columns_and_y(features))

    def term(node: int, _: Ints) -> Floats:
        design = dataset.rotated.at(node)
        return np.array([random.log_weights[node] + given(design.projected(features), design.residual)])

    return float(gather(term, 1, random.start, random.count).totals[0])


def _working_score(
    constants: ScoreConstants, slab: SlabTerms, features: Ints, columns: Floats, y: Floats
) -> float:
    """A ridge regression is least squares with √λ_j appended to column j.

    So the first k pivots multiply to det A, and the last, that of ỹ, is the residual R.
    """
    k = len(features)
    penalty = np.vstack([np.diag(np.sqrt(slab.ridge[features])), np.zeros(k)])
    pivots = _pivots(np.hstack([np.vstack([columns, y]), penalty]))
    if (pivots[:k] <= constants.singular).any():
        return -math.inf
    additive = slab.bias[features].sum()
    logdet = np.log(pivots[:k]).sum()
    return float(score(constants, additive, logdet, pivots[k], 0.0))


def learned_for(dataset: Dataset, slab: SlabTerms, parameters: list[Hyperparameter]) -> Learned | None:
    if not parameters:
        return None
    return Learned.of(parameters, dataset.design.varies, score_constants(dataset.gram_source, slab, 0.0))


def marginal_for(dataset: Dataset, slab: SlabTerms, learned: Learned | None) -> Marginal | None:
    if not dataset.needs_laplace:
        return None
    assert dataset.regression is not None
    return Marginal(dataset.regression, slab.ridge, learned)


def _correction(learned: Learned, slab: SlabTerms, features: Ints, columns: Floats, y: Floats) -> float:
    """A model's exact score less its working one."""
    gram = columns @ columns.T
    cells = Cells(
        edges=np.array([0, len(features)]),
        rows=addresses(gram),
        places=np.arange(len(features)),
        diagonal=np.diag(gram).copy(),
        cross_y=columns @ y,
        ridge=slab.ridge[features],
        groups=learned.slab_of[features],
    )
    return float(learned.corrections(cells, features)[0])


def gram_logdet(dataset: Dataset, features: Ints) -> float:
    """log det X_γ'X_γ."""
    pivots = _pivots(dataset.design.projected(features))
    tiny = RANK_TOLERANCE * dataset.response.baseline.n
    has_full_rank = len(pivots) == len(features) and (pivots > tiny).all()
    return float(np.log(pivots).sum()) if has_full_rank else -math.inf


def empty_log_likelihood(dataset: Dataset) -> float:
    """With flat priors on the intercept, log σ², and the coefficients of the orthonormal covariates."""
    if dataset.schema.summary:
        return 0.0  # its likelihood is known only against that of the empty model
    baseline = dataset.response.baseline
    of_random = 0.0 if dataset.random is None else dataset.random.log_gain
    if dataset.regression is not None:
        no_features = Marginal(dataset.regression, np.empty(0), None)
        return no_features.empty_log_likelihood + of_random
    half_nu = baseline.dof / 2
    spread = half_nu * (math.log(math.pi) + 2 * math.log(baseline.y_norm))
    log_weights = float(np.log(dataset.design.weights).sum())
    return math.lgamma(half_nu) - spread + 0.5 * (log_weights - math.log(baseline.n)) + of_random


def _pivots(rows: Floats) -> Floats:
    """The squared length of each row, once the rows before it are projected out."""
    if not len(rows):
        return np.empty(0)
    return np.diag(np.linalg.qr(rows.T, mode="r")) ** 2
