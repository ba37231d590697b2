"""`sven-ppl predict`."""

import contextlib
import io
import sys
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pandas as pd

from sven_ppl.cli.answers import as_json
from sven_ppl.cli.console import Console
from sven_ppl.cli.methods import fit_file
from sven_ppl.cli.parser import UsageError, flag
from sven_ppl.cli.problem import as_levels
from sven_ppl.cli.sources import columns_of, gather, input_paths, open_sources, relevant, shared_rows
from sven_ppl.cli.wording import for_command_line
from sven_ppl.data.columns import dummy_label
from sven_ppl.data.dataset import Schema
from sven_ppl.data.frames import Levels
from sven_ppl.io.genotypes import Genotypes
from sven_ppl.io.tables import match_column, write_csv
from sven_ppl.posterior.loading import load
from sven_ppl.posterior.result import Posterior
from sven_ppl.report.folder import require_other_file
from sven_ppl.support.atomic import atomic_path
from sven_ppl.support.messages import Notes
from sven_ppl.support.phrases import listing, plural


def run(options: Namespace, console: Console) -> None:
    settings = _settings(options)
    if options.out is None:
        text, _ = _answer(options, settings, console)
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # it is a file, so IDs must arrive as they are
        console.result(text.removesuffix("\n"))
        return
    require_other_file(Path(options.out).expanduser(), [fit_file(options.fit), *input_paths(options)])
    with atomic_path(options.out) as temporary:
        text, count = _answer(options, settings, console)
        temporary.write_bytes(text.encode())
    console.say(f"Saved {plural(count, 'prediction')} to {options.out}.")


def _settings(options: Namespace) -> dict[str, Any]:
    """The arguments of `Posterior.predict` that need no data."""
    idle = {"mc": (), "none": ("draws", "seed", "level", "no_noise", "weights")}
    for name in idle.get(options.interval, ("draws", "seed")):
        if getattr(options, name) is not None and getattr(options, name) is not False:
            raise UsageError(f"{flag(name)} has no effect with --interval {options.interval}. Leave it out.")
    if options.weights and options.no_noise:
        raise UsageError("--weights scales the noise, so it has no effect with --no-noise. Leave one out.")
    given = {name: getattr(options, name) for name in ("model", "level", "missing", "draws", "seed")}
    return {
        "interval": None if options.interval == "none" else options.interval,
        "noise": not options.no_noise,
        "level": 0.95,
        **{name: value for name, value in given.items() if value is not None},
    }


def _answer(options: Namespace, settings: dict[str, Any], console: Console) -> tuple[str, int]:
    posterior, notes = load(fit_file(options.fit)), Notes()
    X, extras = _new_rows(posterior._record.schema, options, notes)
    console.notes(notes)
    table = posterior.predict(X, **extras, **settings)
    if posterior.converged is False:
        console.say(f"Warning: this fit has not converged. {for_command_line(posterior.verdict)}")
    table.index = _row_ids(X, extras, len(table))
    if options.json or str(options.out).lower().endswith(".json"):
        return as_json(_as_object(table, posterior, settings)) + "\n", len(table)
    with contextlib.closing(io.StringIO()) as buffer:
        write_csv(table, buffer)
        return buffer.getvalue(), len(table)


def _new_rows(schema: Schema, options: Namespace, notes: Notes) -> tuple[Any, dict[str, Any]]:
    """X_new, and the covariates and weights of its rows."""
    levels = {**schema.levels, **schema.covariate_levels}
    covariates = _sources_of(schema.covariates, schema.covariate_levels)
    known = [*schema.labels.tolist(), *levels, *covariates, options.weights]
    sources = open_sources(options, list(map(str, levels)), notes, keep=known)
    sources = sources._replace(X=_named_as(sources.X, known), pheno=_named_as(sources.pheno, known))
    if isinstance(sources.X, Genotypes) and sources.pheno is not None and sources.X.samples is not None:
        both = shared_rows(sources.X.samples, sources.pheno.index, options, notes)
        X = sources.X.subset(samples=both)
        sources = sources._replace(X=X, pheno=sources.pheno.loc[X.samples])
    columns = columns_of(sources)
    if absent := [name for name in covariates if name not in columns]:
        cure = "Give a table of them with --pheno." if not options.pheno else f"{options.pheno} lacks them."
        raise ValueError(f"This fit needs the covariates {listing(absent)} of the new rows. {cure}")
    extras: dict[str, Any] = {}
    if covariates:
        extras["covariates"] = _with_levels(gather(sources, covariates, options, notes), levels)
    if options.weights:
        name = match_column(options.weights, columns, option="--weights")
        extras["weights"] = gather(sources, [name], options, notes)[name]
        covariates.append(name)
    notes[:] = relevant(notes, sources, covariates)
    return (_with_levels(sources.X, levels) if isinstance(sources.X, pd.DataFrame) else sources.X), extras


def _named_as(table: Any, names: list[Hashable]) -> Any:
    """A column takes the fit's name if they differ in letter case alone, and neither has a rival."""
    if not isinstance(table, pd.DataFrame):
        return table
    ours, theirs = (pd.Series(list(dict.fromkeys(labels)), dtype=object) for labels in (table.columns, names))
    ours, theirs = (
        side.set_axis([str(name).casefold() for name in side]) for side in (ours, theirs.dropna())
    )
    ours, theirs = (side[~side.index.duplicated(keep=False)] for side in (ours, theirs))
    shared = ours.index.intersection(theirs.index)
    changes = {old: new for old, new in zip(ours[shared], theirs[shared], strict=True) if old != str(new)}
    return table.rename(columns=changes) if changes else table


def _sources_of(labels: pd.Index, levels: Levels) -> list[Hashable]:
    """The columns that gave these labels."""
    dummies = {dummy_label(column, level) for column, known in levels.items() for level in known}
    return [*(label for label in labels.tolist() if label not in dummies), *levels]


def _with_levels(table: pd.DataFrame, levels: Levels) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name in levels.keys() & set(table.columns.tolist()):
        table[name] = as_levels(table[name], levels[name])
    return table


def _row_ids(X: Any, extras: dict[str, Any], count: int) -> pd.Index:
    tables = [table for table in (X, *extras.values()) if isinstance(table, pd.DataFrame | pd.Series)]
    index = X.samples if isinstance(X, Genotypes) else tables[0].index if tables else None
    index = pd.RangeIndex(1, count + 1) if index is None else index
    return index if any(index.names) else index.rename("row")


def _as_object(table: pd.DataFrame, posterior: Posterior, settings: dict[str, Any]) -> dict[str, Any]:
    ids = [list(label) if isinstance(label, tuple) else str(label) for label in table.index.tolist()]
    return {
        "target": posterior._record.schema.target,
        "n": len(table),
        "converged": posterior.converged,
        "model": settings["model"],
        "interval": settings["interval"],
        "level": settings["interval"] and settings["level"],
        "id": ids,
        **table.to_dict("list"),
    }
