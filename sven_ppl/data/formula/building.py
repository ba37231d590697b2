"""From a formula and a table to X, y and the other arguments of a model."""

import ast
import copy
import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.data import frames
from sven_ppl.data.columns import Factor, Unusable, interpret
from sven_ppl.data.families.kinds import COX
from sven_ppl.data.formula.code import function_of, label_of, of_input, parsed, refusal, spelt
from sven_ppl.data.formula.curves import LEAST_VALUES
from sven_ppl.data.formula.expressions import FormulaRows, Memory
from sven_ppl.data.formula.formula import (
    Formula,
    Term,
    has_margin,
    inputs_of,
    labels_of,
    line_of,
    name_of,
    product,
)
from sven_ppl.data.formula.syntax import MAX_TERMS, RightSide, sides_of, variable_of
from sven_ppl.data.formula.transforms import FACTOR
from sven_ppl.data.grouping.declaring import FormulaGroups
from sven_ppl.data.grouping.recoding import Basis, Grouping, centred_contrasts, require_narrow
from sven_ppl.data.names import as_column_names, require_unique
from sven_ppl.data.random.effects import Effects, Grouped, RandomEffect
from sven_ppl.io.cells import is_numeric
from sven_ppl.io.missing_codes import as_codes, masked_table
from sven_ppl.support.compiled import Array, Ints
from sven_ppl.support.messages import Argument, InputError, Kind, Notes
from sven_ppl.support.phrases import listing

#: The columns are held as floats, in up to 4 GB.
MAX_CELLS = 2**29
_THE_DATA = "the data"
#: Arguments that may name a column of the data.
_BY_ROW = ("weights", "trials", "event")


class Built(NamedTuple):
    X: pd.DataFrame
    y: pd.Series
    options: dict[str, Any]  #: of `SpikeSlab`


def build(text: str, data: Any, options: dict[str, Any]) -> Built:
    """`options` are those that the user gave."""
    if not isinstance(text, str):
        raise InputError(
            Kind.ARGUMENT, Argument("formula"), f" must be text, as 'y ~ a + b'; got {text!r:.80}."
        )
    if options.get("groups") is not None:
        text = "Each term of a formula is a group already. Leave out "
        raise InputError(Kind.ARGUMENT, text, Argument("groups"), ".")
    options = dict(options)
    codes = as_codes(options.pop("na_values", None))
    table = masked_table(_as_table(data), codes)
    left, right = sides_of(text)
    roles = _Roles(table, left, options)
    side = RightSide(right, roles.other_columns)
    rows = FormulaRows(table, _THE_DATA, Memory(), training=roles.y.notna().to_numpy())

    always = list((side.always | {frozenset([one]): (one,) for one in roles.covariates}).values())
    terms = [term for term in _usable_terms(side, rows) if term not in always]
    _require_terms(terms, roles)
    offsets = [*side.offsets, *roles.offsets]
    X, grouping = _columns(rows, terms, always)
    formula = Formula(text, terms, always, offsets, rows.memory, _quartiles(rows, terms), codes)

    options["covariates"] = formula.covariates(rows) if always else None
    if offsets:
        if options.get("offset") is not None:
            raise InputError(Kind.ARGUMENT, "The formula has an offset. Leave out ", Argument("offset"), ".")
        options["offset"] = pd.Series(formula.offset(rows), table.index)
    options["random"] = _effects(options.get("random"), side.groupings, rows)
    options["groups"] = FormulaGroups(grouping, formula, [*roles.notes, *rows.notes])
    return Built(X, roles.y, options)


def _as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, dict):
        data = pd.DataFrame(data)
    if not frames.is_frame(data):
        raise InputError(
            Kind.ARGUMENT, f"A formula needs a table with named columns; got {type(data).__name__}."
        )
    table = frames.to_pandas(data)
    require_unique(table.columns, _THE_DATA)
    return table


class _Roles:
    """The columns that are no features. It puts their values in place of their names in `options`."""

    def __init__(self, table: pd.DataFrame, left: str, options: dict[str, Any]) -> None:
        self._rows = FormulaRows(table, _THE_DATA, Memory(), training=np.ones(len(table), bool))
        self.notes = Notes()
        self.taken = set(map(str, Effects.of(options.get("random")).columns))
        for name in _BY_ROW:
            if isinstance(options.get(name), str):
                options[name] = self._values(of_input(options[name]))
        self.offsets = [of_input(options.pop("offset"))] if isinstance(options.get("offset"), str) else []
        self.covariates = list(map(of_input, _covariate_names(options.get("covariates"))))
        self.taken.update(inputs_of([*self.offsets, *self.covariates]))
        self.y = self._response(left, options)

    def _values(self, variable: str) -> pd.Series:
        """A column stays as it is, as a family codes its own outcome."""
        code = parsed(variable)
        self.taken.update(code.inputs)
        if isinstance(code.tree, ast.Name):
            return self._rows.raw(code.inputs[0], variable)
        return pd.Series(self._rows.numbers(variable), self._rows.table.index, name=label_of(variable))

    def _response(self, left: str, options: dict[str, Any]) -> pd.Series:
        if not left:
            raise InputError(Kind.RESPONSE, "The formula needs the target before its ~, as in y ~ a + b.")
        variable = variable_of(left)
        code = parsed(variable)
        if not isinstance(code.tree, ast.Call) or function_of(code.tree) != "Surv":
            return self._values(variable)
        if len(code.tree.args) != 2 or code.tree.keywords or options.get("event") is not None:
            raise refusal(variable, "must have the time and the event, and nothing else may give the event.")
        time, event = (self._values(variable_of(code.text_of(part))) for part in code.tree.args)
        options["event"] = event
        options.setdefault("family", COX.name)
        return time

    def other_columns(self, side: RightSide) -> list[str]:
        """Those that a full stop stands for."""
        in_every_model = [term[0] for term in side.always.values() if len(term) == 1]
        taken = self.taken | {*side.groupings, *inputs_of([*side.offsets, *in_every_model])}
        table = self._rows.table
        others = []
        for name, dtype in zip(table.columns.tolist(), table.dtypes.tolist(), strict=True):
            if str(name) in taken:
                continue
            meaning = None if is_numeric(dtype) else interpret(table[name], _THE_DATA)
            if isinstance(meaning, Unusable):
                self.notes.warn(Kind.LEFT_OUT, f"Left out {listing([name])}: {meaning.value}.")
            else:
                others.append(str(name))
        return others


def _covariate_names(given: Any) -> list[str]:
    names = [] if given is None else as_column_names(given)
    if names is None:
        text = " must be names of columns here. Or write always(a + b) in the formula."
        raise InputError(Kind.ARGUMENT, Argument("covariates"), text)
    return list(map(str, names))


def _usable_terms(side: RightSide, rows: FormulaRows) -> list[Term]:
    """In s(.), a factor or a column of few values has no curve. Main effects come first, as in R."""

    def can_bend(variable: str) -> bool:
        if (line := line_of(variable)) is None:
            return True
        x = rows.variable(line)
        return not x.parts and len(np.unique(rows.to_learn_from(x.values[0]))) >= LEAST_VALUES

    straight = {variable for variable in side.for_each if not can_bend(variable)}
    return sorted((term for key, term in side.terms.items() if straight.isdisjoint(key)), key=len)


def _require_terms(terms: list[Term], roles: _Roles) -> None:
    if not terms:
        raise InputError(Kind.SHAPE, "The formula has no term to select from. Add one outside always().")
    for variable in dict.fromkeys(one for term in terms for one in term):
        if label_of(variable) == roles.y.name:
            raise refusal(variable, "is the target, so it cannot explain it. Take it off the right side.")


def _columns(rows: FormulaRows, terms: list[Term], always: list[Term]) -> tuple[pd.DataFrame, Grouping]:
    widths = _widths(rows, terms)
    edges = np.append(0, np.cumsum(widths))
    values = np.empty((edges[-1], len(rows.table)))
    labels: list[str] = []
    bases = []
    by_size: dict[int, list[Term]] = {}
    for term in (*always, *terms):
        by_size.setdefault(len(term), []).append(term)
    for term, start, stop in zip(terms, edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        values[start:stop] = product(rows, term)
        labels += labels_of(rows, term)
        if any(rows.variable(one).is_factor or rows.variable(one).is_curve for one in term):
            bases.append(_basis(rows, term, np.arange(start, stop), by_size.get(len(term) - 1, [])))
    names = pd.Index(map(name_of, terms))
    require_unique(names, "The formula")
    X = pd.DataFrame(values.T, rows.table.index, labels, copy=False)
    return X, Grouping(names, np.repeat(np.arange(len(terms)), widths), bases)


def _widths(rows: FormulaRows, terms: list[Term]) -> Ints:
    most = min(MAX_TERMS, MAX_CELLS // max(1, len(rows.table)))
    widths = []
    total = 0
    for term in terms:
        widths.append(math.prod(len(rows.variable(one).values) for one in term))
        require_narrow(name_of(term), widths[-1])
        total += widths[-1]
        if total > most:
            text = f"takes the formula past the limit of {most:,} columns for so many rows. Use fewer terms."
            raise refusal(name_of(term), text, kind=Kind.LIMIT)
    return np.array(widths)


def _basis(rows: FormulaRows, term: Term, columns: Ints, margins: list[Term]) -> Basis:
    variables = [rows.variable(one) for one in term]
    if len(term) == 1 and variables[0].is_factor:
        return Basis(columns)

    def contrasts(text: str) -> Array:
        variable = rows.variable(text)
        if not variable.is_factor:
            return np.eye(len(variable.values))
        frequencies = np.array([rows.to_learn_from(dummy).mean() for dummy in variable.values])
        centred = centred_contrasts(frequencies)
        return centred if has_margin(rows, term, text, margins) else np.insert(centred, 0, 1.0, axis=1)

    return Basis(columns, reduce(np.kron, map(contrasts, term)), any(one.is_curve for one in variables))


def _quartiles(rows: FormulaRows, terms: list[Term]) -> dict[str, list[float]]:
    quartiles = {}
    for name in inputs_of(one for term in terms for one in term):
        is_declared_factor = any(f"{function}({spelt(name)})" in rows.memory.levels for function in FACTOR)
        if is_declared_factor and not is_numeric(rows.raw(name, name).dtype):
            continue
        values = rows.input(name, name)
        if not isinstance(values, Factor) and len(seen := rows.to_learn_from(values)):
            distinct = np.unique(seen)
            is_discrete = len(distinct) < LEAST_VALUES
            quartiles[name] = (distinct if is_discrete else np.quantile(seen, np.linspace(0, 1, 5))).tolist()
    return quartiles


def _effects(given: Any, groupings: list[str], rows: FormulaRows) -> Any:
    """Each gets its own values, as X has none of the raw columns. One effect needs no name."""

    def with_values(effect: RandomEffect) -> RandomEffect:
        if not effect.columns:
            return effect
        effect = copy.copy(effect)
        effect.values = pd.concat([rows.raw(str(name), str(name)) for name in effect.columns], axis=1)
        return effect

    effects = {name: with_values(effect) for name, effect in Effects.of(given).by_name.items()}
    effects |= {name: Grouped(rows.raw(name, f"(1 | {name})")) for name in groupings}
    return effects if len(effects) > 1 or isinstance(given, dict) else list(effects.values()) or None
