"""From options to a prior and a slab."""

from argparse import Namespace
from typing import Any

from sven_ppl.cli.parser import UsageError, flag
from sven_ppl.model.priors import Bernoulli, BetaBinomial, Determinantal, ModelPrior, SizePrior
from sven_ppl.model.slabs import GPrior, Ridge, Slab

# The parameters of each kind. The first kind is the default.
_PRIORS = {
    "bernoulli": ("w", "expected_size"),
    "beta-binomial": ("beta_shapes",),
    "size": ("size_probabilities",),
    "determinantal": ("omega",),
}
_SLABS: dict[str, tuple[str, ...]] = {"ridge": ("precision",), "g-prior": ("g",)}


def model_options(options: Namespace) -> dict[str, Any]:
    """The arguments of `SpikeSlab` that need no data, so that a wrong one stops the command at once."""
    chosen = {name: getattr(options, name) for name in ("max_size", "missing", "memory", "threads")}
    given = {name: value for name, value in chosen.items() if value is not None}
    return {"prior": _prior(options), "slab": _slab(options), **given}


def _kind(options: Namespace, option: str, kinds: dict[str, tuple[str, ...]]) -> str:
    given = [(kind, name) for kind in kinds for name in kinds[kind] if getattr(options, name) is not None]
    if len(given) > 1:
        raise UsageError(f"{flag(given[0][1])} and {flag(given[1][1])} both set the {option}. Give one.")
    named = getattr(options, option)
    if not given:
        return named or next(iter(kinds))
    kind, name = given[0]
    if named not in (None, kind):
        raise UsageError(f"{flag(name)} is for --{option} {kind}, not {named}. Leave one of them out.")
    return kind


def _prior(options: Namespace) -> ModelPrior:
    kind = _kind(options, "prior", _PRIORS)
    if kind == "beta-binomial":
        shapes = options.beta_shapes or []
        if shapes and (len(shapes) != 2 or min(shapes) <= 0):
            raise UsageError("--beta-shapes takes two numbers above 0, such as 1,10.")
        return BetaBinomial(*shapes)
    if kind == "size":
        if options.size_probabilities is None:
            raise UsageError("--prior size needs --size-probabilities, one for each size from 0 up.")
        return SizePrior(options.size_probabilities)
    if kind == "determinantal":
        return Determinantal(options.omega)
    return Bernoulli(options.w, expected_size=options.expected_size)


def _slab(options: Namespace) -> Slab:
    return Ridge(options.precision) if _kind(options, "slab", _SLABS) == "ridge" else GPrior(options.g)
