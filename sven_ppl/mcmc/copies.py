"""Features that the posterior cannot tell apart."""

import numpy as np

from sven_ppl.data.design import Probe
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Ints


def groups_of_copies(scorer: Scorer) -> Ints:
    """A number for each feature, shared by columns that are equal up to sign and have the same prior.

    By symmetry their probabilities are equal, so their average is a better estimate of each.
    """
    if scorer.custom_prior is not None:
        return np.arange(scorer.width)
    design, terms, n = scorer.design, scorer.terms, scorer.design.shape[0]
    vectors = np.random.default_rng(0).standard_normal((2, n))
    vectors -= vectors.mean(axis=1, keepdims=True)
    marks = abs(design.gram(Probe(vectors, np.zeros((2, len(design.loadings))))))
    pool = scorer.selectable[terms.diagonal[scorer.selectable] > 0]
    order = pool[np.lexsort((marks[0, pool], terms.ridge[pool], terms.bias[pool]))]
    differs = (abs(np.diff(marks[:, order])) > 1e-10 * np.sqrt(n)).any(axis=0)
    differs |= (np.diff(terms.bias[order]) != 0) | (np.diff(terms.ridge[order]) != 0)
    group = np.arange(scorer.width)
    group[order] = scorer.width + np.append(0, np.cumsum(differs))[: len(order)]
    return np.unique(group, return_inverse=True)[1]
