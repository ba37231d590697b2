"""A fit as plain values: what a backend hands over, a `Posterior` reads, and a file holds."""

from typing import Any, NamedTuple

from sven_ppl.data.dataset import Schema
from sven_ppl.export.data_summary import DataSummary
from sven_ppl.export.models import WeightedModels
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.messages import Message


class Search(NamedTuple):
    temperatures: Floats
    path: Floats  #: runs by temperatures by steps: the log posterior, from the starting model on
    kept: Array  #: runs by models: whether the run, taken alone, keeps the model


class Sample(NamedTuple):
    draws: Ints  #: chains by draws: the number of a model
    proposed: Ints  #: chains by kinds of move
    accepted: Ints
    state: dict[str, Array]  #: what the sampler needs in order to continue


class Description(NamedTuple):
    """Plain values that describe a fit."""

    method: str
    n: int
    p: int
    prior: str
    slab: str
    max_size: int | None
    beta_prior: list[float] | None  #: a and b, where w has a Beta prior
    signature: list[float]  #: a few sums that tell posteriors apart
    settings: dict[str, Any]  #: the backend's arguments that repeat the run
    converged: bool | None
    verdict: Message
    notes: list[Message]
    seconds: float
    diagnostics: dict[str, Any]


class FitRecord(NamedTuple):
    description: Description
    schema: Schema
    models: WeightedModels  #: best first; one that no draw or run keeps has weight 0
    data: DataSummary
    inclusion: Floats
    error: Floats | None = None  #: of `inclusion`; a search has none
    exact_mean: Floats | None = None  #: of the coefficients of `data.features`, after enumeration
    search: Search | None = None
    sample: Sample | None = None

    def described(self, **changes: Any) -> "FitRecord":
        """The same fit, with some fields of its description changed."""
        return self._replace(description=self.description._replace(**changes))
