"""What a backend knows of a problem: scores, and nothing of priors, slabs or storage.

A model's *exact score* needs only its own columns, so it may cost an integral. The *working model* is the
closed form of `terms`, with whatever is learned held at good values. Sweeps propose under the working model,
and the exact score corrects what they propose. Where nothing is learned, the two are the same.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from scipy.special import expit

from sven_ppl.data.design import Design
from sven_ppl.data.gram_source import GramSource
from sven_ppl.model.learning.learned import Learned
from sven_ppl.model.parentage import Parentage
from sven_ppl.model.spike_slab import SpikeSlab, require_model
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.alternatives import Alternatives, weigh_alternatives
from sven_ppl.scoring.cluster import ClusterSweeper
from sven_ppl.scoring.crossing import Crossings
from sven_ppl.scoring.exact_scores import FeatureBlock, GramBlock, corrected
from sven_ppl.scoring.factor import NONE, Factor, load, new_factor
from sven_ppl.scoring.gram import GramCache
from sven_ppl.scoring.neighbours import Model, Neighbours, best_neighbours, neighbour_of
from sven_ppl.scoring.size_limit import require_small_models
from sven_ppl.scoring.sweeper import GramCounts, LocalSweeper, Sweeper
from sven_ppl.support.compiled import Array, Floats, Ints

#: The most indicator cells that one neighbourhood may show to a custom prior: about a second of its time.
_CUSTOM_PRIOR_CELLS = 10**8
#: The same for the alternatives to a model, which a sampler asks for far more often.
_CUSTOM_PRIOR_SURVEY_CELLS = 4 * 10**6
#: However wide X is, such a prior is shown so many additions, whose median then stands for the rest.
_LEAST_SHORTLIST = 64
#: From these sizes on, the paper's 1,800 steps would take many seconds.
_COSTLY_COLUMN = 2e7
_WIDE = 10**5
_WIDE_FOR_A_CUSTOM_PRIOR = 500
#: The working model proposes so many neighbours for each that is wanted, and at least so many.
_PROPOSALS_PER_NEIGHBOUR = 2
_LEAST_PROPOSALS = 16
#: Models are scored from Gram blocks of about so many features.
_BLOCK_WIDTH = 1024
#: The nanoseconds of Python in one call for exact scores.
_CALL_COST = 2e5

_NO_DELETIONS = np.empty(0)

Job = TypeVar("Job")
Result = TypeVar("Result")


class Scorer:
    """Scores for one run of a backend. It owns the Gram cache.

    Backends get theirs from `scorer_of`, which gives random effects a `source` of whitened data.
    """

    #: Whether the exact score of every model comes from one Gram matrix.
    has_one_gram = True
    #: Whether samplers must score each model that they draw exactly, in Python.
    is_corrected = False

    def __init__(self, problem: SpikeSlab, source: GramSource | None = None) -> None:
        self.problem = require_model(problem)
        require_small_models(problem)
        assert source is not None or problem.dataset.random is None
        source = source or problem.dataset.gram_source
        self.terms = problem.terms._replace(diagonal=source.diagonal, cross_y=source.cross_y)
        self.learned = problem.learned
        self.custom_prior = problem.custom_prior
        self.entries = source.entries
        #: That prior, if it is heredity, which compiled code can check.
        self.heredity = self.custom_prior if isinstance(self.custom_prior, Parentage) else None
        #: Whether only Python can answer for the prior.
        self.has_slow_prior = self.custom_prior is not None and self.heredity is None
        #: Where searches start: the empty model, unless a custom prior forbids it.
        self.origin: Model = () if self.custom_prior is None else self.custom_prior.origin
        #: Whether some neighbourhood was too large to show to a custom prior in full.
        self.shortlisted = False
        self._budget = problem.memory // 2  # the other half is for blocks of X
        self.cache = GramCache(self.entries, self._budget)

    @property
    def width(self) -> int:
        """The number of features, constant ones too."""
        return len(self.terms.bias)

    @cached_property
    def crossings(self) -> Crossings | None:
        strength = abs(self.problem.feature_terms.cross_y)
        return None if self.heredity is None else Crossings(self.heredity, strength)

    @cached_property
    def _sweeper(self) -> Sweeper:
        if self.entries.is_remote:
            assert isinstance(self.entries, Design)
            return ClusterSweeper(self.entries, self.terms, self._budget)
        return LocalSweeper(self.cache, self.terms)

    @property
    def is_closed_form(self) -> bool:
        """Whether the working model is the posterior itself."""
        return self.learned is None

    @property
    def first_nodes(self) -> Ints:
        """Where a chain's hyperparameters start."""
        return np.empty(0, np.int64) if self.learned is None else self.learned.held.copy()

    @property
    def node_counts(self) -> Ints:
        """How many nodes each has."""
        return np.empty(0, np.int64) if self.learned is None else np.full(*self.learned.values.shape)

    @property
    def good_models(self) -> list[Model]:
        """Those that it has met by itself, which no sampler may overlook."""
        return [self.origin]

    def hold_for(self, model: Model) -> None:
        """Hold the working model's hyperparameters at their medians given a model."""
        if self.learned is None:
            return
        members = np.array(model, np.int64)
        nodes = GramBlock(self.terms, self.learned, members, self.cache.between(members)).medians(model)
        if (nodes != self.learned.held).any():
            self._hold(self.learned.terms_at(self.terms, nodes))
            self.learned = self.learned.holding(nodes)

    def _hold(self, terms: ScoreTerms) -> None:
        self.terms = terms
        vars(self).pop("_sweeper", None)

    @cached_property
    def prior_keys(self) -> list[Array]:
        return prior_keys_of(self.terms, self.learned)

    @cached_property
    def selectable(self) -> Ints:
        return np.flatnonzero(self.terms.bias > -np.inf)

    @property
    def counts(self) -> GramCounts:
        """The Gram columns computed for neighbourhoods so far, and the passes over X that they took."""
        return self._sweeper.counts

    @property
    def steps_are_costly(self) -> bool:
        """Whether a step of a search takes so long that `fit` should take fewer."""
        if self.custom_prior is not None and self.width > _WIDE_FOR_A_CUSTOM_PRIOR:
            return True
        return self.entries.column_cost > _COSTLY_COLUMN or self.width > _WIDE

    def whole_gram(self, widest: int) -> Floats | None:
        """The full Gram matrix, if it is at hand, or is no wider than that and the budget holds it."""
        if not self.cache.reads_blocks:
            return self.cache.whole()
        fits = self.width <= widest and 8 * self.width**2 <= self.problem.memory
        return self.cache.whole() if fits else None

    def on_workers(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """`work` on each job, on the cluster that holds X."""
        assert isinstance(self._sweeper, ClusterSweeper)
        return self._sweeper.on_workers(work, jobs)

    def is_ready(self, model: Model) -> bool:
        """Whether the model's neighbours can be scored without reading X."""
        return self._sweeper.is_ready(model)

    def read_ahead(self, features: Ints) -> None:
        """Models of these features will be scored one by one. Where X is slow, one read serves them all."""
        if self.cache.reads_blocks:
            self.entries.read_ahead(features)

    def score_cost(self, size: float) -> float:
        """About the nanoseconds that the exact score of one model of that size takes."""
        gram_block = self.entries.shape[0] * size * (4 + size / 10) if self.cache.reads_blocks else 0.0
        return _CALL_COST + size**3 + gram_block

    def score(self, model: Sequence[int]) -> float:
        return float(self.scores([model])[0])

    def scores(self, models: Sequence[Sequence[int]], block: FeatureBlock | None = None) -> Floats:
        """Exact scores, from the models' own columns alone, or from a block that has them all."""
        if block is not None:
            scores = block.scores(models)
        else:
            parts = [self.block(features).scores(some) for features, some in _in_blocks(models)]
            scores = np.concatenate(parts)
        if self.custom_prior is not None:
            scores += self.custom_prior.of_models(models)
        return scores

    def block(self, features: Ints, gram: Floats | None = None) -> FeatureBlock:
        """`gram` is theirs, if the caller has it."""
        return GramBlock(
            self.terms, self.learned, features, self.cache.between(features) if gram is None else gram
        )

    def scorer_among(
        self, features: Iterable[int], gram: Floats | None = None
    ) -> Callable[[Sequence[int]], float]:
        """The exact score of any model of some features. `gram` is theirs, in increasing order."""
        block = self.block(np.array(sorted(set(features)), np.int64), gram)
        return lambda model: float(self.scores([model], block)[0])

    def factor_of(self, model: Model, terms: ScoreTerms | None = None) -> tuple[Factor, list[Floats]]:
        """With its members' whole Gram columns, which must be held for as long as the factor is used."""
        terms = terms or self.terms
        columns = self.cache.located(model)
        factor = new_factor(terms, len(model) + 1)
        at = np.array([columns[j].address for j in model], np.int64)
        load(terms, factor, np.array(model, np.int64), at, _NO_DELETIONS)
        return factor, [columns[j].values for j in model]

    def read_columns(self, places: Sequence[tuple[Model, tuple[int, ...]]]) -> object:
        """In one pass over X, all that `alternatives` needs for some models and nodes. Hold the result."""
        return self.cache.located([j for model, _ in places for j in model])

    def alternatives(
        self, model: Model, nodes: Sequence[int] = (), with_custom_prior: bool = True
    ) -> Alternatives:
        """Under the working model, or with the hyperparameters at some nodes.

        Under a custom prior, `replacing` is a guess, and so is `log_odds` unless `knows_all_odds`.
        """
        terms = self.learned.terms_at(self.terms, np.array(nodes)) if self.learned and nodes else self.terms
        found = self._alternatives(terms, model)
        if self.custom_prior is None or not with_custom_prior:
            return found
        if self.crossings is not None:
            return self.crossings.alternatives(model, found, self.scores)
        costs = self._custom_prior_costs(model, found)
        return Alternatives(
            found.log_odds + costs, self._alternatives(self._with_costs(costs), model).replacing
        )

    def typical_terms(self, model: Model) -> ScoreTerms:
        """The terms. A custom prior is stood in for by what it charges each addition to a model."""
        if not self.has_slow_prior:
            return self.terms
        return self._with_costs(self._custom_prior_costs(model, self._alternatives(self.terms, model)))

    def _with_costs(self, costs: Floats) -> ScoreTerms:
        """A feature that may not be added may still be allowed in a member's place, at the typical cost."""
        possible = costs > -np.inf
        typical = np.median(costs[possible]) if possible.any() else 0.0
        return self.terms._replace(bias=self.terms.bias + np.where(possible, costs, typical))

    @property
    def knows_all_odds(self) -> bool:
        """Whether a custom prior, if there is one, is quick enough to be shown every addition to a model."""
        return not self.has_slow_prior or self.width**2 <= _CUSTOM_PRIOR_SURVEY_CELLS

    def _alternatives(self, terms: ScoreTerms, model: Model) -> Alternatives:
        factor, _held = self.factor_of(model, terms)
        return weigh_alternatives(terms, factor)

    def _custom_prior_costs(self, model: Model, likelihood: Alternatives) -> Floats:
        """What adding each feature adds to the log prior. Past a shortlist, it is the shortlist's median."""
        assert self.custom_prior is not None
        promise = np.maximum(expit(likelihood.log_odds), likelihood.replacing)
        promise[list(model)] = -1.0
        count = max(_LEAST_SHORTLIST, _CUSTOM_PRIOR_SURVEY_CELLS // self.width)
        shortlist = np.argsort(-promise, kind="stable")[: min(count, self.width - len(model))]
        toggles = np.append(shortlist, NONE)[:, None]
        priors = self.custom_prior.of_changes(np.array(model, np.int64), toggles)
        changes = priors[:-1] - priors[-1]
        allowed = changes[changes > -np.inf]
        costs = np.full(self.width, np.median(allowed) if len(allowed) else -np.inf)
        costs[shortlist] = changes
        return costs

    def neighbours(self, models: Sequence[Model], count: int, likely: Iterable[int] = ()) -> list[Neighbours]:
        """The best `count` add, delete and swap neighbours of each model, best first.

        A pass over X also fetches the Gram columns of some features that are `likely` to be needed next.
        """
        if self.is_closed_form and self.crossings is None:
            return self._working_neighbours(models, count, likely)
        proposals = max(_LEAST_PROPOSALS, _PROPOSALS_PER_NEIGHBOUR * count)
        lists = self._working_neighbours(models, proposals, likely)
        if self.crossings is None:
            lists = self._corrected(models, lists)
        else:
            odds = [self._alternatives(self.terms, model).log_odds for model in models]
            propose = partial(self.crossings.proposals, count=proposals)
            lists = self._rescored(models, list(map(propose, models, lists, odds)))
        return [best_neighbours([listed], count) for listed in lists]

    def neighbour(self, model: Model, position: int, feature: int) -> Model:
        """The model that one of its `neighbours` stands for."""
        if self.crossings is None:
            return neighbour_of(model, position, feature)
        return self.crossings.neighbour(model, position, feature)

    def _corrected(self, models: Sequence[Model], lists: list[Neighbours]) -> list[Neighbours]:
        """With exact scores for their working ones."""
        assert self.learned is not None
        found = []
        for model, listed in zip(models, lists, strict=True):
            features = np.append(model, np.maximum(listed.features, 0)).astype(np.int64)
            found.append(
                corrected(self.terms, self.learned, model, listed, self.cache.rows_at(model, features))
            )
        return found

    def _rescored(self, models: Sequence[Model], lists: list[Neighbours]) -> list[Neighbours]:
        """As `_corrected`, where nothing of the working scores is of use."""
        proposed = [
            self.neighbour(model, position, feature)
            for model, listed in zip(models, lists, strict=True)
            for position, feature in zip(listed.positions.tolist(), listed.features.tolist(), strict=True)
        ]
        scores = np.split(self.scores(proposed), np.cumsum([len(listed.scores) for listed in lists]))
        return [listed._replace(scores=own) for listed, own in zip(lists, scores[:-1], strict=True)]

    def _working_neighbours(
        self, models: Sequence[Model], count: int, likely: Iterable[int]
    ) -> list[Neighbours]:
        """Under the working model and any custom prior but heredity, which `crossings` applies."""
        if self.custom_prior is None or self.heredity is not None:
            return [
                best_neighbours(lists, count) for lists in self._sweeper.neighbours(models, likely, count)
            ]
        shortlist = max(count, _CUSTOM_PRIOR_CELLS // self.width)
        self.shortlisted |= any((len(model) + 1) * self.width > shortlist for model in models)
        found = []
        for model, lists in zip(models, self._sweeper.neighbours(models, likely, shortlist), strict=True):
            deletions, *others = lists
            listed = best_neighbours([deletions, best_neighbours(others, shortlist)], len(model) + shortlist)
            members = np.array([*model, NONE])  # so that the position NONE gives the feature NONE
            toggles = np.column_stack([members[listed.positions], listed.features])
            priors = self.custom_prior.of_changes(members[:-1], toggles)
            found.append(best_neighbours([listed._replace(scores=listed.scores + priors)], count))
        return found


def _in_blocks(models: Sequence[Sequence[int]]) -> Iterator[tuple[Ints, list[Sequence[int]]]]:
    """Runs of models, each with the features that they have."""
    features: set[int] = set()
    run: list[Sequence[int]] = []
    for model in models:
        if len(features) > _BLOCK_WIDTH:
            yield np.array(sorted(features), np.int64), run
            features = set()
            run = []
        features.update(model)
        run.append(model)
    yield np.array(sorted(features), np.int64), run


def prior_keys_of(terms: ScoreTerms, learned: Learned | None) -> list[Array]:
    """Features that are equal in all of these have the same prior and slab."""
    hyperparameters = [] if learned is None else [learned.slab_of, learned.odds_of]
    return [terms.ridge, terms.bias, *hyperparameters]
