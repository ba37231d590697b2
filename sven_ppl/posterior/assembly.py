"""From what a backend found to a `Posterior`."""

import time
from typing import Any

import numpy as np

from sven_ppl.model.priors import BetaBinomial
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import MAX_MODEL_SIZE, is_possible
from sven_ppl.posterior.evidence import gather_evidence
from sven_ppl.posterior.history import Facts, Sample, Search
from sven_ppl.posterior.models import Models
from sven_ppl.posterior.result import Posterior
from sven_ppl.support.compiled import Floats
from sven_ppl.support.messages import Notes, warn


def assemble(
    model: SpikeSlab,
    models: Models,
    *,
    method: str,
    settings: dict[str, Any],
    verdict: str,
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
    evidence = gather_evidence(model.dataset, model.terms, [models, *map(Models.one, extra)], priority)

    notes = Notes(model.notes)
    if saturation := _saturation(model, models):
        notes.warn(saturation)
    if converged is False:
        warn(verdict)
    prior = model.known_prior
    facts = Facts(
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
    return Posterior(facts, dataset.schema, models, evidence, inclusion, error, mean, search, sample, dataset)


def _saturation(model: SpikeSlab, models: Models) -> str:
    def reaches(size: float) -> bool:
        return bool(models.sizes[0] >= size or models.weight[models.sizes >= size].sum() > 0.25)

    cap, dof = min(model.space.largest, MAX_MODEL_SIZE), model.dataset.baseline.dof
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


def signature(model: SpikeSlab) -> list[float]:
    """Sums that are equal, up to rounding, only for the same posterior, however X is stored."""
    terms, opaque = model.terms, model.opaque

    def sums(values: Floats) -> list[float]:
        finite = np.where(values > -np.inf, values, 1.0)
        return [float(finite @ finite), float(finite @ ramp[: len(values)])]

    ramp = np.sqrt(np.arange(1.0, max(len(terms.bias), len(terms.size), 64) + 1))
    # A constant can sit in either of the size and bias terms, so it is moved to the first.
    shift = terms.bias.max() if terms.bias.max() > -np.inf else 0.0
    fields = [
        abs(terms.zeta),
        terms.diagonal,
        terms.bias - shift,
        terms.size + shift * np.arange(len(terms.size)),
    ]
    if opaque is not None:
        rng = np.random.default_rng(0)
        toggles = np.where(rng.random((64, 3)) < 0.6, rng.integers(opaque.width, size=(64, 3)), -1)
        fields.append(opaque.of_changes(np.array(opaque.origin, np.int64), toggles))
    law = terms.law
    constants = [law.half_nu, law.logdet, law.repulsion, float(np.log(law.floor + terms.ridge.mean()))]
    return constants + [value for field in fields for value in sums(field)]


def same_signature(first: list[float], second: list[float]) -> bool:
    # float32 inputs to NumPyro's own distributions are off by parts in ten million.
    return len(first) == len(second) and bool(np.allclose(first, second, rtol=1e-6, atol=1e-6))
