"""Sweeps on a cluster. Each worker keeps its shard's part of every Gram column.

A step sends the new features' columns, O(n) each, and each model's factor, O(k²). It gets back each
shard's best neighbours. A worker that lacks a column says so and is sent it, so a lost cache, or a
lost worker, costs time and changes no result.
"""

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from sven_ppl.data.design import Design, Probe
from sven_ppl.matrices.protocol import Matrix
from sven_ppl.matrices.sharded import Lazy, Sharded
from sven_ppl.model.terms import ScoreTerms
from sven_ppl.scoring.factor import Factor
from sven_ppl.scoring.sweep import Moves
from sven_ppl.scoring.sweeper import Model, Sweeper, factorise_block
from sven_ppl.support.compiled import Ints


class _Step:
    """One message to a shard. It is a plain object, so that Dask does not walk through it."""

    def __init__(
        self, models: Sequence[Model], factors: list[Factor], count: int, sent: list[int], probe: Probe
    ):
        self.models, self.factors, self.count, self.sent, self.probe = models, factors, count, sent, probe


class ClusterSweeper:
    def __init__(self, design: Design, terms: ScoreTerms, budget: int) -> None:
        assert isinstance(design.matrix, Sharded)
        self._design, self._terms, self._matrix = design, terms, design.matrix
        self._shards = [
            self._matrix.submit(Lazy, _open, shard, _Part(design, terms, span), budget)
            for shard, span in zip(self._matrix.shards, self._matrix.spans, strict=True)
        ]
        self._sent: set[int] = set()
        self._probes: OrderedDict[int, Probe] = OrderedDict()
        self._room = max(1, budget // (8 * design.shape[0]))
        self.passes = self.computed = 0

    def is_ready(self, model: Model) -> bool:
        return self._sent.issuperset(model)

    def neighbours(self, models: Sequence[Model], likely: Iterable[int], count: int) -> list[list[Moves]]:
        wanted = list(dict.fromkeys(j for model in models for j in model))
        new = [j for j in wanted if j not in self._sent]
        if new:
            extra = (j for j in likely if j not in self._sent and j not in new)
            new += islice(extra, max(0, 2 * self._matrix.batch - len(new)))
            self.passes, self.computed = self.passes + 1, self.computed + len(new)
        listed = list(dict.fromkeys(wanted + new))
        probe, place = self._probe(listed), {j: row for row, j in enumerate(listed)}
        factors, found = [], []
        for model in models:
            own = probe.take([place[j] for j in model])
            factor, deletions = factorise_block(
                self._terms, np.array(model, np.int64), self._design.between(own, own)
            )
            factors.append(factor)
            found.append([deletions])
        everyone = range(len(self._shards))
        answers = self._ask(everyone, _Step(models, factors, count, new, probe.take([place[j] for j in new])))
        lacking = [i for i in everyone if answers[i] is None]
        answers |= self._ask(lacking, _Step(models, factors, count, listed, probe))
        self._sent.update(new)
        for answer in answers.values():
            for parts, moves in zip(found, answer, strict=True):
                parts.append(moves)
        return found

    def _ask(self, shards: Sequence[int], step: _Step) -> dict[int, list[Moves]]:
        matrix = self._matrix
        asked = [matrix.submit(_sweep, self._shards[i], int(matrix.edges[i]), step) for i in shards]
        return dict(zip(shards, matrix.client.gather(asked), strict=True)) if asked else {}

    def _probe(self, features: list[int]) -> Probe:
        """Each column is fetched from its shard once, while there is room to keep it."""
        absent = [j for j in features if j not in self._probes]
        fetched = self._design.probe(np.array(absent, np.int64))
        self._probes.update((j, fetched.take([row])) for row, j in enumerate(absent))
        rows = [fetched.take(slice(0)), *(self._probes[j] for j in features)]
        for j in features:
            self._probes.move_to_end(j)
        while len(self._probes) > self._room:
            self._probes.popitem(last=False)
        return Probe(*map(np.concatenate, zip(*rows, strict=True)))


class _Part:
    """A shard's share of the design and the terms, without the matrix."""

    def __init__(self, design: Design, terms: ScoreTerms, span: slice) -> None:
        self.design, self.terms = design.part(span, None), terms.take(span)  # type: ignore[arg-type]


def _open(matrix: Matrix, part: _Part, budget: int) -> Sweeper:
    arrays = (np.require(field, requirements=["C", "A", "W"]) for field in part.terms[1:])
    return Sweeper(replace(part.design, matrix=matrix), ScoreTerms(part.terms.constants, *arrays), budget)


def _sweep(shard: Lazy, first: int, step: _Step) -> list[Moves] | None:
    """On a worker: each model's best neighbours in this shard, or None if a column is lacking."""
    sweeper: Sweeper = shard.value
    wanted = list(dict.fromkeys(j for model in step.models for j in model))
    row = {j: i for i, j in enumerate(step.sent)}
    if not all(j in row or j in sweeper.cache for j in wanted):
        return None

    def probe(features: Ints) -> Probe:
        return step.probe.take([row[j] for j in features.tolist()])

    columns, found = sweeper.cache.located(wanted + step.sent, probe=probe), []
    for model, sent in zip(step.models, step.factors, strict=True):
        factor = Factor._make(np.array(field) for field in sent)  # a kernel writes to its scratch space
        factor.members[: len(model)] = np.array(model) - first
        factor.columns[: len(model)] = [columns[j].address for j in model]
        moves = Moves.best(sweeper.sweep(factor, step.count), step.count)
        found.append(moves._replace(features=moves.features + first))
    return found
