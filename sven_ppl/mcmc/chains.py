"""Which chain of add, delete and swap steps a scorer needs."""

import numpy as np

from sven_ppl.mcmc.exact_chain import LaplaceChain
from sven_ppl.mcmc.group_chain import GroupChain
from sven_ppl.mcmc.metropolis_chain import Chain
from sven_ppl.mcmc.sharing_chain import SharingChain
from sven_ppl.scoring.groups.scorer import GroupScorer
from sven_ppl.scoring.laplace_scorer import LaplaceScorer
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.sharing_scorer import SharingScorer


def chain_for(scorer: Scorer, rng: np.random.Generator) -> Chain:
    if isinstance(scorer, GroupScorer):
        return GroupChain(scorer, rng, chain_for)
    if isinstance(scorer, LaplaceScorer):
        return LaplaceChain(scorer, rng)
    return SharingChain(scorer, rng) if isinstance(scorer, SharingScorer) else Chain(scorer, rng)
