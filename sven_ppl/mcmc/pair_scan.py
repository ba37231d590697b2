"""A look at every pair of features, for those that are worth much more together than either alone."""

import math

import numpy as np

from sven_ppl.mcmc.chain import Chain
from sven_ppl.mcmc.moves.flip import Process, new_process, score_births
from sven_ppl.scoring.factor import NONE, model_score
from sven_ppl.scoring.flips import Flips, flip_in, highest, new_flips, refresh
from sven_ppl.scoring.links import column_of
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.sweeper import Model
from sven_ppl.support.compiled import Floats, Ints, isolated, kernel
from sven_ppl.support.simd import address, copy_bytes
from sven_ppl.support.threads import in_parallel, spans

_WITHIN, _SYNERGY, _MOST = 5.0, 3.0, 16


def hidden_pairs(scorer: Scorer, gram: Floats, model: Model) -> dict[int, int]:
    """Pairs whose addition to a model leaves it about as probable, while either alone does much harm."""
    p = scorer.width
    if len(model) + 2 > scorer.terms.limit:
        return {}
    singles, best, partners = np.empty(p), np.full(p, -np.inf), np.zeros(p, np.int64)

    def scan(span: slice) -> None:
        chain = Chain(scorer, gram, isolated(1))
        chain.host.links = links = chain.host.links._replace(opaque=False)  # too slow for p² models
        chain.move_to(model)
        process = new_process(chain.terms, chain.factor, links, p)
        _scan(process, new_flips(chain.factor, p), span.start, singles[span], best[span], partners[span])

    in_parallel(scan, spans(p, max(16, 2**25 // (p * (len(model) + 10)))))
    with np.errstate(invalid="ignore"):
        found = np.flatnonzero((best > -_WITHIN) & (best > np.maximum(singles, singles[partners]) + _SYNERGY))
    found = found[np.argsort(-np.round(best[found], 6), kind="stable")][:_MOST]
    return dict(zip(found.tolist(), partners[found].tolist(), strict=True))


@kernel
def _scan(process: Process, saved: Flips, first: int, singles: Floats, best: Floats, partners: Ints) -> None:
    """For some features, relative to the model: the score with each, and with it and its best partner."""
    terms, factor, links, flips, births, _, _ = process
    k, base = factor.k[0], model_score(terms, factor, NONE)
    refresh(terms, factor, flips)
    score_births(process)
    for m in range(len(singles)):
        singles[m] = births[first + m] - base
    refresh(terms, factor, saved)
    for m in range(len(singles)):
        j = first + m
        if singles[m] > -math.inf:
            copy_bytes(address(flips.schur), address(saved.schur), 8 * saved.schur.size)
            copy_bytes(address(flips.t), address(saved.t), 8 * saved.t.size)
            flip_in(terms, factor, flips, j, column_of(links, j))
            score_births(process)
            top = highest(births)
            while births[partners[m]] < top - 1e-7:
                partners[m] += 1
            best[m], factor.k[0] = top - base, k
