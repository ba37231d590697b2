"""From what a backend found to a `Posterior`."""

import time
from typing import Any

import numpy as np

from sven_ppl.export.data_summary import summarise_data
from sven_ppl.export.models import WeightedModels
from sven_ppl.export.record import Description, FitRecord, Sample, Search
from sven_ppl.model.priors import BetaBinomial
from sven_ppl.model.signature import signature
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import MAX_MODEL_SIZE, is_possible
from sven_ppl.posterior.result import Posterior
from sven_ppl.support.compiled import Floats
from sven_ppl.support.messages import Kind, Message, Notes, warn


def assemble(
    model: SpikeSlab,
    models: WeightedModels,
    *,
    method: str,
    settings: dict[str, Any],
    verdict: Message,
    started: float,
    converged: bool | None = None,
    inclusion: Floats | None = None,
    error: Floats | None = None,
    exact_mean: Floats | None = None,
    search: Search | None = None,
    sample: Sample | None = None,
    diagnostics: dict[str, Any] | None = None,
) -> Posterior:
    """`models` comes best first. `inclusion` and `exact_mean` are for all columns, and override its own."""
    if not is_possible(models.log_posterior[0]):
        raise ValueError(
            "No model was found that the prior allows. Take more steps, or allow smaller models."
        )
    if inclusion is None:
        inclusion = models.inclusion(len(model.labels))
    extra = [np.flatnonzero(inclusion > 0.5), *([] if exact_mean is None else [np.flatnonzero(exact_mean)])]
    priority = inclusion.copy()
    if search is not None:  # the analysis of runs needs the correlations within their best models
        priority[models.take(search.kept.argmax(axis=1)).members] += 1
    evidence = summarise_data(model.dataset, model.terms, [models, *map(WeightedModels.one, extra)], priority)

    notes = Notes(model.dataset.notes)
    if saturation := _saturation(model, models):
        notes.warn(Kind.SATURATED, saturation)
    if converged is False:
        warn(verdict)
    prior = model.known_prior
    facts = Description(
        method=method,
        n=model.n,
        p=model.p,
        **model.describe(),  # type: ignore[arg-type]
        max_size=model.max_size,
        beta_prior=list(prior.shapes(model.space)) if isinstance(prior, BetaBinomial) else None,
        signature=signature(model),
        settings=settings,
        converged=converged,
        verdict=verdict,
        notes=list(notes),
        seconds=time.perf_counter() - started,
        diagnostics=diagnostics or {},
    )
    mean = None if exact_mean is None else exact_mean[evidence.features]
    dataset = model.dataset
    return Posterior(
        FitRecord(
            description=facts,
            schema=dataset.schema,
            models=models,
            data=evidence,
            inclusion=inclusion,
            error=error,
            exact_mean=mean,
            search=search,
            sample=sample,
        ),
        dataset,
    )


def _saturation(model: SpikeSlab, models: WeightedModels) -> str:
    def reaches(size: float) -> bool:
        return bool(models.sizes[0] >= size or models.weight[models.sizes >= size].sum() > 0.25)

    cap, dof = min(model.space.largest, MAX_MODEL_SIZE), model.dataset.response.baseline.dof
    if cap < model.p and reaches(cap):
        limit, cure = (
            (f"max_size={cap}", "Raise it, or use") if cap == model.max_size else (f"{cap} features", "Use")
        )
        cause = f"reach the limit of {limit}"
    elif reaches(0.75 * dof):
        cause, cure = f"have nearly a feature for each of the {model.n} rows", "Set max_size, or use"
    else:
        return ""
    sparser = "a sparser prior, such as Bernoulli(expected_size=...) with a small size"
    return f"The fit is saturated: its models {cause}. {cure} {sparser}."
