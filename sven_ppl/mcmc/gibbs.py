"""The informed sampler: weighted tempered Gibbs, with moves that cross between modes."""

import time
from typing import Any

from sven_ppl.mcmc.informed import Informed
from sven_ppl.mcmc.planning import FLIPS_PER_ROUND
from sven_ppl.mcmc.sampler import TOLERANCE, earlier_settings
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.posterior.result import Posterior
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.checks import number, seed_or_fresh, whole_number
from sven_ppl.support.progress import Progress
from sven_ppl.support.threads import use_threads

_ADVICE = "Continue with gibbs(model, resume=result), or use fit (--method auto), which stops by itself."


def gibbs(
    model: SpikeSlab,
    *,
    steps: int = 20_000,
    chains: int = 4,
    warmup: int | None = None,
    seed: int | None = 0,
    tolerance: float = TOLERANCE,
    resume: Posterior | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample models by flips that weigh all features at once, from dispersed starts.

    Args:
        steps: Informed flips for each chain after warm-up, on average. Eight make a round, which also
            has the moves between modes, and gives one draw.
        warmup: Steps in which those moves adapt. The default is a fifth of `steps`, up to 8,000.
        tolerance: The largest Monte Carlo error that counts as converged.
        resume: An earlier result of `gibbs` or `fit` to continue for `steps` more, with its chains.
        threads: The default is all cores. The result does not depend on it.
        progress: The default shows a bar during long work, on a terminal or in a notebook.
    """
    started, scorer = time.perf_counter(), Scorer(model)
    steps = whole_number("steps", steps, most=10**12)
    settings: dict[str, Any] = {
        "steps": steps,
        "chains": whole_number("chains", chains, most=1024),
        "warmup": min(steps // 5, 8000)
        if warmup is None
        else whole_number("warmup", warmup, least=0, most=10**12),
        "seed": seed_or_fresh(seed),
    }
    if resume is not None:
        earlier = earlier_settings(resume, scorer, ("gibbs", "fit"))
        settings |= {"chains": earlier["chains"], "seed": earlier["seed"], "warmup": earlier.get("warmup", 0)}
        settings |= {"steps": resume.diagnostics["steps"] + steps, "resumed": True}
    settings["tolerance"] = number("tolerance", tolerance)
    rounds, burn = -(-steps // FLIPS_PER_ROUND), 0 if resume else settings["warmup"] // FLIPS_PER_ROUND
    with use_threads(threads), Progress("Sampling", burn + rounds, progress) as bar:
        sampler = Informed(scorer, settings["chains"], settings["seed"])
        if resume is None:
            sampler.disperse()
            sampler.warm_up(burn, bar)
            sampler.begin(rounds)
        else:
            sampler.restore(resume)
        sampler.run(rounds, bar)
        return sampler.posterior(
            "gibbs", settings, started, _ADVICE, steps=FLIPS_PER_ROUND * sampler.record.done
        )
