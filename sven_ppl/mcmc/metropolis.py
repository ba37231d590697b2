"""The reference sampler: Metropolis with uniform add, delete and swap proposals."""

import time
from typing import Any

import numpy as np

from sven_ppl.mcmc.moves.add_delete_swap import MOVES, run_steps
from sven_ppl.mcmc.sampler import MAX_DRAWS, TOLERANCE, Sampler, earlier_settings
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.posterior.result import Posterior
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.checks import number, seed_or_fresh, whole_number
from sven_ppl.support.compiled import Floats
from sven_ppl.support.progress import Progress
from sven_ppl.support.threads import spans, use_threads

_ADVICE = "Continue with metropolis(model, resume=result), or use fit (--method auto), which mixes faster."


class Metropolis(Sampler):
    moves = MOVES

    def advance(self, number: int, units: int, thin: int) -> None:
        chain = self.chains[number]
        run_steps(
            chain.terms,
            chain.factor,
            chain.host.links,
            self.scorer.selectable,
            chain.rng,
            chain.log,
            units,
            thin,
        )

    def estimates(self) -> tuple[Floats, Floats]:
        # A feature is proposed about once in p steps, so a run cannot resolve less than p / steps.
        inclusion, errors = self.record.estimates()
        pool = self.scorer.selectable
        errors[pool] = np.maximum(
            errors[pool], min(0.5, 3 * len(pool) / (self.record.done * len(self.chains)))
        )
        return inclusion, errors


def metropolis(
    model: SpikeSlab,
    *,
    steps: int | None = None,
    chains: int = 4,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int | None = 0,
    tolerance: float = TOLERANCE,
    resume: Posterior | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample models by add, delete and swap moves, from dispersed starts.

    Args:
        steps: For each chain, after warm-up. The default is 20,000 p, between 200,000 and 25 million;
            under a prior known only by its `log_prob`, it is 200,000.
        warmup: Steps that are discarded. The default is a fifth of `steps`.
        thin: Steps between the draws that are kept. The default keeps about 2,500 a chain.
            Inclusion probabilities use every step.
        tolerance: The largest Monte Carlo error that counts as converged.
        resume: An earlier result to continue for `steps` more, with its chains, thinning and seed.
        threads: The default is all cores. The result does not depend on it.
        progress: The default shows a bar during long work, on a terminal or in a notebook.
    """
    started, scorer = time.perf_counter(), Scorer(model)
    if steps is None:
        steps = 200_000 if scorer.custom_prior else int(np.clip(20_000 * model.p, 200_000, 25_000_000))
    steps = whole_number("steps", steps, most=10**15)
    settings: dict[str, Any] = {
        "steps": steps,
        "chains": whole_number("chains", chains, most=1024),
        "warmup": steps // 5 if warmup is None else whole_number("warmup", warmup, least=0, most=10**15),
        "thin": None if thin is None else whole_number("thin", thin, most=steps),
        "seed": seed_or_fresh(seed),
    }
    if resume is not None:
        settings = earlier_settings(resume, scorer, ("metropolis",))
        settings["steps"] += steps
    settings["tolerance"] = number("tolerance", tolerance)
    if settings["thin"] and settings["steps"] // settings["thin"] * settings["chains"] > MAX_DRAWS:
        raise ValueError(
            f"These steps would keep more than {MAX_DRAWS:,} draws. Raise thin, or leave it out."
        )
    burn = settings["warmup"] if resume is None else 0
    with use_threads(threads), Progress("Sampling", burn + steps, progress) as bar:
        sampler = Metropolis(scorer, settings["chains"], settings["seed"])
        if resume is None:
            sampler.disperse()
            for part in spans(burn, -(-burn // 8)):
                sampler.batch(part.stop - part.start, part.start - burn)
                bar.advance(part.stop - part.start)
            sampler.begin(steps, settings["thin"])
        else:
            sampler.restore(resume)
        sampler.run(steps, bar)
        top = max(sampler.best().values(), default=0.0)
        found = [int(chain.log.best_score[1]) for chain in sampler.chains if chain.best[1] > top - 1e-7]
        first = min(found) + burn if found and resume is None else None
        return sampler.posterior("metropolis", settings, started, _ADVICE, steps_to_best=first)
