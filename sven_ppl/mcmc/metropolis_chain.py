"""One chain of add, delete and swap steps, with the Gram columns of its members."""

from collections.abc import Sequence

import numpy as np

from sven_ppl.mcmc.moves.add_delete_swap import run_steps
from sven_ppl.mcmc.moves.hyperparameters import Learner, hold, new_learner, redraw_nodes
from sven_ppl.mcmc.starts import grown_start, lineages_to_try, random_features
from sven_ppl.mcmc.trace import NO_DRAWS, Trace, new_trace
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.callbacks import Callbacks, Responder, load_written
from sven_ppl.scoring.factor import Factor, new_factor, settle
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Floats, Ints, kernel
from sven_ppl.support.rng import new_state

#: Up to so many features, the whole Gram matrix (134 MB) costs less than its columns asked for one by one.
_WHOLE_GRAM_WIDTH = 4096
#: Drawing the hyperparameters costs as much as a hundred steps, and one more for about so many features.
_FEATURES_PER_STEP = 8
_LEAST_INTERVAL = 256


class Chain:
    def __init__(self, scorer: Scorer, rng: np.random.Generator) -> None:
        self.rng = new_state(rng)
        self.factor = new_factor(scorer.terms)
        self.nodes = scorer.first_nodes
        self.responder = Responder(scorer.terms, scorer.custom_prior, column=self._column)
        self._lineages = lineages_to_try(scorer)
        self._adopt(scorer)

    def _adopt(self, scorer: Scorer) -> None:
        """`move_to` must follow."""
        self.scorer = scorer
        #: At the chain's own hyperparameters, if any are learned.
        self.terms = scorer.terms
        self._learner = None
        if scorer.learned is not None:
            self._learner, self.terms = new_learner(scorer.learned, scorer.terms)
        self._held: dict[int, Floats] = {}
        self._gram = scorer.whole_gram(_WHOLE_GRAM_WIDTH)
        self._callbacks = (
            self.responder.callbacks if self._gram is None else self.responder.with_gram(self._gram)
        )

    @property
    def members(self) -> list[int]:
        return self.factor.members[: self.factor.k[0]].tolist()

    def move_to(self, model: Sequence[int]) -> float:
        """Make a model the present one, and return its score at the chain's hyperparameters."""
        if len(model) > self.scorer.terms.limit:
            return -np.inf
        self._read_columns(model)
        written = np.array([len(model), *model], np.int64)
        self.factor.k[0] = 0
        self._hold()
        score = _move_to(self.terms, self.factor, self._callbacks, written)
        self.responder.check()
        return score

    def _read_columns(self, features: Sequence[int]) -> None:
        """In one pass over X."""
        self.scorer.cache.located(features)

    def asked_scores(self, toggles: Ints) -> Floats | float:
        """What `terms` lacks of the models that differ by some rows of features, but for a custom prior."""
        return 0.0

    def drawn_nodes(self, rng: np.random.Generator) -> Ints:
        """Those of the hyperparameters at the last `redraw`, in the order of `HyperparameterSites`."""
        return self.nodes

    def _hold(self) -> None:
        if self._learner is not None:
            _set_nodes(self._learner, self.terms, self.factor, self.nodes, self.rng, False)

    def redraw(self) -> None:
        """Draw the hyperparameters afresh, given the model."""
        if self._learner is not None:
            _set_nodes(self._learner, self.terms, self.factor, self.nodes, self.rng, True)

    def drawn_share(self) -> float | None:
        """Of the random effects, at the last `redraw`."""
        return None

    def disperse(self, rng: np.random.Generator) -> None:
        features = random_features(self.scorer, rng)
        self._read_columns(features)
        self.move_to(grown_start(self.scorer, features, self.move_to))

    def run(self, steps: int, done: int = 0, thin: int = NO_DRAWS, redraws: bool = True) -> Trace:
        """`done` is the number of steps before these. Without `redraws` the hyperparameters stay.

        The scores of the trace are those at the chain's hyperparameters.
        """
        trace = new_trace(self.scorer.width, self.terms.limit, steps // thin + 1)
        if redraws and len(self.nodes):
            self._run_redrawing(trace, done, steps, thin)
        else:
            run_steps(*self._walk, trace, done, steps, thin)
        self.responder.check()
        return trace

    @property
    def _walk(self) -> tuple[ScoreTerms, Factor, Callbacks, Ints, Ints, Ints]:
        return self.terms, self.factor, self._callbacks, self.scorer.selectable, self._lineages, self.rng

    def _run_redrawing(self, trace: Trace, done: int, steps: int, thin: int) -> None:
        if self._learner is None:
            run_steps(*self._walk, trace, done, steps, thin)
            return
        interval = max(_LEAST_INTERVAL, self.scorer.width // _FEATURES_PER_STEP)
        self._hold()
        _run_learning(*self._walk, trace, done, steps, thin, self._learner, self.nodes, interval)

    def _column(self, j: int) -> Floats:
        """The cache may drop a column at any time, so the chain holds its members' itself."""
        cache = self.scorer.cache
        self._held = {member: self._held[member] for member in self.members}
        likely = [] if j in cache else self._likely_next()
        self._held[j] = cache.located([j], likely)[j].values
        return self._held[j]

    def _likely_next(self) -> list[int]:
        """A pass over X costs much the same with a few more columns, so it brings the best additions too."""
        cache = self.scorer.cache
        if (
            cache.batch == 1
            or self.scorer.custom_prior is not None
            or not all(j in cache for j in self._held)
        ):
            return []
        log_odds = self.scorer.alternatives(tuple(self._held)).log_odds
        return np.argsort(-log_odds)[: cache.computed + cache.batch].tolist()


@kernel
def _move_to(terms: ScoreTerms, factor: Factor, callbacks: Callbacks, written: Ints) -> float:
    score = load_written(terms, factor, callbacks, written, np.int64(0))
    settle(factor)
    return score


@kernel
def _set_nodes(
    learner: Learner, terms: ScoreTerms, factor: Factor, nodes: Ints, rng: Ints, anew: bool
) -> None:
    if anew:
        redraw_nodes(learner, terms, factor, nodes, 1.0, rng)
    hold(learner, terms, factor, nodes)


@kernel
def _run_learning(
    terms: ScoreTerms,
    factor: Factor,
    callbacks: Callbacks,
    selectable: Ints,
    lineages: Ints,
    rng: Ints,
    trace: Trace,
    done: int,
    steps: int,
    thin: int,
    learner: Learner,
    nodes: Ints,
    interval: int,
) -> None:
    """`run_steps`, with the hyperparameters drawn afresh once in so many steps."""
    stop = done + steps
    while done < stop and not callbacks.stop[0]:
        if done % interval == 0:
            redraw_nodes(learner, terms, factor, nodes, 1.0, rng)
            hold(learner, terms, factor, nodes)
        some = min(stop - done, interval - done % interval)
        run_steps(terms, factor, callbacks, selectable, lineages, rng, trace, done, some, thin)
        done += some
