"""What a backend records of its own course, beside the models that it found."""

from typing import Any, NamedTuple

from sven_ppl.support.compiled import Array, Floats, Ints


class Search(NamedTuple):
    temperatures: Floats
    path: Floats  #: runs by temperatures by steps: the log posterior, from the starting model on
    kept: Array  #: runs by models: whether the run, taken alone, keeps the model


class Sample(NamedTuple):
    draws: Ints  #: chains by draws: the number of a model
    proposed: Ints  #: chains by kinds of move
    accepted: Ints
    state: dict[str, Array]  #: what the sampler needs in order to continue


class Facts(NamedTuple):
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
    verdict: str
    notes: list[str]
    seconds: float
    diagnostics: dict[str, Any]
