"""The state of one chain, and what every sampler notes as it goes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.factor import NONE, Factor, extend, model_score, new_factor, settle
from sven_ppl.scoring.links import Host, Links, column_of, with_prior
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.sweeper import Model
from sven_ppl.support.compiled import Floats, Ints, inlined, isolated, kernel, routine

MOVE_KINDS = 4


class Log(NamedTuple):
    """A model is written as its size followed by its members."""

    tally: Floats  #: for each feature, its share of each unit of the run so far, summed
    proposed: Ints
    accepted: Ints
    best: Ints
    best_score: Floats  #: the score, and the unit in which it was met
    cursor: Ints  #: units done, draws written, and the end of `draws`
    draws: Ints
    draw_scores: Floats


class Chain:
    def __init__(self, scorer: Scorer, gram: Floats | None, rng: Ints, questions: int = 1) -> None:
        self.terms, self.rng = scorer.terms, rng
        self.factor = new_factor(self.terms)
        self.host = Host(scorer, self.factor, gram, questions)
        self.log = Log(
            np.zeros(scorer.width),
            proposed=isolated(MOVE_KINDS),
            accepted=isolated(MOVE_KINDS),
            best=np.zeros(self.terms.limit + 1, np.int64),
            best_score=np.array([-np.inf, 0.0]),
            cursor=np.zeros(3, np.int64),
            draws=np.empty(0, np.int64),
            draw_scores=np.empty(0),
        )

    @property
    def members(self) -> list[int]:
        return self.factor.members[: self.factor.k[0]].tolist()

    @property
    def best(self) -> tuple[Model, float]:
        return tuple(sorted(self.log.best[1 : 1 + self.log.best[0]].tolist())), float(self.log.best_score[0])

    def move_to(self, model: Sequence[int]) -> float:
        """Make a model the present one, and return its score."""
        value = _move_to(self.terms, self.factor, self.host.links, np.array([len(model), *model], np.int64))
        self.host.check()
        return value

    def start_batch(self, done: int, draws: int) -> None:
        self.log.tally[:] = 0.0
        self.log.cursor[:] = done, 0, 0
        room = np.empty(draws * (self.terms.limit + 1), np.int64)
        self.log = self.log._replace(draws=room, draw_scores=np.empty(draws))

    def drawn(self) -> list[tuple[Model, float]]:
        """The draws of the last batch."""
        _, count, end = self.log.cursor
        flat, at, models = self.log.draws[:end].tolist(), 0, []
        while at < end:
            models.append(tuple(sorted(flat[at + 1 : at + 1 + flat[at]])))
            at += 1 + flat[at]
        return list(zip(models, self.log.draw_scores[:count].tolist(), strict=True))


@routine
def present_score(terms: ScoreTerms, factor: Factor, links: Links) -> float:
    return with_prior(links, factor, model_score(terms, factor, NONE), NONE, NONE)


@routine
def load_members(terms: ScoreTerms, factor: Factor, links: Links, model: Ints) -> float:
    """Add the members of a written model to those of the factor, and return the score."""
    if factor.k[0] + model[0] > len(terms.size) - 2:
        return -np.inf
    possible = True
    for q in range(model[0]):
        possible &= extend(terms, factor, model[q + 1], column_of(links, model[q + 1]))
    return present_score(terms, factor, links) if possible else -np.inf


@kernel
def _move_to(terms: ScoreTerms, factor: Factor, links: Links, model: Ints) -> float:
    factor.k[0] = 0
    score = load_members(terms, factor, links, model)
    settle(factor)
    return score


@inlined
def _write(factor: Factor, target: Ints, at: int) -> None:
    target[at] = factor.k[0]
    for q in range(factor.k[0]):
        target[at + 1 + q] = factor.members[q]


@inlined
def note_best(log: Log, factor: Factor, score: float, unit: int) -> None:
    if score > log.best_score[0] + 1e-9:
        log.best_score[0], log.best_score[1] = score, unit
        _write(factor, log.best, 0)


@inlined
def note_draw(log: Log, factor: Factor, score: float) -> None:
    _write(factor, log.draws, log.cursor[2])
    log.draw_scores[log.cursor[1]] = score
    log.cursor[1] += 1
    log.cursor[2] += 1 + factor.k[0]
