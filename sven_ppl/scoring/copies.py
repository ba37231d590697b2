"""Features that the posterior cannot tell apart: columns that are equal up to sign, with the same prior."""

import numpy as np

from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Ints

#: Products of copies with a vector of length 1 differ by no more than this, times the columns' length.
_ROUNDING = 1e-10


def groups_of_copies(scorer: Scorer) -> Ints:
    """A number for each feature, which it shares with its copies alone.

    Two columns that have the same products with a random vector and with y are, almost surely, the same.
    """
    if scorer.custom_prior is not None:
        return np.arange(scorer.width)
    terms = scorer.terms
    n = scorer.entries.shape[0]
    vectors = np.random.default_rng(0).standard_normal((1, n))
    marks = abs(np.vstack([scorer.entries.products(vectors), terms.cross_y]))
    informative = scorer.selectable[terms.diagonal[scorer.selectable] > 0]
    order = informative[np.argsort(marks[0, informative])]
    differs = (abs(np.diff(marks[:, order])) > _ROUNDING * np.sqrt(n)).any(axis=0)
    if differs.all():
        return np.arange(scorer.width)
    # Within a run of equal columns, those with the same prior come together.
    run = np.append(0, np.cumsum(differs))
    order = order[np.lexsort((*(key[order] for key in scorer.prior_keys), run))]
    for key in scorer.prior_keys:
        differs |= np.diff(key[order]) != 0
    group = np.arange(scorer.width)
    group[order] = scorer.width + np.append(0, np.cumsum(differs))
    return np.unique(group, return_inverse=True)[1]


def copies_of(scorer: Scorer, feature: int) -> list[int]:
    """Of one feature, without a pass over X: only a column with the same product with y can be a copy."""
    if scorer.custom_prior is not None:
        return []
    terms = scorer.terms
    slack = _ROUNDING * np.sqrt(terms.diagonal[feature])
    alike = np.flatnonzero(abs(abs(terms.cross_y) - abs(terms.cross_y[feature])) < slack)
    same_prior = np.all([key[alike] == key[feature] for key in scorer.prior_keys], axis=0)
    alike = alike[same_prior & (alike != feature)]
    if not len(alike):
        return []
    (products,) = scorer.cache.between(np.array([feature]), alike)
    distances = terms.diagonal[feature] + terms.diagonal[alike] - 2 * abs(products)
    return alike[distances < _ROUNDING * terms.diagonal[feature]].tolist()
