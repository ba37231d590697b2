"""Where λ or g is learned, a model becomes several components of the mixture, each at one value of it."""

from typing import NamedTuple

import numpy as np

from sven_ppl.export.data_summary import DataSummary
from sven_ppl.export.models import WeightedModels
from sven_ppl.model.learning.conditional import FIXED, G
from sven_ppl.model.learning.integral import Cells, draw_nodes
from sven_ppl.support.compiled import Floats, Ints, addresses

#: The models share about so many evenly spread draws of the slab's parameters, and each gets at least one.
#: Coefficients are then right to about 10⁻⁴ of their size.
DRAWS = 4096


class Components(NamedTuple):
    """Their members are places."""

    models: WeightedModels
    origins: Ints  #: the number of each one's model, in increasing order
    nodes: Ints  #: components by hyperparameters
    ridge: Floats  #: λ, for each member of each
    shrink: Floats
    floor: Floats


def components_of(data: DataSummary, models: WeightedModels, draws: int) -> Components:
    """The members of `models` are places."""
    learned = data.learned
    count = len(models.weight)
    origins = np.arange(count)
    nodes = np.zeros((count, 0), np.int64)
    if learned is not None and len(learned.of_slab):
        origins, nodes, weights = _spread(data, models, draws)
        models = models.take(origins)._replace(weight=weights)
    ridge = data.ridge[models.members]
    shrink = np.full(len(origins), data.constants.shrink)
    floor = np.full(len(origins), data.constants.floor)
    if learned is not None and learned.kinds[0] == G:
        g = learned.values[0, nodes[:, 0]]
        shrink = g / (1 + g)
        floor = 1 / (1 + g)
    elif learned is not None and nodes.size:
        groups = learned.slab_of[models.members]
        own_nodes = nodes[np.repeat(np.arange(len(origins)), models.sizes), groups]
        ridge = np.where(groups == FIXED, ridge, learned.values[groups, own_nodes])
    return Components(models, origins, nodes, ridge, shrink, floor)


def _spread(data: DataSummary, models: WeightedModels, draws: int) -> tuple[Ints, Ints, Floats]:
    """The model, the nodes and the weight of each distinct draw."""
    assert data.learned is not None
    counts = np.maximum(np.ceil(draws * models.weight), 1).astype(np.int64)
    empty = np.flatnonzero(models.sizes == 0)
    rows = []
    for numbers, places in [(empty, np.zeros((len(empty), 0), np.int64)), *models.by_size()]:
        grams = np.ascontiguousarray(data.gram(places))
        drawn = draw_nodes(
            data.learned.tables, cells_of(data, places, grams), data.learned.held, counts[numbers]
        )
        rows.append(np.column_stack([np.repeat(numbers, counts[numbers]), drawn]))
    distinct, repeats = np.unique(np.vstack(rows), axis=0, return_counts=True)
    origins = distinct[:, 0]
    return origins, distinct[:, 1:], repeats * (models.weight / counts)[origins]


def cells_of(data: DataSummary, places: Ints, grams: Floats) -> Cells:
    """Of models of one size, with their Gram matrices, which must be held for as long as it is used."""
    assert data.learned is not None
    count, size = places.shape
    rows = addresses(grams.reshape(count * size, size))
    edges = size * np.arange(count + 1)
    return data.learned.cells(data, edges, places.ravel(), rows, np.tile(np.arange(size), count))
