"""The hyperparameters that `AddDeleteSwap` returns beside the indicators."""

from typing import NamedTuple

import numpy as np

from sven_ppl.mcmc.metropolis_chain import Chain
from sven_ppl.model.learning.grid import at_positions
from sven_ppl.model.learning.parameter import row_name
from sven_ppl.model.priors import BetaBinomial
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.support.compiled import Floats


class _Tabulated(NamedTuple):
    name: str
    values: Floats  #: by node


class HyperparameterSites:
    """Each has the name of its site in the user's function, or else that of its row in `hyperparameters`."""

    def __init__(self, problem: SpikeSlab) -> None:
        self._p = problem.p
        self._tabulated = [
            _Tabulated(*(one.site or (row_name(one.kind, one.block), one.prior.values)))
            for one in problem._hyperparameters
        ]
        if problem.marginal is not None and problem.marginal.dispersion is not None:
            self._tabulated.append(_Tabulated("dispersion", problem.marginal.dispersion.values))
        self.names = [site.name for site in self._tabulated]
        random = problem.dataset.random
        if random is not None and random.count > 1:
            self.names.append("share")
        #: Those of a w that the scorer has integrated out.
        self._shapes = None
        prior = problem.known_prior
        if isinstance(prior, BetaBinomial) and (problem.site_of_w or self.names):
            self._shapes = prior.shapes(problem.space)
            self.names.append(problem.site_of_w or "w")

    def draw(self, chain: Chain, rng: np.random.Generator) -> Floats:
        """In the order of `names`, for a chain that has just drawn its nodes."""
        nodes = chain.drawn_nodes(rng)[: len(self._tabulated)]
        size = len(chain.members)
        positions = nodes + rng.uniform(-0.5, 0.5, len(nodes))
        values = [at_positions(site.values, at) for site, at in zip(self._tabulated, positions, strict=True)]
        if (share := chain.drawn_share()) is not None:
            values.append(np.array(share))
        if self._shapes is not None:
            a, b = self._shapes
            return np.append(values, rng.beta(a + size, b + self._p - size))
        return np.array(values)
