"""The one call that chooses a backend, runs it for as long as it needs, and checks the result."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from sven_ppl.export.models import best_first
from sven_ppl.mcmc.informed import Informed
from sven_ppl.mcmc.planning import FLIPS_PER_ROUND
from sven_ppl.mcmc.record import BATCHES
from sven_ppl.mcmc.sampler import TOLERANCE, earlier_settings
from sven_ppl.mcmc.verdict import LEAST_DRAWS
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import is_possible
from sven_ppl.posterior.result import Posterior
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.scoring.sweeper import Model
from sven_ppl.search.climb import climb
from sven_ppl.search.exact import exact
from sven_ppl.search.sven import SCREEN, SCREEN_WINDOW, explore, temperature_schedule
from sven_ppl.search.walk import Explorer
from sven_ppl.support.checks import number, seed_or_fresh, whole_number
from sven_ppl.support.progress import Progress
from sven_ppl.support.threads import use_threads

ENUMERATED = 22
#: The default budget, in the units of `mcmc.planning`: about five minutes of one core.
_WORK = 1.2e11
_WARM_UP, _FIRST_RUN, _PROBE = 500, 768, 4
_ADVICE = (
    "Continue with fit(model, resume=result), or start again with a larger budget (--budget). Until then, "
    "read each probability with twice its pip_error, and take those errors as rough."
)


def fit(
    model: SpikeSlab,
    *,
    seed: int | None = 0,
    tolerance: float = TOLERANCE,
    budget: float = 1.0,
    chains: int = 4,
    resume: Posterior | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """The recommended backend. It enumerates up to 22 features; else it searches, then samples.

    Args:
        tolerance: Sampling stops once no inclusion probability has a larger Monte Carlo error.
        budget: Sampling also stops, with a warning, after this multiple of the default amount of work,
            which is about five minutes of one core. Work is counted, not timed.
        resume: An earlier result of `fit` or `gibbs` to continue, with a new budget.
        threads: The default is all cores. The result does not depend on it.
        progress: The default shows a bar during long work, on a terminal or in a notebook.
    """
    started, scorer = time.perf_counter(), Scorer(model)
    settings: dict[str, Any] = {
        "seed": seed_or_fresh(seed),
        "tolerance": number("tolerance", tolerance),
        "budget": number("budget", budget),
        "chains": whole_number("chains", chains, most=1024),
    }
    if len(scorer.selectable) <= ENUMERATED:
        enumerated = exact(model, threads=threads, progress=progress)
        return replace(enumerated, _record=enumerated._record.described(settings=settings))
    if resume is not None:
        earlier = earlier_settings(resume, scorer, ("fit", "gibbs"))
        settings |= {"chains": earlier["chains"], "seed": earlier["seed"], "resumed": True}
    with use_threads(threads):
        sampler, work = Informed(scorer, settings["chains"], settings["seed"]), _WORK * settings["budget"]
        if resume is None:
            _start(sampler, _search(scorer, settings["seed"], progress), work, progress)
        else:
            sampler.restore(resume)
        _sample(sampler, settings["tolerance"], work, progress)
        drawn = {model: score for draws in sampler.record.draws for model, score in draws}
        found = sampler.best() | drawn
        sampler.known |= [climb(scorer, best, found[best]) for best in best_first(found)[:5]]
        return sampler.posterior(
            "fit", settings, started, _ADVICE, steps=FLIPS_PER_ROUND * sampler.record.done
        )


def _search(scorer: Scorer, seed: int, progress: bool | None) -> dict[Model, float]:
    """The models that the paper's search visits. Where a step is costly, it takes fewer."""
    (n, p), explorer = scorer.design.shape, Explorer(scorer, SCREEN, SCREEN_WINDOW)
    large = n * p * scorer.cell_cost > 2e7 or p > 10**5 or (scorer.custom_prior is not None and p > 500)
    temperatures, steps = (3, 100) if large else (9, 200)
    (paths,) = explore(explorer, temperature_schedule(scorer.model.p, temperatures), steps, 1, seed, progress)
    return {node.model: node.score for path in paths for node in path if is_possible(node.score)}


def _distinct_modes(scorer: Scorer, found: dict[Model, float], count: int) -> list[Model]:
    """The best model, and then again and again the good one that shares least with those already chosen."""
    ranked = best_first(found) or [scorer.origin]
    good = [model for model in ranked[:1000] if found.get(model, 0) >= found.get(ranked[0], 0) - 16]
    chosen = good[:1]
    while len(chosen) < count:
        chosen.append(max(good, key=lambda model: min(len(set(model) ^ set(other)) for other in chosen)))
    return chosen


def _start(sampler: Informed, found: dict[Model, float], work: float, progress: bool | None) -> None:
    """Half of the chains start at the search's modes. The others start at random, in case it missed some."""
    scorer = sampler.scorer
    sampler.known = {model: found[model] for model in best_first(found)[:2000]}
    sampler.disperse(_distinct_modes(scorer, found, -(-len(sampler.chains) // 2)))
    with Progress("Warming up", _WARM_UP, progress) as bar:
        sampler.warm_up(_WARM_UP, bar, work=work / 4)
    sampler.begin(2 * BATCHES)


def _sample(sampler: Informed, tolerance: float, work: float, progress: bool | None) -> None:
    """The run grows by at least a quarter between looks at its errors, so a lucky look seldom ends it."""
    record, spent, first = sampler.record, sampler.work, sampler.record.done
    target, note = max(_FIRST_RUN, first + LEAST_DRAWS), ""
    with Progress("Sampling", 1.0, progress) as bar:
        shown = 0.0
        while True:
            while record.done < target:
                rate = (sampler.work - spent) / max(1, record.done - first)
                affordable = int((work - sampler.work) / rate) if rate else _PROBE
                if affordable < 1 and record.done > first:
                    return
                sampler.run(max(1, min(target - record.done, record.room, affordable)))
                share = max(shown, 0.8 * record.done / target, sampler.work / work)
                bar.advance(share - shown, note)
                shown = share
            _, errors = sampler.estimates()
            if errors.max() <= tolerance and sampler.verdict(errors, tolerance)[0]:
                return
            note = f"largest error {errors.max():.3f}"
            target = int(record.done * np.clip(1.2 * (errors.max() / tolerance) ** 2, 1.25, 3))
