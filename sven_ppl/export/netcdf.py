"""Saving and loading the record of a fit, by the tables of `file_format`."""

import os
from collections import defaultdict
from typing import Any

import numpy as np

from sven_ppl.export import migration, sealed_file
from sven_ppl.export.consistency import require, require_consistent
from sven_ppl.export.file_format import ARRAYS, MARKERS, PARTS, STATE_PREFIX, VALUES
from sven_ppl.export.json_values import decode, encode, from_table, to_table
from sven_ppl.export.record import FitRecord
from sven_ppl.export.sealed_file import FilePath, Variable
from sven_ppl.support.messages import Argument, InputError, Kind

#: By part and then by field: the values from which the parts of a record are built.
Fields = defaultdict[str, dict[str, Any]]


def write_record(record: FitRecord, path: FilePath) -> None:
    sealed_file.write(path, encode(_description(record)), _variables(record))


def read_record(path: FilePath) -> FitRecord:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            Kind.ARGUMENT,
            Argument("path"),
            f" must be the name of a file that save wrote; got {type(path).__name__}.",
        )
    contents = sealed_file.read(path)
    try:
        contents = migration.upgraded(contents)
        fields: Fields = defaultdict(dict)
        _read_description(decode(contents.description), fields)
        _read_variables(contents.variables, fields)
        record = _built(fields)
        require_consistent(record)
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise sealed_file.damaged(path, f"its parts do not fit together ({error})") from error
    return record


def _present_parts(record: FitRecord) -> dict[str, Any]:
    parts: dict[str, Any] = {"record": record}
    for name, part in PARTS.items():
        if part.within in parts and getattr(parts[part.within], name) is not None:
            parts[name] = getattr(parts[part.within], name)
    return parts


def _description(record: FitRecord) -> dict[str, Any]:
    parts = _present_parts(record)
    description = {}
    for key, stored in VALUES.items():
        if stored.part in parts:
            description[key] = stored.write(getattr(parts[stored.part], stored.field))
    schema = record.schema
    description[MARKERS] = None if schema.markers is None else from_table(schema.markers, schema.labels)
    return description


def _variables(record: FitRecord) -> dict[str, Variable]:
    parts = _present_parts(record)
    variables = {}
    for name, stored in ARRAYS.items():
        values = getattr(parts[stored.part], stored.field) if stored.part in parts else None
        if values is not None:
            variables[name] = Variable(stored.dimensions, np.asarray(values, stored.dtype))
    if record.sample is not None:
        for name, values in record.sample.state.items():
            dimensions = tuple(f"{name}_axis_{axis}" for axis in range(np.ndim(values)))
            variables[STATE_PREFIX + name] = Variable(dimensions, np.asarray(values))
    return variables


def _read_description(description: dict[str, Any], fields: Fields) -> None:
    for key, stored in VALUES.items():
        if key in description or not PARTS[stored.part].optional:
            fields[stored.part][stored.field] = stored.read(description[key])
    markers = description[MARKERS]
    fields["schema"]["markers"] = None if markers is None else to_table(markers, fields["schema"]["labels"])


def _read_variables(variables: dict[str, Variable], fields: Fields) -> None:
    for name, stored in ARRAYS.items():
        if name in variables:
            variable = variables[name]
            require(variable.dimensions == stored.dimensions and variable.values.dtype == stored.dtype, name)
            fields[stored.part][stored.field] = variable.values
    if "sample" in fields:
        fields["sample"]["state"] = {
            name.removeprefix(STATE_PREFIX): variable.values
            for name, variable in variables.items()
            if name.startswith(STATE_PREFIX)
        }


def _built(fields: Fields) -> FitRecord:
    """From the innermost parts out. A part that lacks a field which it needs raises a TypeError."""
    for name, part in reversed(PARTS.items()):
        if name in fields:
            fields[part.within][name] = part.build(**fields[name])
    return FitRecord(**fields["record"])
