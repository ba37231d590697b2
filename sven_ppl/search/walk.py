"""The tempered shotgun walks of Li, Dutta and Roy (2023), over a remembered graph of models."""

import math
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate, zip_longest

from sven_ppl.scoring.factor import NONE
from sven_ppl.scoring.scorer import Scorer, apply_move
from sven_ppl.scoring.sweeper import Model
from sven_ppl.support.progress import Progress

_HOPED = 6


class Node:
    __slots__ = ("hints", "model", "reached", "score", "screened")

    def __init__(self, model: Model, score: float) -> None:
        self.model, self.score = model, score
        #: The neighbours that a walk may step to, best first, once they have been scored.
        self.screened: list[Node] | None = None
        #: The features that its best neighbours add, best first, screened or not.
        self.hints: list[int] = []
        #: When a walk first stood here, or 0.
        self.reached = 0.0


class Explorer:
    """Each model's neighbourhood is scored once, however many walks and runs meet it."""

    def __init__(self, scorer: Scorer, screen: int, window: float) -> None:
        self._scorer, self._screen, self._window = scorer, screen, window
        self.start = Node(scorer.origin, scorer.score(scorer.origin))
        self._nodes = {scorer.origin: self.start}
        self.expanded = 0

    def run(
        self, temperatures: Sequence[float], uniforms: list[list[float]], progress: Progress
    ) -> list[list[Node]]:
        """One path for each temperature. A walk that needs a pass over X waits until they all do."""
        paths = [[self.start] for _ in temperatures]
        walks = {i: _walk(*job) for i, job in enumerate(zip(paths, temperatures, uniforms, strict=True))}
        done = len(paths)
        while walks := {i: walk for i, walk in walks.items() if next(walk, None)}:
            waiting = [paths[i] for i in walks]
            ends = list(dict.fromkeys(path[-1] for path in waiting))
            ready = [node for node in ends if self._scorer.is_ready(node.model)]
            self._expand(ready or ends, [] if ready else self._likely(waiting))
            progress.advance(-done + (done := sum(map(len, paths))))
        return paths

    def _expand(self, nodes: list[Node], likely: list[int]) -> None:
        """Steps 1 and 2: score all neighbours, and screen them."""
        found = self._scorer.neighbours([node.model for node in nodes], self._screen, likely)
        known = self._nodes
        for node, moves in zip(nodes, found, strict=True):
            scores, node.hints, node.screened = moves.scores.tolist(), moves.features.tolist(), []
            for score, i, j in zip(scores, moves.positions.tolist(), node.hints, strict=True):
                if score <= scores[0] - self._window:
                    break
                model = apply_move(node.model, i, j)
                node.screened.append(known.get(model) or known.setdefault(model, Node(model, score)))
        self.expanded += len(nodes)

    def _likely(self, waiting: list[list[Node]]) -> list[int]:
        """What the waiting walks could have added a step ago, they tend to add next.

        They return to a peak again and again, so all that it screens will be needed. Of a model that
        they only pass through, just the best few are worth fetching.
        """
        parents = dict.fromkeys(path[-2] for path in waiting if len(path) > 1)
        peaks = [node for node in parents if node.screened and node.score > node.screened[0].score]
        screened = [j for node in peaks for j in node.hints[: len(node.screened or ())]]
        best = [j for rank in zip_longest(*(node.hints for node in parents), fillvalue=NONE) for j in rank]
        needed, hoped = (
            [j for j in dict.fromkeys(features) if j != NONE and not self._scorer.is_ready((j,))]
            for features in (screened, best)
        )
        return needed or hoped[:_HOPED]


def _walk(path: list[Node], temperature: float, uniforms: list[float]) -> Iterator[bool]:
    """Step 3: draw a screened neighbour in proportion to f^(1/T). Pauses at a model not yet expanded."""
    node = path[0]
    tables: dict[Node, tuple[list[float], list[Node]]] = {}
    for u in uniforms:
        table = tables.get(node)
        if table is None:
            node.reached = node.reached or time.perf_counter()
            while node.screened is None:
                yield True
            options = node.screened or [node]
            best = options[0].score
            weights = [math.exp((other.score - best) / temperature) for other in options]
            table = tables[node] = list(accumulate(weights)), options
        running, options = table
        node = options[bisect_left(running, u * running[-1])]
        path.append(node)
