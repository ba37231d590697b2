"""Enumeration of all models."""

import math
import time
from typing import NamedTuple

import numpy as np

from sven_ppl.export.models import WeightedModels, ranking
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.posterior.assembly import assemble
from sven_ppl.posterior.result import Posterior
from sven_ppl.scoring.factor import NONE, Factor, extend, model_score, new_factor, settle
from sven_ppl.scoring.gram import addresses
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Floats, Ints, kernel
from sven_ppl.support.progress import Progress
from sven_ppl.support.threads import in_parallel, spans, use_threads

MAX_FEATURES = 25
#: Of more models than `_LISTED`, the result lists the `_BEST` and a weighted sample of the rest.
_LISTED, _BEST = 2**15, 2**11
_CHUNK = 2**16


class _Sums(NamedTuple):
    """Of some models, each a bit mask. Totals are in units of exp(shift)."""

    shift: float
    totals: Floats  #: the mass; then, by feature, the mass of its models; then their mass times its β
    masks: Ints
    scores: Floats
    priorities: Floats


def exact(model: SpikeSlab, *, threads: int | None = None, progress: bool | None = None) -> Posterior:
    """Score every model of up to 25 features. Inclusion probabilities and mean coefficients are exact."""
    started, scorer = time.perf_counter(), Scorer(model)
    features, p = scorer.selectable, len(scorer.selectable)
    if p > MAX_FEATURES:
        raise ValueError(
            f"exact enumerates 2^p models and takes at most p = {MAX_FEATURES} features, but X has {p:,}. "
            "Use fit (--method auto), which samples."
        )
    with use_threads(threads), Progress("Enumerating", 2**p, progress) as bar:
        gram, chunks = scorer.design.gram_between(features), spans(2**p, _CHUNK)
        parts: list[_Sums] = []
        for wave in spans(len(chunks), 16):
            parts = [_merge(parts + in_parallel(lambda chunk: _enumerate(scorer, gram, chunk), chunks[wave]))]
            bar.advance(16 * _CHUNK)
        (sums,) = parts
        inclusion, mean = np.zeros((2, scorer.width))
        inclusion[features], mean[features] = sums.totals[1:].reshape(2, p) / sums.totals[0]
        return assemble(
            model,
            _listed(sums, features),
            method="exact",
            settings={},
            verdict=f"The probabilities are exact: all {2**p:,} models were scored.",
            started=started,
            converged=True,
            inclusion=np.minimum(inclusion, 1.0),
            error=np.zeros(scorer.width),
            exact_mean=scorer.terms.constants.shrink * mean,
            diagnostics={"log_total": sums.shift + math.log(sums.totals[0])},
        )


def _enumerate(scorer: Scorer, gram: Floats, chunk: slice) -> _Sums:
    features, masks = scorer.selectable, np.arange(chunk.start, chunk.stop)
    terms, p = scorer.terms.take(features), len(features)
    walk = terms, new_factor(terms, p), addresses(gram), np.zeros(p + 2, np.int64)
    scores, totals = np.empty(len(masks)), np.zeros(1 + 2 * p)
    _visit(*walk, masks, scores, totals[:0])
    if scorer.custom_prior is not None:
        allowed = np.flatnonzero(scores > -np.inf)
        for part in spans(len(allowed), 2**22 // scorer.width):
            gamma = np.zeros((part.stop - part.start, scorer.width), np.int8)
            gamma[:, features] = masks[allowed[part], None] >> np.arange(p) & 1
            scores[allowed[part]] += scorer.custom_prior(gamma)
    shift = max(float(scores.max()), -1e300)
    counted = scores > shift - 46  # the others, even all together, are below the rounding of the total
    _visit(*walk, masks[counted], np.exp(scores[counted] - shift), totals)
    # Priority sampling (Duffield, Lund and Thorup, 2007) thins the list without bias.
    priorities = scores - np.log1p(-np.random.default_rng(chunk.start).random(len(masks)))
    return _Sums(shift, totals, masks, scores, priorities)


def _merge(parts: list[_Sums]) -> _Sums:
    shift = max(part.shift for part in parts)
    totals = np.sum([part.totals * math.exp(part.shift - shift) for part in parts], axis=0)
    masks, scores, priorities = (np.concatenate(field) for field in list(zip(*parts, strict=True))[2:])
    kept = scores > -np.inf
    if kept.sum() > _LISTED + 1:
        kept &= (priorities >= _largest(priorities, _LISTED + 1)) | (scores > _largest(scores, _BEST))
    return _Sums(shift, totals, masks[kept], scores[kept], priorities[kept])


def _largest(values: Floats, rank: int) -> float:
    return float(np.partition(values, -rank)[-rank])


def _listed(sums: _Sums, features: Ints) -> WeightedModels:
    weights = np.exp(sums.scores - sums.shift)
    if len(weights) > _LISTED:
        threshold = _largest(sums.priorities, _LISTED + 1)
        sampled = (sums.scores <= _largest(sums.scores, _BEST)) & (sums.scores < threshold)
        weights[sampled] = max(0.0, sums.totals[0] - weights[~sampled].sum()) / max(1, sampled.sum())
        weights[sampled] = np.minimum(weights[sampled], 2 * math.exp(min(0.0, threshold - sums.shift)))
    names = features.tolist()
    kept = np.flatnonzero(weights)
    models = [
        tuple(j for bit, j in enumerate(names) if mask >> bit & 1) for mask in sums.masks[kept].tolist()
    ]
    order = ranking(models, sums.scores[kept])
    return WeightedModels.of([models[m] for m in order], sums.scores[kept][order], weights[kept][order])


@kernel
def _visit(
    terms: ScoreTerms,
    factor: Factor,
    columns: Ints,
    faults: Ints,
    masks: Ints,
    values: Floats,
    totals: Floats,
) -> None:
    """Score the models into `values`; or, given `totals`, add them up with `values` as weights.

    Members enter from the highest bit down, so the next mask in order needs one new row of the factor.
    `faults` is the running count of members that made the model impossible.
    """
    p, previous = len(columns), 0
    factor.k[0] = 0
    for m in range(len(masks)):
        changed, top = masks[m] ^ previous, 0
        while changed >> top:
            top += 1
        while factor.k[0] and factor.members[factor.k[0] - 1] < top:
            factor.k[0] -= 1
        for j in range(top - 1, -1, -1):
            k = factor.k[0]
            if masks[m] >> j & 1 and (faults[k] or k >= len(terms.size) - 2):
                factor.members[k], factor.k[0], faults[k + 1] = j, k + 1, 1
            elif masks[m] >> j & 1:
                faults[k + 1] = not extend(terms, factor, j, columns[j])
        previous, k = masks[m], factor.k[0]
        if not len(totals):
            values[m] = -math.inf if faults[k] else model_score(terms, factor, NONE)
            continue
        settle(factor)
        totals[0] += values[m]
        for i in range(k):
            totals[1 + factor.members[i]] += values[m]
            totals[1 + p + factor.members[i]] += values[m] * factor.beta[i]
