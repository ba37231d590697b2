"""Parts of a prior that moves of one feature at a time cannot cross."""

import numpy as np
from scipy.special import gammaln

from sven_ppl.scoring.factor import NONE
from sven_ppl.scoring.neighbours import Model
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Floats

#: No run is long enough to pass through models whose log prior is this much lower, beyond the usual cost.
_IMPASSABLE = 30.0
#: So many of the features that the data favour most are tried against a custom prior.
_TRIED = 20
#: A feature with a higher probability has been reached by the chains, whatever the prior.
_REACHED = 1e-3


def has_size_gap(scorer: Scorer) -> bool:
    """Whether the prior probability of a size is far below that of some smaller and some larger size."""
    p = len(scorer.selectable)
    size = scorer.terms.size[: min(scorer.terms.limit, p) + 1]
    k = np.arange(len(size))
    log_mass = size - gammaln(k + 1) - gammaln(p - k + 1)
    log_mass = log_mass + k * _typical_log_odds(scorer)
    below = np.maximum.accumulate(log_mass)
    above = np.maximum.accumulate(log_mass[::-1])[::-1]
    return bool((log_mass < np.minimum(below, above) - _IMPASSABLE).any())


def _typical_log_odds(scorer: Scorer) -> float:
    """What a feature that explains nothing adds to the score, apart from the term in the model's size."""
    terms = scorer.terms
    features = scorer.selectable
    if not len(features):
        return 0.0
    pivots = np.maximum(terms.diagonal[features] + terms.ridge[features], terms.constants.tiny)
    return float(np.mean(terms.bias[features] + terms.constants.logdet * np.log(pivots)))


def barred_feature(scorer: Scorer, model: Model, inclusion: Floats) -> int | None:
    """A feature that the data favour and no chain reached, as a custom prior bars each single way in.

    Heredity is no such barrier: chains have a move that crosses it, and a climb checks that they did.
    """
    prior = scorer.custom_prior
    if prior is None or scorer.heredity is not None:
        return None
    gains = np.where(
        inclusion < _REACHED, scorer.alternatives(model, with_custom_prior=False).log_odds, -np.inf
    )
    members = np.array(model, np.int64)
    (present,) = prior(prior.indicators([model]))
    usual_cost = np.log(scorer.width)
    for feature in np.argsort(-gains, kind="stable")[:_TRIED].tolist():
        if gains[feature] < usual_cost:
            break
        toggles = np.array([(leaving, feature) for leaving in (NONE, *model)])
        if prior.of_changes(members, toggles).max() < present - usual_cost - _IMPASSABLE:
            return feature
    return None
