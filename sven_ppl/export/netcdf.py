"""Saving and loading a fit: which field has which name in the file.

The names on the left of these tables are the format, which docs/saved-fits.md states. They stay when
a field is renamed; any other change to them needs a new format version.
"""

import os
from typing import Any

import numpy as np

from sven_ppl.data.baseline import Baseline
from sven_ppl.data.dataset import Schema
from sven_ppl.export import sealed_file
from sven_ppl.export.data_summary import DataSummary
from sven_ppl.export.json_values import decode, encode, from_index, from_table, to_index, to_table
from sven_ppl.export.models import WeightedModels
from sven_ppl.export.record import Description, FitRecord, Sample, Search
from sven_ppl.export.sealed_file import Variable
from sven_ppl.model.terms import ScoreConstants
from sven_ppl.support.messages import Kind, Message

#: Name in the file: the part of the fit, its field, and the array's type and dimensions.
_ARRAYS: dict[str, tuple[str, str, type, str]] = {
    "pip": ("fit", "inclusion", np.float64, "feature"),
    "pip_error": ("fit", "error", np.float64, "feature"),
    "used_exact_mean": ("fit", "exact_mean", np.float64, "used"),
    "model_edges": ("models", "edges", np.int64, "edge"),
    "model_members": ("models", "members", np.int64, "member"),
    "model_log_posterior": ("models", "log_posterior", np.float64, "model"),
    "model_weight": ("models", "weight", np.float64, "model"),
    "used_feature": ("evidence", "features", np.int64, "used"),
    "used_mean": ("evidence", "mean", np.float64, "used"),
    "used_scale": ("evidence", "scale", np.float64, "used"),
    "used_loadings": ("evidence", "loadings", np.float64, "basis used"),
    "used_sum_of_squares": ("evidence", "diagonal", np.float64, "used"),
    "used_cross_y": ("evidence", "cross_y", np.float64, "used"),
    "used_precision": ("evidence", "ridge", np.float64, "used"),
    "core_place": ("evidence", "core", np.int64, "core"),
    "core_gram": ("evidence", "core_gram", np.float64, "core core_column"),
    "pair_key": ("evidence", "pair_keys", np.int64, "pair"),
    "pair_gram": ("evidence", "pair_values", np.float64, "pair"),
    "covariate_mean": ("baseline", "covariate_mean", np.float64, "covariate"),
    "covariate_transform": ("baseline", "transform", np.float64, "covariate basis"),
    "y_loadings": ("baseline", "y_loadings", np.float64, "basis"),
    "search_temperature": ("search", "temperatures", np.float64, "temperature"),
    "search_path": ("search", "path", np.float64, "run temperature step"),
    "search_kept": ("search", "kept", np.bool_, "run searched_model"),
    "sample_model": ("sample", "draws", np.int64, "chain draw"),
    "sample_proposed": ("sample", "proposed", np.int64, "chain move"),
    "sample_accepted": ("sample", "accepted", np.int64, "chain move"),
}

#: Key in the description: the part of the fit, and its field.
_VALUES: dict[str, tuple[str, str]] = {
    "method": ("facts", "method"),
    "n": ("facts", "n"),
    "p": ("facts", "p"),
    "prior": ("facts", "prior"),
    "slab": ("facts", "slab"),
    "max_size": ("facts", "max_size"),
    "beta_prior": ("facts", "beta_prior"),
    "signature": ("facts", "signature"),
    "settings": ("facts", "settings"),
    "converged": ("facts", "converged"),
    "verdict": ("facts", "verdict"),
    "notes": ("facts", "notes"),
    "seconds": ("facts", "seconds"),
    "diagnostics": ("facts", "diagnostics"),
    "target": ("schema", "target"),
    "missing": ("schema", "missing"),
    "mean_weight": ("schema", "mean_weight"),
    "levels": ("schema", "levels"),
    "covariate_levels": ("schema", "covariate_levels"),
    "rows": ("baseline", "n"),
    "y_mean": ("baseline", "y_mean"),
    "y_norm": ("baseline", "y_norm"),
    "logdet_factor": ("constants", "logdet"),
    "repulsion": ("constants", "repulsion"),
    "half_dof": ("constants", "half_nu"),
    "floor": ("constants", "floor"),
    "shrink": ("constants", "shrink"),
    "least_gram_pivot": ("constants", "tiny"),
    "least_pivot": ("constants", "singular"),
}
_STATE = "state_"


def write_record(record: FitRecord, path: str | os.PathLike[str]) -> None:
    schema, evidence, sample = record.schema, record.data, record.sample
    parts = {
        "fit": record,
        "facts": record.description,
        "schema": schema,
        "models": record.models,
        "evidence": evidence,
        "baseline": evidence.baseline,
        "constants": evidence.constants,
        "search": record.search,
        "sample": sample,
    }
    variables = {
        name: Variable(tuple(dimensions.split()), np.asarray(values, dtype))
        for name, (part, field, dtype, dimensions) in _ARRAYS.items()
        if parts[part] is not None and (values := getattr(parts[part], field)) is not None
    }
    for key, values in sample.state.items() if sample else ():
        axes = tuple(f"{key}_axis_{axis}" for axis in range(np.ndim(values)))
        variables[_STATE + key] = Variable(axes, np.asarray(values))
    description = {key: getattr(parts[part], field) for key, (part, field) in _VALUES.items()} | {
        "verdict": str(record.description.verdict),
        "notes": [str(note) for note in record.description.notes],
        "labels": from_index(schema.labels),
        "covariates": from_index(schema.covariates),
        "blocks": [[name, span.start, span.stop] for name, span in schema.blocks.items()],
        "markers": None if schema.markers is None else from_table(schema.markers, schema.labels),
    }
    sealed_file.write(path, encode(description), variables)


def read_record(path: str | os.PathLike[str]) -> FitRecord:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file that save wrote; got {type(path).__name__}.")
    description, variables = sealed_file.read(path)
    try:
        record = _rebuilt(decode(description), variables)
        _require_consistent(record)
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise sealed_file.damaged(path, f"its parts do not fit together ({error})") from error
    return record


def _rebuilt(description: dict[str, Any], variables: dict[str, Variable]) -> FitRecord:
    fields: dict[str, dict[str, Any]] = {"fit": {"error": None, "exact_mean": None}}
    for key, (part, field) in _VALUES.items():
        fields.setdefault(part, {})[field] = description[key]
    for name, (part, field, dtype, dimensions) in _ARRAYS.items():
        if name in variables:
            found, values = variables[name]
            _require(found == tuple(dimensions.split()) and values.dtype == dtype, name)
            fields.setdefault(part, {})[field] = values
    fields["facts"]["verdict"] = Message(Kind.RECORDED, description["verdict"])
    fields["facts"]["notes"] = [Message(Kind.RECORDED, note) for note in description["notes"]]
    labels, markers = to_index(description["labels"]), description["markers"]
    state = {name.removeprefix(_STATE): v.values for name, v in variables.items() if name.startswith(_STATE)}
    return FitRecord(
        **fields["fit"],
        description=Description(**fields["facts"]),
        schema=Schema(
            **fields["schema"],
            labels=labels,
            covariates=to_index(description["covariates"]),
            blocks={name: slice(start, stop) for name, start, stop in description["blocks"]},
            markers=None if markers is None else to_table(markers, labels),
        ),
        models=WeightedModels(**fields["models"]),
        data=DataSummary(
            ScoreConstants(**fields["constants"]), Baseline(**fields["baseline"]), **fields["evidence"]
        ),
        search=Search(**fields["search"]) if "search" in fields else None,
        sample=Sample(**fields["sample"], state=state) if "sample" in fields else None,
    )


def _require_consistent(record: FitRecord) -> None:
    """The seal shows that the bytes are as written. This is for a writer that was wrong: another program."""
    models, evidence, sample = record.models, record.data, record.sample
    width, count, used = len(record.schema.labels), len(models.weight), len(evidence.features)
    inclusion, baseline = record.inclusion, evidence.baseline
    _require(len(inclusion) == width and _within(inclusion, 1 + 1e-9), "pip")
    _require(len(models.edges) == count + 1 and (models.sizes >= 0).all(), "model_edges")
    _require(models.edges[0] == 0 and models.edges[-1] == len(models.members), "model_edges")
    _require(_within(models.weight, 2) and abs(models.weight.sum() - 1) < 1e-6, "model_weight")
    _require(_within(evidence.features, width) and (np.diff(evidence.features) > 0).all(), "used_feature")
    needed = np.append(models.members, np.flatnonzero(inclusion > 0.5))
    _require(np.isin(needed, evidence.features).all(), "model_members")
    _require(_within(evidence.core, used) and evidence.core_gram.shape[1] == len(evidence.core), "core_place")
    _require(_within(evidence.pair_keys, used**2) and (np.diff(evidence.pair_keys) > 0).all(), "pair_key")
    _require(len(baseline.covariate_mean) == len(record.schema.covariates), "covariate_mean")
    _require(baseline.dof == 2 * evidence.constants.half_nu >= 2, "half_dof")
    numbers = [evidence.mean, evidence.loadings, evidence.diagonal, evidence.cross_y, evidence.ridge]
    numbers += [evidence.core_gram, evidence.pair_values, *map(np.asarray, baseline)]
    _require(all(np.isfinite(values).all() for values in numbers), "the summary of the data")
    _require((evidence.scale > 0).all(), "used_scale")
    _require(sample is None or _within(sample.draws, count), "sample_model")
    _require(record.search is None or record.search.kept.shape[1] <= count, "search_kept")


def _within(values: np.ndarray, stop: float) -> bool:
    return bool(((values >= 0) & (values < stop)).all())


def _require(holds: Any, name: str) -> None:
    if not holds:
        raise ValueError(f"{name} is not valid")
