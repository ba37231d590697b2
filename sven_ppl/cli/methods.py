"""From options to calls of the backends."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from sven_ppl.cli.parser import UsageError, flag
from sven_ppl.fit import fit
from sven_ppl.mcmc.gibbs import gibbs
from sven_ppl.mcmc.metropolis import metropolis
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.posterior.result import Posterior
from sven_ppl.search.exact import exact
from sven_ppl.search.sven import sven

BACKENDS: dict[str, Any] = {
    "auto": fit,
    "sven": sven,
    "metropolis": metropolis,
    "gibbs": gibbs,
    "exact": exact,
}
_TAKES = {
    "auto": ("budget", "tolerance", "chains", "resume"),
    "sven": ("steps", "runs", "temperatures", "keep"),
    "metropolis": ("steps", "tolerance", "chains", "resume"),
    "gibbs": ("steps", "tolerance", "chains", "resume"),
    "exact": (),
}

#: For each method to run, its arguments.
Plan = dict[str, dict[str, Any]]


def plan(methods: list[str], options: Namespace) -> Plan:
    """Each option goes to the methods that take it. One that none takes is an error."""
    # A search takes hundreds of steps and a sampler millions, so side by side they have a flag each.
    renamed = {("sven", "steps"): "sven_steps"} if options.command == "compare" else {}
    takers: dict[tuple[str, str], list[str]] = {}
    for method, names in _TAKES.items():
        for name in names:
            takers.setdefault((renamed.get((method, name), name), name), []).append(method)

    planned: Plan = {method: {"threads": options.threads} for method in methods}
    for (option, name), able in takers.items():
        if (value := getattr(options, option, None)) is None:
            continue
        if set(able).isdisjoint(methods):
            own = [flag(other) for (other, _), them in takers.items() if not set(them).isdisjoint(methods)]
            raise UsageError(
                f"{flag(option)} is for the method {' or '.join(able)}, not {' or '.join(methods)}. "
                f"Leave it out or change the method.{f' Here you can give {_words(own)}.' if own else ''}"
            )
        for method in set(able) & set(methods):
            planned[method][name] = value
    for method, arguments in planned.items():
        if method != "exact" and options.seed is not None:
            arguments["seed"] = options.seed
        if "resume" in arguments:
            arguments["resume"] = _earlier(arguments)
    return planned


def run_plan(model: SpikeSlab, planned: Plan) -> dict[str, Posterior]:
    # Enumeration goes first, because it may refuse.
    order = sorted(planned, key=lambda method: method != "exact")
    done = {method: BACKENDS[method](model, **planned[method]) for method in order}
    return {method: done[method] for method in planned}


def fit_file(path: str) -> Path:
    """A saved fit, given as the file or as its folder."""
    given = Path(path).expanduser()
    return given / "fit.nc" if given.is_dir() else given


def _earlier(arguments: dict[str, Any]) -> Posterior:
    # The netCDF libraries load only here.
    from sven_ppl.posterior.loading import load

    earlier = load(fit_file(arguments["resume"]))
    for name in ("seed", "chains"):
        if name in arguments and earlier.settings.get(name, arguments[name]) != arguments[name]:
            raise ValueError(
                f"--resume continues a fit that has --{name} {earlier.settings[name]}. Leave --{name} out."
            )
    return earlier


def _words(flags: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(flags[:-1]), flags[-1]]))
