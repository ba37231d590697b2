"""From the files and the columns that the user names to a model."""

import re
from argparse import Namespace
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import pandas as pd

from sven_ppl.cli.priors import model_options
from sven_ppl.cli.sources import Sources, columns_of, gather, open_sources, relevant
from sven_ppl.data.columns import MISSING_NUMBERS, Factor, as_numbers, interpret, is_numeric
from sven_ppl.data.frames import without
from sven_ppl.io.genotypes import Genotypes
from sven_ppl.io.tables import match_column
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import listing, plural, quote

# Among categories, these are usually answers.
_MISSING_LEVELS = MISSING_NUMBERS - {"none", "?", "-", "--", "–", "—"}


class Problem(NamedTuple):
    model: SpikeSlab
    files: list[tuple[str, str]]


def read_problem(options: Namespace) -> Problem:
    """The model's notes start with what was done to the files, so that a saved fit keeps that too."""
    arguments, notes = model_options(options), Notes()
    categorical = [*options.categorical, *_parts(options.categorical)]
    named = [options.target, options.weights, *options.covariates, *_parts(options.covariates), *categorical]
    sources = open_sources(options, categorical, notes, keep=named)
    columns = columns_of(sources)
    if sources.pheno is None and not isinstance(sources.X, pd.DataFrame):
        raise ValueError(
            f"{options.data} has features only. Give the table that has {quote(options.target)} with --pheno."
            + " For the sixth column of the .fam, give that file and --target phenotype."
            * isinstance(sources.X, Genotypes)
        )
    target = match_column(options.target, columns)
    covariates = _matches(options.covariates, columns, "--covariates")
    weights = [match_column(options.weights, columns, option="--weights")] if options.weights else []
    factors = _matches(options.categorical, columns, "--categorical")
    if target in [*covariates, *weights]:
        raise ValueError(f"{quote(target)} is the target, so it cannot also be a covariate or the weights.")

    used = list(dict.fromkeys([target, *covariates, *weights]))
    table = _with_factors(gather(sources, used, options, notes), set(factors) - {target, *weights})
    X = _without_excluded(sources, options.exclude, used, notes)
    model = SpikeSlab(
        _with_factors(X, factors) if isinstance(X, pd.DataFrame) else X,
        _response(table[target], isinstance(X, Genotypes), notes),
        covariates=table[covariates] if covariates else None,
        weights=table[weights[0]] if weights else None,
        **arguments,
    )
    model.dataset.notes[:0] = relevant(notes, sources, used)
    return Problem(model, sources.files)


def as_levels(column: pd.Series, known: Iterable[str] = ()) -> pd.Series:
    """A column that was read as text, with the spellings of a missing value made missing."""
    gaps = column.astype(str).str.lower().isin(_MISSING_LEVELS) & ~column.isin(list(known))
    return column.mask(gaps).astype("category")


def _parts(lists: list[str]) -> list[str]:
    return [part.strip() for given in lists for part in given.split(",") if part.strip()]


def _matches(lists: list[str], columns: list[Hashable], option: str) -> list[Hashable]:
    """Names are separated by commas, unless a whole argument is a name."""
    found: list[Hashable] = []
    exact = set(columns)
    for name in (name for given in lists for name in ([given] if given in exact else _parts([given]))):
        pattern = re.compile(".*".join(map(re.escape, name.split("*"))), re.IGNORECASE | re.DOTALL)
        wild = "*" in name and name not in exact and option != "--categorical"
        fitting = [column for column in columns if pattern.fullmatch(str(column))] if wild else []
        found += fitting or [name if name in exact else match_column(name, columns, option=option)]
    return list(dict.fromkeys(found))


def _with_factors(table: pd.DataFrame, factors: Iterable[Hashable]) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name in factors:
        if name in table:
            table[name] = as_levels(table[name])
    return table


def _without_excluded(sources: Sources, lists: list[str], used: list[Hashable], notes: Notes) -> Any:
    X = sources.X
    if not isinstance(X, pd.DataFrame | Genotypes):
        if lists:
            raise ValueError("--exclude needs names, and an array has none. Save it without those columns.")
        return X
    labels = X.columns if isinstance(X, pd.DataFrame) else X.markers.index
    # The IDs are no longer a column, but asking to leave them out is no mistake.
    ids = [X.index.name] if isinstance(X, pd.DataFrame) and X.index.name else []
    excluded = _matches(lists, [*labels.tolist(), *ids], "--exclude") if lists else []
    excluded = [name for name in excluded if name not in used and name not in ids]
    if excluded:
        notes.append(f"Excluded {plural(len(excluded), 'column')}: {listing(excluded)}.")
    gone = [*excluded, *used] if isinstance(X, pd.DataFrame) else excluded
    if labels.isin(gone).all():
        raise ValueError(
            f"No column is left to select from, once {listing(gone)} are set aside. "
            "If the file has more columns, give its --separator."
        )
    if isinstance(X, pd.DataFrame):
        return without(X, gone)
    return X.subset(markers=~labels.isin(gone)) if gone else X


def _response(column: pd.Series, from_plink: bool, notes: Notes) -> pd.Series:
    name = quote(column.name)
    if not is_numeric(column.dtype):
        meaning = interpret(column, "the data")
        if not isinstance(meaning, Factor):
            values = as_numbers(column, "the data")
        elif len(meaning.levels) == 2:
            notes.append(f"Coded {name} as 0 for {meaning.levels[0]!r} and 1 for {meaning.levels[1]!r}.")
            values = pd.Series(meaning.codes).where(meaning.codes >= 0).to_numpy(float)
        else:
            raise ValueError(
                f"The target {name} must be numbers or have two values; it has {listing(meaning.levels)}."
            )
        column = pd.Series(values, column.index, name=column.name)
    if from_plink and set(column.dropna()) == {0, 1, 2}:
        notes.warn(
            Kind.VALUES,
            f"Read the 0, 1 and 2 of {name} as numbers. If they are PLINK's codes for missing, control and "
            "case, write NA for 0.",
        )
    return column
