"""The tempered shotgun walks of Li, Dutta and Roy (2023), over a remembered graph of models."""

import math
import time
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

from sven_ppl.scoring.factor import NONE
from sven_ppl.scoring.scorer import Scorer, apply_move
from sven_ppl.scoring.sweeper import Model
from sven_ppl.support.progress import Progress


class Node:
    __slots__ = ("hints", "model", "reached", "score", "screened")

    def __init__(self, model: Model, score: float) -> None:
        self.model, self.score = model, score
        #: The neighbours that a walk may step to, best first, once they have been scored.
        self.screened: list[Node] | None = None
        #: The features that its best neighbours add, each with that neighbour's distance from the best.
        self.hints: list[tuple[float, int]] = []
        self.reached = math.inf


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
        for node, moves in zip(nodes, found, strict=True):
            scores, node.screened = moves.scores.tolist(), []
            for score, i, j in zip(scores, moves.positions.tolist(), moves.features.tolist(), strict=True):
                if j != NONE:
                    node.hints.append((scores[0] - score, j))
                if score > scores[0] - self._window:
                    model = apply_move(node.model, i, j)
                    node.screened.append(
                        self._nodes.get(model) or self._nodes.setdefault(model, Node(model, score))
                    )
        self.expanded += len(nodes)

    def _likely(self, waiting: list[list[Node]]) -> list[int]:
        """What the waiting walks could have added a step ago, they tend to add next."""
        parents = dict.fromkeys(path[-2] for path in waiting if len(path) > 1)
        hints = sorted(
            hint for parent in parents for hint in parent.hints if not self._scorer.is_ready(hint[1:])
        )
        features = list(dict.fromkeys(j for _, j in hints))
        screened = len({j for distance, j in hints if distance < self._window})
        return features[: max(screened, self._scorer.cache.batch // 2)]


def _walk(path: list[Node], temperature: float, uniforms: list[float]) -> Iterator[bool]:
    """Step 3: draw a screened neighbour in proportion to f^(1/T). Pauses at a model not yet expanded."""
    node = path[0]
    tables: dict[Node, tuple[list[float], list[Node]]] = {}
    for u in uniforms:
        if node not in tables:
            node.reached = min(node.reached, time.perf_counter())
            while node.screened is None:
                yield True
            options = node.screened or [node]
            weights = list(
                accumulate(math.exp((other.score - options[0].score) / temperature) for other in options)
            )
            tables[node] = [weight / weights[-1] for weight in weights], options
        cumulative, options = tables[node]
        node = options[bisect_right(cumulative, u)]
        path.append(node)
    node.reached = min(node.reached, time.perf_counter())
