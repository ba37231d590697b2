"""A chain of add, delete and swap steps over groups."""

from collections.abc import Callable

import numpy as np

from sven_ppl.mcmc.exact_chain import ExactChain
from sven_ppl.mcmc.metropolis_chain import Chain
from sven_ppl.scoring.groups.scorer import GroupScorer
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Ints
from sven_ppl.support.rng import new_state

#: Several λ are drawn one given the others, so they get so many turns to forget where they started.
_TURNS = 4


class GroupChain(ExactChain):
    """Its hyperparameters are those that a chain over its columns draws."""

    scorer: GroupScorer

    def __init__(
        self,
        scorer: GroupScorer,
        rng: np.random.Generator,
        chain_for: Callable[[Scorer, np.random.Generator], Chain],
    ) -> None:
        super().__init__(scorer, rng)
        self._chain_for = chain_for
        self._of_columns: Chain | None = None

    def drawn_nodes(self, rng: np.random.Generator) -> Ints:
        columns = self.scorer.of_columns
        if self._of_columns is None:
            self._of_columns = self._chain_for(columns, np.random.default_rng(0))
        chain = self._of_columns
        chain.nodes[:] = columns.first_nodes
        chain.move_to(self.scorer.groups.columns_of(self.members))
        for _ in range(_TURNS):
            chain.rng[:] = new_state(rng)
            chain.redraw()
        return chain.drawn_nodes(rng)

    def drawn_share(self) -> float | None:
        return None if self._of_columns is None else self._of_columns.drawn_share()
