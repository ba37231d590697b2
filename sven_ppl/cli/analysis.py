"""The course that `fit`, `compare` and `demo` share: check, read, run, print, save."""

import os
import shlex
import subprocess
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sven_ppl.cli import answers
from sven_ppl.cli.console import Console
from sven_ppl.cli.methods import Plan, run_plan
from sven_ppl.cli.problem import Problem
from sven_ppl.cli.wording import for_command_line
from sven_ppl.posterior.comparison import compare
from sven_ppl.posterior.result import Posterior
from sven_ppl.report.folder import Folder
from sven_ppl.report.run import Run, possible_files


def analyse(
    options: Namespace, console: Console, plan: Plan, read: Callable[[], Problem], inputs: list[Path]
) -> None:
    folder = None if options.out is None else Folder(options.out, inputs)
    if folder is not None:
        folder.check(possible_files(list(plan)))
    model, files = read()
    console.notes(model.notes)
    fits = run_plan(model, plan)
    comparison = compare(**fits) if len(fits) > 1 else None
    verdicts = {for_command_line(fit.verdict) for fit in fits.values()}
    if comparison is not None and (reference := comparison._reference) is not None:
        fits[reference.name] = _overruled(fits[reference.name], reference.name, reference.doubt)
    run = Run(
        fits={method: answers.reworded(fit) for method, fit in fits.items()},
        comparison=comparison,
        verdict="" if comparison is None else for_command_line(comparison.verdict),
        files=files,
        notes=[message for message in console.messages if message not in verdicts],
        command=_command(options, plan),
        resumed=getattr(options, "resume", None),
    )
    # The answer is printed first, and neither a closed pipe nor a full disk costs the other copy.
    unprinted = None
    try:
        console.result(_answer(run, options.json))
    except OSError as error:
        unprinted = error
    if folder is not None:
        _save(run, folder, console)
    if unprinted is not None:
        raise unprinted


def _overruled(posterior: Posterior, name: str, doubt: str) -> Posterior:
    """A sampler can pass its own checks and fail the comparison. The report must not call that converged."""
    if not (doubt and posterior.converged):
        return posterior
    verdict = f"Not converged: it passed its own checks, but beside the other methods {name} {doubt}."
    return replace(posterior, _record=posterior._record.described(converged=False, verdict=verdict))


def _answer(run: Run, as_json: bool) -> str:
    if not as_json:
        return (
            answers.fit_text(run.main) if run.comparison is None else answers.comparison_text(run.comparison)
        )
    content = answers.fit_object(run.method, run.main, run.notes)
    if run.comparison is not None:
        content["comparison"] = {**run.comparison.to_dict(), "verdict": run.verdict}
    return answers.as_json(content)


def _save(run: Run, folder: Folder, console: Console) -> None:
    # Matplotlib, Jinja and netCDF load only here.
    from sven_ppl.report.export import export

    try:
        export(run, folder)
    except OSError as error:
        raise ValueError(
            f"Cannot save to {folder.path}: {error.strerror or error}. The printed result stands, and the "
            "folder is as it was."
        ) from None
    console.say(f"Saved the results. Open {folder.path / 'report.html'} in a browser.")


def _command(options: Namespace, plan: Plan) -> str:
    """What was typed, with the seed spelt out."""
    seeded = options.seed is not None or list(plan) == ["exact"] or getattr(options, "resume", None)
    words = ["sven-ppl", *options.arguments, *([] if seeded else ["--seed", "0"])]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
