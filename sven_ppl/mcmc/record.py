"""What is kept of a run, in memory that does not grow with its length."""

import numpy as np
from scipy import sparse

from sven_ppl.export.models import WeightedModels, best_first
from sven_ppl.scoring.sweeper import Model
from sven_ppl.support.batch_means import standard_errors
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.threads import spans

BATCHES, DRAWS = 32, 2500
#: A feature's batch mean below this is stored as 0. Its total is still exact.
_FAINT = 1e-4


class Record:
    """Length is counted in a sampler's own units. Batches merge, and draws thin, as a run grows."""

    def __init__(self, chains: int, width: int, planned: int, thin: int | None) -> None:
        self.batch_length = -(-planned // BATCHES)
        self.thin, self.thins_itself = thin or -(-planned // DRAWS), thin is None
        self.totals = np.zeros((chains, width))
        self.lengths: list[int] = []
        self.batches: list[sparse.csr_array] = []
        self.draws: list[list[tuple[Model, float]]] = [[] for _ in range(chains)]

    @property
    def done(self) -> int:
        return sum(self.lengths)

    @property
    def room(self) -> int:
        """The units left in the present batch."""
        return self.batch_length - self.done % self.batch_length

    def add(self, length: int, tallies: list[Floats], draws: list[list[tuple[Model, float]]]) -> None:
        sums = np.array(tallies)
        self.totals += sums
        batch = sparse.csr_array(np.where(sums > _FAINT * length, sums, 0.0))
        if self.room < self.batch_length:
            self.lengths[-1], self.batches[-1] = self.lengths[-1] + length, self.batches[-1] + batch
        else:
            self.lengths.append(length)
            self.batches.append(batch)
        if self.done == 2 * BATCHES * self.batch_length:
            self.batch_length *= 2
            self.lengths = [self.batch_length] * BATCHES
            self.batches = [a + b for a, b in zip(self.batches[::2], self.batches[1::2], strict=True)]
        for kept, new in zip(self.draws, draws, strict=True):
            kept += new
        if self.thins_itself and len(self.draws[0]) > 1.5 * DRAWS:
            self.thin, self.draws = 2 * self.thin, [kept[1::2] for kept in self.draws]

    def estimates(self, groups: Ints | None = None) -> tuple[Floats, Floats]:
        """Inclusion probabilities and their errors. Features of one group get their average."""
        chains = len(self.totals)
        by_chain, stacked = self.totals / self.done, sparse.vstack(self.batches)
        if groups is not None:
            pooling = sparse.csr_array((1 / np.bincount(groups)[groups], (np.arange(len(groups)), groups)))
            by_chain, stacked = by_chain @ pooling, stacked @ pooling
        errors = by_chain.std(axis=0, ddof=1) / np.sqrt(chains) if chains > 1 else np.zeros(by_chain.shape[1])
        stacked, lengths = stacked.tocsc(), np.array(self.lengths, np.float64)
        seen = np.flatnonzero(np.diff(stacked.indptr))
        for part in spans(len(seen), 4096):
            sums = stacked[:, seen[part]].toarray().reshape(len(lengths), chains, -1).transpose(1, 0, 2)
            errors[seen[part]] = standard_errors(sums / lengths[:, None], lengths)
        chosen = slice(None) if groups is None else groups
        return np.clip(by_chain.mean(axis=0), 0, 1)[chosen], errors[chosen]

    def models(self, known: dict[Model, float]) -> tuple[WeightedModels, Ints]:
        """The drawn and the known models, best first and weighted by draws; and each draw's number."""
        scores = {model: score for kept in self.draws for model, score in kept} | known
        listed = best_first(scores)
        number = {model: m for m, model in enumerate(listed)}
        draws = np.array([[number[model] for model, _ in kept] for kept in self.draws], np.int64)
        weights = np.bincount(draws.ravel(), minlength=len(listed)).astype(np.float64)
        return WeightedModels.of(listed, np.array([scores[model] for model in listed]), weights), draws

    def state(self) -> dict[str, Array]:
        stacked = sparse.vstack(self.batches).tocoo()
        return {
            "schedule": np.array([self.batch_length, self.thin, self.thins_itself], np.int64),
            "totals": self.totals.copy(),
            "batch_lengths": np.array(self.lengths, np.int64),
            "batch_cells": np.array([stacked.row, stacked.col], np.int64),
            "batch_sums": stacked.data,
        }

    @classmethod
    def restored(cls, state: dict[str, Array], models: WeightedModels, draws: Ints) -> "Record":
        chains, width = state["totals"].shape
        record = cls(chains, width, 1, None)
        record.batch_length, record.thin, automatic = state["schedule"].tolist()
        record.thins_itself, record.totals = bool(automatic), state["totals"].copy()
        record.lengths = state["batch_lengths"].tolist()
        shape = chains * len(record.lengths), width
        stacked = sparse.csr_array((state["batch_sums"], tuple(state["batch_cells"])), shape=shape)
        record.batches = [stacked[part] for part in spans(shape[0], chains)]
        listed = list(zip(models.tuples(), models.log_posterior.tolist(), strict=True))
        record.draws = [[listed[m] for m in chain] for chain in draws.tolist()]
        return record
