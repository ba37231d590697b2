"""Running chains side by side, and turning their record into a `Posterior`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from sven_ppl.export.record import Sample
from sven_ppl.mcmc.chain import Chain
from sven_ppl.mcmc.record import Record
from sven_ppl.mcmc.verdict import judge
from sven_ppl.model.signature import same_signature, signature
from sven_ppl.model.terms import is_possible
from sven_ppl.posterior.assembly import assemble
from sven_ppl.posterior.result import Posterior
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.sweeper import Model
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.progress import Progress
from sven_ppl.support.rng import new_state
from sven_ppl.support.threads import in_background

TOLERANCE = 0.01
MAX_DRAWS = 2 * 10**6


class Sampler(ABC):
    """A subclass says how one chain advances by some units of its own."""

    moves: tuple[str, ...]
    record: Record

    def __init__(self, scorer: Scorer, chains: int, seed: int, questions: int = 1) -> None:
        self.scorer, self.gram = scorer, scorer.whole_gram()
        self.rng = np.random.default_rng([seed, 2**32])
        self.chains = [Chain(scorer, self.gram, new_state(self.rng), questions) for _ in range(chains)]
        #: Good models from outside the draws, with their scores.
        self.known: dict[Model, float] = {}

    @abstractmethod
    def advance(self, number: int, units: int, thin: int) -> None: ...

    def estimates(self) -> tuple[Floats, Floats]:
        return self.record.estimates()

    def disperse(self, starts: Sequence[Model] = ()) -> None:
        """Start the first chains as given, and each of the others from a random model of its own."""
        scorer = self.scorer
        for chain, start in zip(self.chains, starts, strict=False):
            chain.move_to(start)
        most = min(scorer.terms.limit, len(scorer.selectable), 20, int(scorer.terms.constants.half_nu))
        for chain in self.chains[len(starts) :]:
            model = list(scorer.origin)
            picked = self.rng.choice(scorer.selectable, self.rng.integers(most + 1), replace=False).tolist()
            if self.gram is None:
                scorer.cache.columns(picked)
            for j in picked:
                if (
                    j not in model
                    and len(model) < scorer.terms.limit
                    and chain.move_to([*model, j]) > -np.inf
                ):
                    model.append(j)
            chain.move_to(model)

    def batch(self, units: int, done: int = 0, thin: int = 2**62) -> None:
        def stop() -> None:
            for chain in self.chains:
                chain.host.stop()

        def advance(number: int) -> None:
            self.chains[number].start_batch(done, units // thin + 1)
            self.advance(number, units, thin)
            self.chains[number].host.check()

        in_background(advance, range(len(self.chains)), stop)

    def begin(self, planned: int, thin: int | None = None) -> None:
        """End the warm-up."""
        self.record = Record(len(self.chains), self.scorer.width, planned, thin)
        for chain in self.chains:
            chain.log.proposed[:] = chain.log.accepted[:] = 0

    def run(self, units: int, bar: Progress | None = None) -> None:
        record = self.record
        while units:
            length = min(units, record.room)
            self.batch(length, record.done, record.thin)
            record.add(
                length, [chain.log.tally for chain in self.chains], [chain.drawn() for chain in self.chains]
            )
            units -= length
            if bar is not None:
                bar.advance(length)

    def best(self) -> dict[Model, float]:
        found = dict(chain.best for chain in self.chains) | self.known
        return {model: score for model, score in found.items() if is_possible(score)}

    def verdict(self, errors: Floats, tolerance: float) -> tuple[bool, str]:
        models, draws = self.record.models(self.best())
        return judge(self.scorer.model, errors, tolerance, models, draws, self.record.done)

    def posterior(
        self, method: str, settings: dict[str, Any], started: float, advice: str, **diagnostics: Any
    ) -> Posterior:
        """`advice` is what to do if the run has not converged."""
        inclusion, errors = self.estimates()
        models, draws = self.record.models(self.best())
        if not is_possible(models.log_posterior[draws]).all():
            raise ValueError("The chains had not reached a size that the prior allows. Raise warmup.")
        converged, reason = judge(
            self.scorer.model, errors, settings["tolerance"], models, draws, self.record.done
        )
        counts = (
            np.array([getattr(chain.log, name)[: len(self.moves)] for chain in self.chains])
            for name in ("proposed", "accepted")
        )
        return assemble(
            self.scorer.model,
            models,
            method=method,
            settings=settings,
            verdict=f"Converged: {reason}." if converged else f"Not converged: {reason}. {advice}",
            started=started,
            converged=converged,
            inclusion=inclusion,
            error=errors,
            sample=Sample(draws, *counts, state=self.state()),  # type: ignore[misc, arg-type]
            diagnostics={"moves": list(self.moves), "thin": self.record.thin, **diagnostics},
        )

    def state(self) -> dict[str, Array]:
        return self.record.state() | {
            "rng": np.concatenate([chain.rng for chain in self.chains]),
            "members": rectangle([chain.members for chain in self.chains]),
        }

    def restore(self, earlier: Posterior) -> None:
        sample, models = earlier._record.sample, earlier._record.models
        assert sample is not None
        terms = self.scorer.terms
        require_within(sample.state["members"], (len(self.chains), terms.limit), len(terms.bias))
        self.record = Record.restored(sample.state, models, sample.draws)
        undrawn = models.take(np.flatnonzero(models.weight == 0))
        self.known = dict(zip(undrawn.tuples(), undrawn.log_posterior.tolist(), strict=True))
        self.known[tuple(models.features(0).tolist())] = earlier.map_log_posterior
        for number, chain in enumerate(self.chains):
            members = sample.state["members"][number]
            chain.move_to(members[members >= 0].tolist())
            chain.rng[0] = sample.state["rng"][number]
            chain.log.proposed[: len(self.moves)] = sample.proposed[number]
            chain.log.accepted[: len(self.moves)] = sample.accepted[number]


def rectangle(rows: Sequence[Sequence[int]]) -> Ints:
    """Rows of unequal length, filled up with -1."""
    out = np.full((len(rows), max(map(len, rows), default=0)), -1, np.int64)
    for target, row in zip(out, rows, strict=True):
        target[: len(row)] = row
    return out


def require_within(positions: Array, shape: tuple[int, ...], count: int) -> None:
    """Kernels check no bounds, and a saved fit may have been edited. -1 stands for no feature."""
    fits = positions.ndim == len(shape) and all(a <= b for a, b in zip(positions.shape, shape, strict=True))
    if not (fits and positions.dtype == np.int64 and ((positions >= -1) & (positions < count)).all()):
        raise ValueError("resume holds a sampler's state that does not fit this model. Start a new run.")


def earlier_settings(earlier: Any, scorer: Scorer, methods: tuple[str, ...]) -> dict[str, Any]:
    """The settings of the run to continue, once it is found to fit."""
    if not isinstance(earlier, Posterior) or earlier.method not in methods:
        found = f"one of {earlier.method}" if isinstance(earlier, Posterior) else type(earlier).__name__
        raise ValueError(f"resume takes a Posterior of {' or '.join(methods)}; got {found}.")
    if not same_signature(earlier._record.description.signature, signature(scorer.model)):
        raise ValueError("resume is a fit of another model. Pass the same data, prior and slab.")
    return earlier.settings
