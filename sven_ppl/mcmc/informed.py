"""The informed sampler's chains, and the warm-up that adapts their moves."""

from collections.abc import Iterable

import numpy as np

from sven_ppl.export.models import best_first
from sven_ppl.mcmc.archive import MAX_MODELS, make_archive
from sven_ppl.mcmc.copies import groups_of_copies
from sven_ppl.mcmc.local import new_local
from sven_ppl.mcmc.moves.flip import new_process
from sven_ppl.mcmc.pair_scan import hidden_pairs
from sven_ppl.mcmc.planning import CENTRE, Layout, choose_layout, flips_cost, make_plan, turn_cost
from sven_ppl.mcmc.rounds import run_rounds
from sven_ppl.mcmc.sampler import Sampler, rectangle, require_within
from sven_ppl.posterior.result import Posterior
from sven_ppl.scoring.factor import NONE
from sven_ppl.scoring.pairs import BLOCK, SUBSETS
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.sweeper import Model
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.progress import Progress

#: The warm-up's stages, as shares of it. The moves are planned anew after each.
_STAGES = (0.05, 0.15, 0.3, 0.5)
_SEEN_PER_STAGE = 30_000


class Informed(Sampler):
    """Its unit is a round."""

    moves = ("flip", "block", "exchange", "jump")

    def __init__(self, scorer: Scorer, chains: int, seed: int) -> None:
        super().__init__(scorer, chains, seed, questions=max(scorer.width, len(SUBSETS)))
        self._processes = [new_process(c.terms, c.factor, c.host.links, scorer.width) for c in self.chains]
        self._groups = groups_of_copies(scorer)
        self._partners: dict[int, int] = {}
        self._scanned = -np.inf
        self._spent = 0.0

    def advance(self, number: int, units: int, thin: int) -> None:
        chain, local = self.chains[number], self._locals[number]
        run_rounds(
            self._processes[number], self.plan, self._archive, local, chain.rng, chain.log, units, thin
        )

    def batch(self, units: int, done: int = 0, thin: int = 2**62) -> None:
        super().batch(units, done, thin)
        each = flips_cost(self.scorer.width, self._layout.size) + self.plan.turns * turn_cost(self._layout)
        self._spent += units * len(self.chains) * each

    @property
    def work(self) -> float:
        """So far, in the units of `planning`. It counts what chains asked for, not what a cache spared."""
        (n, p), hosts = self.scorer.design.shape, [chain.host for chain in self.chains]
        columns = len(set().union(*(host.met for host in hosts))) * p * (10 + n * self.scorer.cell_cost)
        return self._spent + columns + sum(4e4 * host.calls + p * host.evaluations for host in hosts)

    def estimates(self) -> tuple[Floats, Floats]:
        return self.record.estimates(self._groups)

    def warm_up(self, rounds: int, bar: Progress | None = None, work: float = np.inf) -> None:
        """Adapt for some rounds, or about so much work, from what is `known`. Nothing adapts afterwards."""
        interest = np.zeros(self.scorer.width)
        interest[[j for model in self._leaders(20) for j in model]] = 2 * CENTRE
        seen = [rectangle(list(self.known))]
        size = float(np.mean([len(chain.members) for chain in self.chains]))
        for stage, share in enumerate(_STAGES):
            units = max(1, round(share * rounds))
            self._adopt(choose_layout(self.scorer, interest, self._partners, size), seen, watch=units)
            shares = self._stage(units, self.work + share * work)
            interest, size = np.maximum(interest / 2, shares.max(axis=0)), float(shares.sum(axis=1).mean())
            seen += [self._named(local.seen[1 : 1 + local.seen[0, 0]]) for local in self._locals]
            seen.append(rectangle(list(self.best())))
            if stage:
                self._scan()
            interest[[j for model in self._leaders(1) for j in model] + list(self._partners)] += 2 * CENTRE
            if bar is not None:
                bar.advance(units)
        self._adopt(choose_layout(self.scorer, interest, self._partners, size), seen)

    def _stage(self, rounds: int, until: float) -> Floats:
        """Each chain's inclusion probabilities over some rounds."""
        totals, done = np.zeros((len(self.chains), self.scorer.width)), 0
        while done < rounds and (not done or self.work < until):
            units = min(rounds - done, 1 + done // 2)
            self.batch(units, done)
            totals += [chain.log.tally for chain in self.chains]
            done += units
        return totals / done

    def _leaders(self, count: int) -> list[Model]:
        return best_first(self.best())[:count]

    def _scan(self) -> None:
        """Look for hidden pairs beside the best model, unless a nearly as good one has been scanned."""
        for model in self._leaders(1) if self.gram is not None else ():
            if self.best()[model] > self._scanned + 2:
                self._scanned = self.best()[model]
                self._partners |= hidden_pairs(self.scorer, self.gram, model)  # type: ignore[arg-type]

    def _named(self, written: Ints) -> Ints:
        """From models written among the candidates to rows of features, filled up with NONE."""
        members = written[:, 1 : 1 + written[:, 0].max(initial=0)]
        present = np.arange(members.shape[1]) < written[:, :1]
        return np.where(present, self.plan.features[members * present], NONE)

    def _adopt(self, layout: Layout, seen: Iterable[Ints], watch: int = 0) -> None:
        """Plan the moves, with an archive of the cores of some models. `watch` rounds will add to those."""
        self._layout, self.plan = layout, make_plan(self.scorer, self.gram, layout)
        rows = min(watch * self.plan.turns * len(self.plan.powers), _SEEN_PER_STAGE // len(self.chains))
        room = min(self.scorer.terms.limit, int(2 * layout.size) + 20)
        self._locals = [new_local(chain, self.plan, (1 + rows, 1 + room)) for chain in self.chains]
        for chain, local in zip(self.chains, self._locals, strict=True):
            own = [c for c in self.plan.place[chain.members].tolist() if c != NONE]
            own = own if self.scorer.custom_prior is None else self._allowed_part(own)
            local.models[:, : 1 + len(own)] = len(own), *own
        cores = [self._cores(models) for models in seen]
        width = max(core.shape[1] for core in cores)
        stacked = np.vstack([np.pad(core, ((0, 0), (0, width - core.shape[1]))) for core in cores])
        self._archive = make_archive(self._locals[0].process, stacked)
        self.chains[0].host.check()
        for m in np.argsort(-self._archive.scores, kind="stable")[:8]:  # a core is a model too
            (row,) = self._named(self._archive.cores[m : m + 1])
            self.known.setdefault(tuple(sorted(row.tolist())), float(self._archive.scores[m]))

    def _allowed_part(self, own: list[int]) -> list[int]:
        """Without its guests, a model can be one that an opaque prior forbids."""
        opaque = self.scorer.custom_prior
        assert opaque is not None
        allowed = opaque(opaque.indicators([self.plan.features[own].tolist()]))[0] > -np.inf
        return own if allowed else [c for c in self.plan.place[list(opaque.origin)].tolist() if c != NONE]

    def _cores(self, models: Ints) -> Ints:
        places, leading = np.where(models == NONE, NONE, self.plan.place[models]), self.plan.leading
        places = np.sort(np.where((places == NONE) | (places >= leading), leading, places), axis=1)
        sizes = (places < leading).sum(axis=1)
        return np.column_stack([sizes, places[:, : sizes.max(initial=0)]]).astype(np.int64)

    def state(self) -> dict[str, Array]:
        ladders = np.array([local.models for local in self._locals])
        return super().state() | {
            "candidates": self._layout.features,
            "blocks": self._layout.blocks,
            "layout": np.array([self._layout.leading, self._layout.size]),
            "archive": self._named(self._archive.cores),
            "ladders": ladders[:, :, : 1 + ladders[:, :, 0].max()],
        }

    def restore(self, earlier: Posterior) -> None:
        super().restore(earlier)
        assert earlier._record.sample is not None
        state = earlier._record.sample.state
        (leading, size), p = state["layout"].tolist(), self.scorer.width
        candidates, ladders = state["candidates"], state["ladders"]
        require_within(candidates, (p,), p)
        require_within(np.array([int(leading) - 1]), (1,), len(candidates))
        require_within(state["blocks"], (p, BLOCK), p)
        require_within(state["archive"], (MAX_MODELS, self.scorer.terms.limit), p)
        require_within(ladders[..., 0], ladders.shape[:2], ladders.shape[2])
        require_within(ladders[..., 1:], (*ladders.shape[:2], self.scorer.terms.limit), len(candidates))
        self._adopt(Layout(candidates, state["blocks"], int(leading), size), [state["archive"]])
        for local, ladder in zip(self._locals, ladders, strict=True):
            local.models[:, : ladder.shape[1]] = ladder
