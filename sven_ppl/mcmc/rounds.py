"""The informed sampler's unit of work: local moves, and then flips among all features."""

import numpy as np

from sven_ppl.mcmc.archive import Archive
from sven_ppl.mcmc.chain import Log, note_draw, present_score
from sven_ppl.mcmc.local import Local, Plan, local_moves
from sven_ppl.mcmc.moves.flip import Process, flip_for
from sven_ppl.scoring.flips import refresh
from sven_ppl.support.compiled import Ints, kernel

_ROUNDS_BETWEEN_REFRESHES = 8


@kernel
def run_rounds(
    chain: Process, plan: Plan, archive: Archive, local: Local, rng: Ints, log: Log, rounds: int, thin: int
) -> None:
    for done in range(rounds):
        if done % _ROUNDS_BETWEEN_REFRESHES == 0:
            refresh(chain.terms, chain.factor, chain.flips)
        local_moves(chain, plan, archive, local, rng, log)
        flip_for(chain, plan.duration, 1.0, rng, log, np.int64(1))
        if chain.links.stop[0]:
            return
        log.cursor[0] += 1
        if log.cursor[0] % thin == 0:
            note_draw(log, chain.factor, present_score(chain.terms, chain.factor, chain.links))
