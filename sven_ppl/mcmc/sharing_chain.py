"""A chain of add, delete and swap steps that also draws the share of the random effects.

Between draws it is a plain chain at one node. The node is drawn given the model with λ integrated out, and
then λ given both. Together that is one Gibbs step.
"""

from collections.abc import Sequence

import numpy as np

from sven_ppl.mcmc.metropolis_chain import Chain
from sven_ppl.mcmc.trace import Trace
from sven_ppl.scoring.neighbours import Model
from sven_ppl.scoring.sharing_scorer import SharingScorer
from sven_ppl.support.compiled import Floats

#: A draw costs as much as some thousand steps. In between, each feature is proposed about so many times.
_STEPS_PER_FEATURE = 8
_LEAST_INTERVAL = 512
#: The share's posterior is remembered for so many models.
_REMEMBERED = 2**12


class SharingChain(Chain):
    def __init__(self, whole: SharingScorer, rng: np.random.Generator) -> None:
        super().__init__(whole.at(whole.node), rng)
        self._whole = whole
        self._interval = max(_LEAST_INTERVAL, _STEPS_PER_FEATURE * whole.width)
        self._remembered: dict[Model, Floats] = {}
        self.nodes = whole.first_nodes
        # Those of the last draw.
        self._probabilities = np.empty(0)
        self._level = 0.0

    def drawn_share(self) -> float:
        """The last draw, as a value between the nodes."""
        return float(self._whole.covariance.nodes.quantiles(self._probabilities, np.array([self._level]))[0])

    def redraw(self) -> None:
        members = self.members
        model = tuple(sorted(members))
        if model not in self._remembered:
            if len(self._remembered) > _REMEMBERED:
                self._remembered.clear()
            (self._remembered[model],) = self._whole.share_probabilities([model])
        self._probabilities = self._remembered[model]
        # The chain's own state is the seed, so a resumed run draws the same.
        self._level = np.random.default_rng(self.rng.view(np.uint64)).random()
        if self._probabilities.any():
            running = np.cumsum(self._probabilities)
            self.nodes[-1] = np.searchsorted(running, self._level * running[-1], side="right")
        self.move_to(members)
        super().redraw()

    def move_to(self, model: Sequence[int]) -> float:
        scorer = self._whole.at(int(self.nodes[-1]))
        if scorer is not self.scorer:
            self._adopt(scorer)
        return super().move_to(model)

    def _run_redrawing(self, trace: Trace, done: int, steps: int, thin: int) -> None:
        stop = done + steps
        while done < stop and not self.responder.callbacks.stop[0]:
            if done % self._interval == 0:
                self.redraw()
            some = min(stop - done, self._interval - done % self._interval)
            super()._run_redrawing(trace, done, some, thin)
            done += some
