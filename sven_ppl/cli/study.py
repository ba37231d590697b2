"""From the files and the columns that the user names to a `SpikeSlab`."""

from argparse import Namespace
from collections.abc import Hashable
from typing import Any, NamedTuple

import pandas as pd

from sven_ppl.cli.columns import named_columns, possible_names, with_categories
from sven_ppl.cli.inputs import Inputs
from sven_ppl.cli.priors import declaration
from sven_ppl.cli.random import RandomColumns, declared_effects, offset_of, reserved_names, warn_of_loco_scale
from sven_ppl.cli.reader import Reader
from sven_ppl.cli.sources import Sources
from sven_ppl.cli.target import as_response, transformed, warn_of_plink_codes
from sven_ppl.data.frames import without
from sven_ppl.io.genotypes import Genotypes
from sven_ppl.io.tables import match_column
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.report.run import InputFile
from sven_ppl.support.messages import InputError, Kind, Message, Notes
from sven_ppl.support.phrases import listing, plural, quote


class Study(NamedTuple):
    """A problem, and where its data came from."""

    problem: SpikeSlab
    files: list[InputFile]
    file_notes: list[Message]  #: what was done before the problem was declared, which has notes of its own


class _Roles(NamedTuple):
    """The columns that the options name."""

    target: Hashable
    covariates: list[Hashable]
    weights: Hashable | None
    categorical: list[Hashable]
    random: RandomColumns

    @property
    def not_features(self) -> list[Hashable]:
        names = [self.target, *self.covariates, *self.random.names]
        if self.weights is not None:
            names.append(self.weights)
        return list(dict.fromkeys(names))


def read_study(inputs: Inputs, options: Namespace) -> Study:
    arguments = declaration(options)
    categorical = possible_names(options.categorical)
    reserved = [options.target, options.weights, *possible_names(options.covariates), *categorical]
    reserved += reserved_names(options)
    text_columns = [*categorical, *possible_names(options.grouped)]
    sources = Reader(inputs, text_columns=text_columns, reserved=reserved).read()
    _require_a_table(sources, options.target)
    roles = _roles(options, sources)

    categories: dict[Hashable, list[str]] = {
        name: [] for name in roles.categorical if name not in (roles.target, roles.weights)
    }
    table = with_categories(sources.gather(roles.not_features), categories)
    X = _features(sources, options.exclude, roles.not_features)
    if isinstance(X, pd.DataFrame):
        X = with_categories(X, categories)
    y = as_response(table[roles.target], sources.notes)
    if isinstance(X, Genotypes):
        warn_of_plink_codes(y, sources.notes)
    y = transformed(y, options.transform, sources.notes)
    warn_of_loco_scale(y, sources)

    problem = SpikeSlab(
        X,
        y,
        covariates=table[roles.covariates] if roles.covariates else None,
        weights=None if roles.weights is None else table[roles.weights],
        random=declared_effects(options, roles.random, table, sources),
        offset=offset_of(sources, X, table),
        **arguments,
    )
    return Study(problem=problem, files=sources.files, file_notes=sources.relevant_notes(roles.not_features))


def _require_a_table(sources: Sources, target: str) -> None:
    if sources.pheno is not None or isinstance(sources.X, pd.DataFrame):
        return
    text = f"{sources.inputs.data} has features only. Give the table that has {quote(target)} with --pheno."
    if isinstance(sources.X, Genotypes):
        text += " For the sixth column of the .fam, give that file and --target phenotype."
    raise InputError(Kind.RESPONSE, text)


def _roles(options: Namespace, sources: Sources) -> _Roles:
    columns = sources.columns
    roles = _Roles(
        target=match_column(options.target, columns),
        covariates=named_columns(options.covariates, columns, "--covariates"),
        weights=match_column(options.weights, columns, option="--weights") if options.weights else None,
        categorical=named_columns(options.categorical, columns, "--categorical", wildcards=False),
        random=RandomColumns.of(options, sources),
    )
    if roles.target in (*roles.covariates, roles.weights, *roles.random.names):
        raise InputError(
            Kind.NAMES,
            f"{quote(roles.target)} is the target, so it cannot also be a covariate or the weights, "
            "or have another role.",
        )
    return roles


def _features(sources: Sources, exclude: list[str], not_features: list[Hashable]) -> Any:
    """X without the columns that are excluded or have another role."""
    X = sources.X
    if isinstance(X, pd.DataFrame):
        # The IDs are no longer a column, but asking to leave them out is no mistake.
        ids = [X.index.name] if X.index.name else []
        excluded = named_columns(exclude, [*X.columns.tolist(), *ids], "--exclude") if exclude else []
        excluded = [name for name in excluded if name not in not_features and name not in ids]
        _note_exclusions(excluded, sources.notes)
        _require_a_feature(X.columns, gone=[*excluded, *not_features])
        return without(X, [*excluded, *not_features])
    if not exclude:
        return X
    if not isinstance(X, Genotypes):
        raise InputError(
            Kind.NAMES, "--exclude needs names, and an array has none. Save it without those columns."
        )
    markers = X.markers.index
    excluded = named_columns(exclude, markers.tolist(), "--exclude")
    _note_exclusions(excluded, sources.notes)
    _require_a_feature(markers, gone=excluded)
    return X.subset(markers=~markers.isin(excluded))


def _note_exclusions(excluded: list[Hashable], notes: Notes) -> None:
    if excluded:
        notes.add(Kind.LEFT_OUT, f"Excluded {plural(len(excluded), 'column')}: {listing(excluded)}.")


def _require_a_feature(labels: pd.Index, gone: list[Hashable]) -> None:
    if labels.isin(gone).all():
        raise InputError(
            Kind.SHAPE,
            f"No column is left to select from, once {listing(gone)} are set aside. "
            "If the file has more columns, give its --separator.",
        )
