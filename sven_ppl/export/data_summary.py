"""The little that a fit keeps of the data: enough for the coefficients of its own models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sven_ppl.data.baseline import Baseline
from sven_ppl.data.dataset import Dataset
from sven_ppl.export.models import WeightedModels
from sven_ppl.model.terms import ScoreConstants, ScoreTerms
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.threads import spans

_CORE = 600


@dataclass(frozen=True, eq=False)
class DataSummary:
    """Arrays have an entry for each of `features`, and a *place* is a position among those.

    The Gram matrix is kept in full for the most probable features, the core. Of the rest it is kept
    only for pairs that share a model.
    """

    constants: ScoreConstants
    baseline: Baseline
    features: Ints
    mean: Floats
    scale: Floats
    loadings: Floats
    diagonal: Floats
    cross_y: Floats
    ridge: Floats
    core: Ints  #: places
    core_gram: Floats
    pair_keys: Ints  #: smaller place × len(features) + larger place, sorted
    pair_values: Floats

    def places(self, features: Ints) -> Ints:
        return np.searchsorted(self.features, features)

    @cached_property
    def _core_position(self) -> Ints:
        position = np.full(len(self.features), -1)
        position[self.core] = np.arange(len(self.core))
        return position

    def gram(self, places: Ints) -> Floats:
        """The k × k Gram matrix of each row of places."""
        position = self._core_position[places]
        gram = self.core_gram[position[:, :, None], position[:, None, :]]
        m, i = np.nonzero(position < 0)
        if len(m):
            keys = _keys(places[m, i][:, None], places[m], len(self.features))
            gram[m, i] = gram[m, :, i] = self.pair_values[np.searchsorted(self.pair_keys, keys)]
        return gram

    def correlations(self) -> Floats:
        """Among the core, with the covariates projected out."""
        lengths = np.sqrt(np.maximum(np.diag(self.core_gram), self.constants.tiny))
        return np.clip(self.core_gram / np.outer(lengths, lengths), -1, 1)


def _keys(first: Ints, second: Ints, count: int) -> Ints:
    return np.minimum(first, second) * count + np.maximum(first, second)


def summarise_data(
    dataset: Dataset, terms: ScoreTerms, lists: list[WeightedModels], priority: Floats
) -> DataSummary:
    """For the models of some lists. The core is the features of highest `priority`."""
    design = dataset.design
    features = np.unique(np.concatenate([models.members for models in lists]))
    core = np.sort(np.argsort(-priority[features], kind="stable")[:_CORE])
    keys = np.empty(0, np.int64)
    if len(core) < len(features):
        is_rare = ~np.isin(np.arange(len(features)), core)
        for _, members in (group for models in lists for group in models.by_size()):
            places = np.searchsorted(features, members)
            m, i = np.nonzero(is_rare[places])
            keys = np.union1d(keys, _keys(places[m, i][:, None], places[m], len(features)))
        values = _pair_values(dataset, features, keys, is_rare)
    fields = (
        design.mean,
        design.scale,
        design.loadings,
        design.diagonal,
        dataset.response.cross_y,
        terms.ridge,
    )
    return DataSummary(
        terms.constants,
        dataset.response.baseline,
        features,
        *(field[..., features] for field in fields),  # type: ignore[arg-type]
        core=core,  # type: ignore[misc]
        core_gram=design.gram_between(features[core]),
        pair_keys=keys,
        pair_values=values if len(keys) else np.empty(0),
    )


def _pair_values(dataset: Dataset, features: Ints, keys: Ints, is_rare: np.ndarray) -> Floats:
    """A block of rare features meets few partners, so small products give all their pairs."""
    low, high = np.divmod(keys, len(features))
    rare, partner = np.where(is_rare[low], low, high), np.where(is_rare[low], high, low)
    values, rares = np.empty(len(keys)), np.flatnonzero(is_rare)
    for part in spans(len(rares), 512):
        here = np.flatnonzero((rare >= rares[part][0]) & (rare <= rares[part][-1]))
        partners, column = np.unique(partner[here], return_inverse=True)
        block = dataset.design.gram_between(features[rares[part]], features[partners])
        values[here] = block[np.searchsorted(rares[part], rare[here]), column]
    return values
