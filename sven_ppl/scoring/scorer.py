"""What a backend knows of a model: scores, and nothing of priors, slabs or storage."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from sven_ppl.matrices.packed import Packed
from sven_ppl.model.spike_slab import SpikeSlab, require_model
from sven_ppl.model.terms import MAX_MODEL_SIZE
from sven_ppl.scoring.factor import NONE, load, new_factor
from sven_ppl.scoring.gram import GramCache, addresses
from sven_ppl.scoring.sweep import Moves
from sven_ppl.scoring.sweeper import Model, Sweeper
from sven_ppl.support.compiled import Floats, Ints

#: The most indicator cells that one neighbourhood may show to an opaque prior.
_OPAQUE_CELLS = 10**8


class Scorer:
    """Scores for one run of a backend, which owns the Gram cache."""

    def __init__(self, model: SpikeSlab) -> None:
        self.model = require_model(model)
        self.design, self.terms, self.custom_prior = model.dataset.design, model.terms, model.custom_prior
        self.width = len(self.terms.bias)
        _require_small_models(model)
        #: Where searches start: the empty model, unless an opaque prior forbids it.
        self.origin: Model = () if self.custom_prior is None else self.custom_prior.origin
        #: Whether some neighbourhood was too large to show to an opaque prior in full.
        self.shortlisted = False
        local = Sweeper(self.design, self.terms, model.memory // 2)
        self.cache: GramCache = local.cache
        self._sweeper: Any = local
        if hasattr(self.design.matrix, "shards"):
            from sven_ppl.scoring.cluster import ClusterSweeper

            self._sweeper = ClusterSweeper(self.design, self.terms, model.memory // 2)

    @cached_property
    def selectable(self) -> Ints:
        return np.flatnonzero(self.terms.bias > -np.inf)

    @property
    def cell_cost(self) -> float:
        """About the nanoseconds that a Gram column takes for each cell of X."""
        return 0.02 if isinstance(self.design.matrix, Packed) else 0.4

    @property
    def counts(self) -> dict[str, int]:
        """The Gram columns computed for searches so far, and the passes over X that they took."""
        counter = getattr(self._sweeper, "cache", self._sweeper)
        return {"gram_columns": counter.computed, "passes": counter.passes}

    def whole_gram(self) -> Floats | None:
        """The full Gram matrix, if the budget holds it."""
        return self.cache.whole() if 8 * self.width**2 <= self.model.memory else None

    def is_ready(self, model: Model) -> bool:
        """Whether the model's neighbours can be scored without reading X."""
        return self._sweeper.is_ready(model)

    def score(self, model: Sequence[int]) -> float:
        members = np.array(model, np.int64)
        if len(members) > self.terms.limit:
            return -np.inf
        gram, terms = self.design.gram_between(members), self.terms.take(members)
        value = load(
            terms, new_factor(terms, len(members)), np.arange(len(members)), addresses(gram), np.empty(0)
        )
        return (
            value
            if self.custom_prior is None
            else value + self.custom_prior(self.custom_prior.indicators([model]))[0]
        )

    def neighbours(self, models: Sequence[Model], count: int, likely: Iterable[int] = ()) -> list[Moves]:
        """The best `count` add, delete and swap neighbours of each model, best first."""
        if self.custom_prior is None:
            return [Moves.best(parts, count) for parts in self._sweeper.neighbours(models, likely, count)]
        shortlist = max(count, _OPAQUE_CELLS // self.width)
        self.shortlisted |= any((len(model) + 1) * self.width > shortlist for model in models)
        found = []
        for model, parts in zip(models, self._sweeper.neighbours(models, likely, shortlist), strict=True):
            moves = Moves.best([parts[0], Moves.best(parts[1:], shortlist)], len(model) + shortlist)
            members = np.array([*model, NONE])
            toggles = np.column_stack([members[moves.positions], moves.features])
            priors = self.custom_prior.of_changes(members[:-1], toggles)
            found.append(Moves.best([moves._replace(scores=moves.scores + priors)], count))
        return found


def _require_small_models(model: SpikeSlab) -> None:
    """Refuse where even features that explain nothing would fill a model past the limit."""
    terms = model.terms
    capped = (
        terms.limit == MAX_MODEL_SIZE < model.space.largest and terms.constants.half_nu > MAX_MODEL_SIZE / 2
    )
    if not capped or model.custom_prior is not None or terms.constants.repulsion:
        return
    step = terms.size[-2] - terms.size[-3]
    # A bound on each feature's odds settles most cases without a pass over the features.
    if (
        step + terms.bias.max() + terms.constants.logdet * np.log(model.n) + np.log(model.p / MAX_MODEL_SIZE)
        < 0
    ):
        return
    odds = step + terms.bias + terms.constants.logdet * np.log(model.n + terms.ridge)
    if expit(odds).sum() > MAX_MODEL_SIZE:
        raise ValueError(
            f"Whatever the data, this prior and slab favour models beyond the limit of {MAX_MODEL_SIZE} "
            "features. Use a sparser prior, such as Bernoulli(expected_size=...) with a small size, or set "
            "max_size."
        )


def apply_move(model: Model, position: int, feature: int) -> Model:
    rest = model if position == NONE else model[:position] + model[position + 1 :]
    return rest if feature == NONE else tuple(sorted((*rest, feature)))
