"""The score of one model, straight from its columns by QR. It shares no state with the fast scorer."""

import math

import numpy as np

from sven_ppl.data.baseline import RANK_TOLERANCE
from sven_ppl.data.dataset import Dataset
from sven_ppl.model.learning.integral import Cells
from sven_ppl.model.learning.learned import Learned
from sven_ppl.model.learning.parameter import Hyperparameter
from sven_ppl.model.terms import SlabTerms, score, score_constants
from sven_ppl.support.compiled import Floats, Ints, addresses


def log_bayes_factor(dataset: Dataset, slab: SlabTerms, features: Ints) -> float:
    """log p(y | γ) - log p(y | the empty model).

    A ridge regression is least squares with √λ_j appended to column j. So the first k pivots multiply to
    det A, and the last, that of ỹ, is the residual R.
    """
    if not dataset.design.varies[features].all():
        return -math.inf
    k = len(features)
    constants = score_constants(dataset.gram_source, slab, repulsion=0.0)
    data = np.vstack([dataset.design.projected(features), dataset.response.residual])
    penalty = np.vstack([np.diag(np.sqrt(slab.ridge[features])), np.zeros(k)])
    pivots = _pivots(np.hstack([data, penalty]))
    if (pivots[:k] <= constants.singular).any():
        return -math.inf
    additive = slab.bias[features].sum()
    logdet = np.log(pivots[:k]).sum()
    return float(score(constants, additive, logdet, pivots[k], 0.0))


def learned_for(dataset: Dataset, slab: SlabTerms, parameters: list[Hyperparameter]) -> Learned | None:
    if not parameters:
        return None
    return Learned.of(parameters, dataset.design.varies, score_constants(dataset.gram_source, slab, 0.0))


def correction(dataset: Dataset, slab: SlabTerms, learned: Learned | None, features: Ints) -> float:
    """A model's exact score less its working one."""
    if learned is None:
        return 0.0
    columns = dataset.design.projected(features)
    gram = columns @ columns.T
    cells = Cells(
        edges=np.array([0, len(features)]),
        rows=addresses(gram),
        places=np.arange(len(features)),
        diagonal=np.diag(gram).copy(),
        cross_y=columns @ dataset.response.residual,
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
    baseline = dataset.response.baseline
    half_nu = baseline.dof / 2
    spread = half_nu * (math.log(math.pi) + 2 * math.log(baseline.y_norm))
    log_weights = float(np.log(dataset.design.weights).sum())
    return math.lgamma(half_nu) - spread + 0.5 * (log_weights - math.log(baseline.n))


def _pivots(rows: Floats) -> Floats:
    """The squared length of each row, once the rows before it are projected out."""
    if not len(rows):
        return np.empty(0)
    return np.diag(np.linalg.qr(rows.T, mode="r")) ** 2
