"""What the chains have seen since their moves were last planned."""

import numpy as np
from scipy import sparse

from sven_ppl.mcmc.informed.survey import Survey
from sven_ppl.mcmc.trace import Draws
from sven_ppl.support.compiled import Floats

#: A hotter level's visit counts for this much of one of level 0. It may show a way between modes, but most
#: of what heat brings in is noise.
HOT_WEIGHT = 0.1


class Experience:
    def __init__(self, chains: int, width: int) -> None:
        self._width = width
        self.rounds = 0
        self._tallies = np.zeros((chains, width))
        self.cold_draws: list[Draws] = []
        self.hot_draws: list[Draws] = []
        #: By chain: the trades that its exact level accepted, if it has one.
        self.trades = np.zeros(chains)
        self._surveys = 0
        self._surveyed = np.zeros(width)
        self._highest_survey = np.zeros(width)

    def add_stretch(self, rounds: int, tallies: Floats, cold: list[Draws], hot: list[Draws]) -> None:
        self.rounds += rounds
        self._tallies += tallies
        self.cold_draws += cold
        self.hot_draws += hot

    def add_surveys(self, surveys: list[Survey]) -> None:
        for survey in surveys:
            self._surveys += 1
            self._surveyed += survey.interest
            np.maximum(self._highest_survey, survey.interest, out=self._highest_survey)

    @property
    def mean_size(self) -> float:
        return float(self._tallies.sum(axis=1).mean()) / max(1, self.rounds)

    @property
    def trades_accepted(self) -> float:
        """Their share. Before any round, it is taken as a half."""
        return float(self.trades.mean()) / self.rounds if self.rounds else 0.5

    def interest(self) -> Floats:
        """About each feature's probability, erring on the high side."""
        highest = np.maximum(
            self._tallies.max(axis=0) / max(1, self.rounds), self._surveyed / max(1, self._surveys)
        )
        hot = self.indicators(self.hot_draws)
        visits = np.bincount(hot.indices, minlength=self._width)
        return np.maximum(highest, HOT_WEIGHT * visits / max(1, hot.shape[0]))

    def surveyed(self) -> Floats:
        """The surveys' mean interest in each feature, without the highest, as one model may be a fluke."""
        return (self._surveyed - self._highest_survey) / max(1, self._surveys)

    def indicators(self, draws: list[Draws]) -> sparse.csr_array:
        """A row of zeros and ones for each draw."""
        members = np.concatenate([np.empty(0, np.int64), *(some.members for some in draws)])
        edges = np.cumsum(np.concatenate([[0], *(np.diff(some.edges) for some in draws)]))
        ones = np.ones(len(members), np.int64)
        return sparse.csr_array((ones, members, edges), shape=(len(edges) - 1, self._width))
