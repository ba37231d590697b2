"""Which of several fits of one model to measure the others against, and what that shows, in words."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from sven_ppl.export.models import WeightedModels
from sven_ppl.posterior.mass import Share, exact_share, missed_share, sampled_share
from sven_ppl.posterior.result import Posterior
from sven_ppl.support.compiled import Floats
from sven_ppl.support.phrases import plural, quote

#: Probabilities this close lead to the same conclusions.
CLOSE = 0.05
#: A gap is put down to chance within this many standard errors, as the largest of many is looked at.
_CHANCE = 4.0
#: The errors of rarely flipped features are themselves noisy, so gaps this small prove nothing.
_SLACK = 0.02
_TIE = 1e-6

Fits = dict[str, Posterior]


class Reference(NamedTuple):
    name: str
    doubt: str  #: why it cannot be trusted, or ""


def is_search(fit: Posterior) -> bool:
    return fit._record.sample is None and fit.method != "exact"


def held_models(search: Posterior) -> WeightedModels:
    return search._record.models.take(np.flatnonzero(search._record.models.weight))


def gaps(first: Posterior, second: Posterior) -> tuple[Floats, Floats]:
    """Absolute differences of the probabilities, and their errors. A search counts as it stands."""
    errors = (
        np.zeros(len(fit._record.inclusion)) if fit._record.error is None else fit._record.error
        for fit in (first, second)
    )
    return abs(first._record.inclusion - second._record.inclusion), np.hypot(*errors)


def choose_reference(fits: Fits) -> Reference | None:
    """Enumeration, or else the most precise of the samplers that nothing speaks against."""
    for name, fit in fits.items():
        if fit.method == "exact":
            return Reference(name, "")
    errors = {name: fit._record.error.max() for name, fit in fits.items() if fit._record.error is not None}
    faults = {name: _fault(fits[name], fits) for name in errors}
    if not errors:
        return None
    name = min(errors, key=lambda name: (bool(faults[name]), errors[name]))
    rivals = [other for other in errors if not faults[other] and _conflict(fits[name], fits[other])]
    conflict = f"differs from {rivals[0]} by more than their errors allow" if rivals else ""
    return Reference(name, faults[name] or conflict)


def share_held(search: Posterior, reference: Posterior) -> Share:
    if reference._record.sample is None:
        return exact_share(held_models(search), reference.diagnostics["log_total"])
    return sampled_share(held_models(search), reference._record.models, reference._record.sample.draws)


def share_at_most(search: Posterior, fits: Fits) -> float:
    """Its share of all the models that any fit knows: a bound that holds whether or not a sampler mixes."""
    return exact_share(held_models(search), logsumexp(list(known_scores(fits.values()).values()))).value


def verdict(fits: Fits, reference: Reference | None, shares: dict[str, Share]) -> str:
    sentences = [_best_models(fits)]
    if reference is None:
        first, *others = fits
        sentences += [f"{name} and {first} {_widest(fits[name], fits[first])}." for name in others]
        sentences[-1] += "".join(_bound(name, fits) for name in fits)
        sentences.append(
            "Searches can agree and still miss most of the posterior. To find out, add a result of fit."
        )
        return " ".join(sentences)
    if reference.doubt:
        sentences.insert(
            0,
            f"This comparison is not conclusive: {reference.name} {reference.doubt}, so the figures that "
            "rest on it may be far off, whatever their errors. Sample for longer, or use fit.",
        )
    for name, fit in fits.items():
        if name in shares:
            sentences.append(_of_search(name, fits, reference, shares[name]))
        elif name != reference.name:
            sentences.append(_of_sampler(name, fits, reference))
            if fault := _fault(fit, fits):
                sentences.append(f"{name} {fault}.")
    return " ".join(sentences)


def _fault(sampler: Posterior, fits: Fits) -> str:
    """A sampler can pass its own checks and still have missed a mode that another backend found."""
    if sampler._record.sample is None:
        return ""
    if not sampler.converged:
        return "has not converged"
    known = known_scores([sampler, *fits.values()])  # its own models come first, as its draws number them
    missed = missed_share(np.array(list(known.values())), sampler._record.sample.draws)
    if missed > _SLACK:
        return f"has not converged: it never drew known models that hold about {missed:.0%} of the posterior"
    return ""


def known_scores(fits: Iterable[Posterior]) -> dict[tuple[int, ...], float]:
    known: dict[tuple[int, ...], float] = {}
    for fit in fits:
        known.update(zip(fit._record.models.tuples(), fit._record.models.log_posterior.tolist(), strict=True))
    return known


def _conflict(first: Posterior, second: Posterior) -> bool:
    gap, error = gaps(first, second)
    return bool((gap > _SLACK + _CHANCE * error).any())


def _best_models(fits: Fits) -> str:
    top = max(fit.map_log_posterior for fit in fits.values())
    behind = {name: top - fit.map_log_posterior for name, fit in fits.items()}
    missed = [f"{name} ({top - gap:.2f})" for name, gap in behind.items() if gap > _TIE * max(1, abs(top))]
    if missed:
        leader = min(behind, key=behind.__getitem__)
        return f"The best model ({top:.2f}) was found by {leader} and missed by {', '.join(missed)}."
    same = len({tuple(fit._record.models.features(0)) for fit in fits.values()}) == 1
    everyone = "Both" if len(fits) == 2 else "All"
    return f"{everyone} found {'the same best model' if same else 'equally good best models'}."


def _widest(first: Posterior, second: Posterior) -> str:
    gap = gaps(first, second)[0]
    if gap.max() < 0.0005:
        return "give the same probabilities to three decimals"
    j = int(gap.argmax())
    values = f"{first._record.inclusion[j]:.3f} against {second._record.inclusion[j]:.3f}"
    return f"differ by up to {gap[j]:.3f} ({quote(first._names(np.array([j]))[0])}: {values})"


def _of_search(name: str, fits: Fits, reference: Reference, share: Share) -> str:
    search, other = fits[name], fits[reference.name]
    amount = f"{share.value:.1%}" + (f" ± {share.error:.1%}" if share.error else "")
    count = plural(int(np.count_nonzero(search._record.models.weight)), "model")
    facts = (
        f"With {count}, {name} holds {amount} of the posterior mass. "
        f"It and {reference.name} {_widest(search, other)}"
    )
    gap, error = gaps(search, other)
    if reference.doubt:
        return f"{facts}.{_bound(name, fits)}"
    if (gap - 2 * error).max() > CLOSE:
        return f"{facts}, so take the probabilities from {reference.name}."
    if (gap + 2 * error).max() > CLOSE:
        return f"{facts}, but it takes a longer run of {reference.name} to tell if they agree to {CLOSE}."
    return f"{facts}, so they agree to within {CLOSE}."


def _bound(name: str, fits: Fits) -> str:
    most = share_at_most(fits[name], fits)
    if most > 0.5:
        return ""
    return f" The known models prove that {name} holds at most {np.ceil(100 * most) or 1:.0f}% of the mass."


def _of_sampler(name: str, fits: Fits, reference: Reference) -> str:
    pair = fits[name], fits[reference.name]
    facts = f"{name} and {reference.name} {_widest(*pair)}"
    if _conflict(*pair):
        return f"{facts}, which is more than their Monte Carlo errors allow."
    gap, error = gaps(*pair)
    by_chance = pair[0]._record.sample is not None and gap.max() <= _CHANCE * error[gap.argmax()]
    return f"{facts}, which is within their Monte Carlo errors." if by_chance else f"{facts}."
