"""The course of `fit --targets`: check, read, run, print, save."""

from argparse import Namespace
from collections.abc import Hashable
from typing import Any

from sven_ppl.cli import answers
from sven_ppl.cli.analysis import as_reported, command_of, print_and_save, usable_folder
from sven_ppl.cli.cluster import cluster
from sven_ppl.cli.console import Console
from sven_ppl.cli.inputs import Inputs
from sven_ppl.cli.methods import Plan
from sven_ppl.cli.study import Tables, read_tables
from sven_ppl.cli.wording import spell, worded
from sven_ppl.report.folder import Folder
from sven_ppl.report.run import FITS_FOLDER, TRAIT_FILES
from sven_ppl.support.messages import InputError, Kind, Message, warn
from sven_ppl.traits.fitting import fit_traits
from sven_ppl.traits.folder import file_stems
from sven_ppl.traits.result import Traits, not_fitted


def analyse_traits(options: Namespace, console: Console, plan: Plan, inputs: Inputs) -> None:
    if inputs.loco:
        raise InputError(Kind.USAGE, "A .loco file is for one trait. Fit each with its own, by --target.")
    folder = usable_folder(options.out, inputs.paths, TRAIT_FILES)
    ((method, arguments),) = plan.items()
    with cluster(options.scheduler) as client:
        tables = read_tables(inputs, options)
        responses, failures = _responses(tables)
        console.notes(tables.file_notes)
        arguments = tables.arguments | arguments | {"folder": folder and folder.path / FITS_FOLDER}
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
    """The response of each target that has one, and the reason for each that has none."""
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
        return answers.fit_object(traits[name], method)

    return {name: of(name) for name in tables.targets}
