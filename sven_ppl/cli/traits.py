"""The course of `fit --targets`: check, read, run, print, save."""

import contextlib
from argparse import Namespace
from collections.abc import Hashable, Iterator
from typing import Any

from sven_ppl.cli import answers
from sven_ppl.cli.analysis import as_reported, command_of, print_and_save
from sven_ppl.cli.console import Console
from sven_ppl.cli.inputs import Inputs
from sven_ppl.cli.methods import Plan
from sven_ppl.cli.study import Tables, read_tables
from sven_ppl.cli.wording import spell, worded
from sven_ppl.report.folder import Folder
from sven_ppl.report.run import TRAIT_FILES, Run
from sven_ppl.support.messages import InputError, Kind, Message, warn
from sven_ppl.traits.fitting import fit_traits
from sven_ppl.traits.folder import file_stems
from sven_ppl.traits.result import Traits, not_fitted

#: The seconds within which a scheduler must answer.
_PATIENCE = 20


def analyse_traits(options: Namespace, console: Console, plan: Plan, inputs: Inputs) -> None:
    if inputs.loco:
        raise InputError(Kind.USAGE, "A .loco file is for one trait. Fit each with its own, by --target.")
    folder = None if options.out is None else Folder(options.out, inputs.paths)
    if folder is not None:
        folder.check(TRAIT_FILES)
    ((method, arguments),) = plan.items()
    with cluster(options.scheduler) as client:
        tables = read_tables(inputs, options)
        responses, failures = _responses(tables)
        console.notes(tables.file_notes)
        arguments = tables.arguments | arguments | {"folder": folder and folder.path / "fits"}
        fitted = fit_traits(tables.X, responses, method=method, client=client, **arguments)
    traits = Traits(
        {name: as_reported(fit, tables.file_notes) for name, fit in fitted.items()},
        failures | fitted._failures,
    )
    for fit in fitted.values():
        console.notes(
            note for note in fit._record.description.notes if note.kind in (Kind.CODING, Kind.FILE_READING)
        )

    def save(folder: Folder) -> None:
        # Matplotlib and Jinja load only here.
        from sven_ppl.report.traits import TraitsRun, export_traits

        reasons = {str(name): worded(message) for name, message in traits._failures.items()}
        stems = {str(name): stem for name, stem in file_stems(list(responses)).items()}
        export_traits(
            TraitsRun(traits, reasons, stems, tables.files, console.remarks, command_of(options, plan)),
            folder,
        )

    text = answers.as_json(_as_object(traits, method, tables)) if options.json else traits.summary(spell)
    print_and_save(text, folder, save, console)


def _responses(tables: Tables) -> tuple[dict[Hashable, Any], dict[Hashable, Message]]:
    """And why some targets are none."""
    responses = {}
    failures = {}
    for name in tables.targets:
        try:
            responses[name] = tables.response(name)
        except InputError as error:
            if name == tables.targets[-1] and not responses:
                raise
            failures[name] = error.message
            warn(not_fitted(name, error.message))
    return responses, failures


def _as_object(traits: Traits, method: str, tables: Tables) -> dict[Hashable, Any]:
    def of(name: Hashable) -> dict[str, Any]:
        if name in traits._failures:
            return {"target": name, "error": worded(traits._failures[name])}
        fit = traits[name]
        return answers.run_object(Run({method: fit}, tables.files, fit._record.description.notes, command=""))

    return {name: of(name) for name in tables.targets}


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            Kind.MISSING_LIBRARY, "--scheduler needs Dask: pip install 'sven-ppl[dask]'."
        ) from None
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        text = f"No Dask scheduler answers at {address} ({error}). Give its address, such as tcp://HOST:8786."
        raise InputError(Kind.ARGUMENT, text) from None
    with client:
        yield client
