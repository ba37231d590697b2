"""The values of a formula's variables in some rows."""

import ast
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.data.columns import Factor, Unusable, as_factor, as_numbers, interpret
from sven_ppl.data.formula import transforms
from sven_ppl.data.formula.code import Code, function_of, label_of, parsed, refusal
from sven_ppl.data.formula.curves import LEAST_VALUES, Curve
from sven_ppl.io.cells import is_numeric
from sven_ppl.support.compiled import Array, Floats
from sven_ppl.support.messages import Cure, Kind, Notes, Part
from sven_ppl.support.phrases import nearest, plural, quote


@dataclass(frozen=True, eq=False)
class Memory:
    """What the training rows settled."""

    #: By the text of an input or of a call of C: the names of its levels.
    levels: dict[str, list[str]] = field(default_factory=dict)
    #: By the text of any other call that needs to keep something.
    states: dict[str, dict[str, Any]] = field(default_factory=dict)


class Variable(NamedTuple):
    values: Floats  #: a row for each column, with NaN where an input is missing
    parts: list[str]  #: the name of each level or column, or none for a single column
    is_factor: bool = False
    is_curve: bool = False


class FormulaRows:
    """`training` marks the rows from which `memory` is filled. Without it the rows are new ones."""

    def __init__(
        self, table: pd.DataFrame, name: Part, memory: Memory, training: Array | None = None
    ) -> None:
        self.table = table
        self.memory = memory
        self.notes = Notes()
        self._name = name
        self._training = training
        self.columns: dict[str, Hashable] = {str(column): column for column in table.columns.tolist()}
        self._variables: dict[str, Variable] = {}
        self._inputs: dict[str, Floats | Factor] = {}

    def variable(self, text: str) -> Variable:
        if text not in self._variables:
            with np.errstate(all="ignore"):
                try:
                    self._variables[text] = _Evaluation(self, text).variable()
                except RecursionError:
                    raise refusal(text, "is nested too deeply. Make it a column of the data.") from None
        return self._variables[text]

    def numbers(self, text: str) -> Floats:
        """Of a variable that must be one column of them."""
        variable = self.variable(text)
        if variable.parts:
            raise refusal(text, "must be one column of numbers.")
        return variable.values[0]

    def raw(self, name: str, term: str) -> pd.Series:
        if name not in self.columns:
            text = f"needs the column {quote(name)}, which "
            raise refusal(
                term, text, self._name, f" lacks. {nearest(name, list(self.columns))}", kind=Kind.NAMES
            )
        return self.table[self.columns[name]]

    def input(self, name: str, term: str) -> Floats | Factor:
        if name not in self._inputs:
            self._inputs[name] = self._read(self.raw(name, term), name, term)
        return self._inputs[name]

    def _read(self, column: pd.Series, name: str, term: str) -> Floats | Factor:
        if name in self.memory.levels:
            return as_factor(column, self.memory.levels[name], self._name)
        if is_numeric(column.dtype):
            return column.to_numpy(np.float64, na_value=np.nan)
        if self._training is None:
            return as_numbers(column, self._name)
        meaning = interpret(column, self._name, self.notes)
        if isinstance(meaning, Unusable):
            raise refusal(term, f"cannot use {quote(name)}: {meaning.value}.", kind=Kind.VALUES)
        if isinstance(meaning, Factor):
            self.memory.levels[name] = meaning.levels
        return meaning

    def factor(self, column: pd.Series, text: str) -> Factor:
        """Any values as levels."""
        if text not in self.memory.levels:
            meaning = interpret(column.astype("category"), self._name)
            if not isinstance(meaning, Factor):
                reason = (
                    "has no levels, or another in most rows. For a smooth effect use s(), and for groups "
                )
                raise refusal(text, reason, Cure.ADD_GROUPED, ".", kind=Kind.VALUES)
            self.memory.levels[text] = meaning.levels
        return as_factor(column, self.memory.levels[text], self._name)

    def to_learn_from(self, x: Floats) -> Floats:
        """Only a damaged file could make new rows ask."""
        assert self._training is not None
        return x[self._training & np.isfinite(x)]


class _Evaluation:
    """Of one variable. A part of its tree is a column of numbers, unless it is the whole."""

    def __init__(self, rows: FormulaRows, text: str) -> None:
        self._rows = rows
        self._text = text
        self._code: Code = parsed(text)

    def variable(self) -> Variable:
        tree = self._code.tree
        function = function_of(tree)
        if isinstance(tree, ast.Name):
            value = self._rows.input(self._code.input_of(tree), self._text)
            return _of_factor(value) if isinstance(value, Factor) else Variable(value[None], [])
        if function in transforms.FACTOR:
            return _of_factor(self._rows.factor(self._levels(self._argument(tree)), self._text))
        if function == transforms.CURVE:
            return _numbered(self._curve(self._finite(self._argument(tree))))._replace(is_curve=True)
        if function in transforms.REMEMBERING:
            values = self._remembering(tree, function)
            return _numbered(values) if len(values) > 1 else Variable(values, [])
        return Variable(self._finite(tree)[None], [])

    def _levels(self, node: ast.expr) -> pd.Series:
        if isinstance(node, ast.Name):
            return self._rows.raw(self._code.input_of(node), self._text)
        return pd.Series(self._finite(node), self._rows.table.index, name=self._text)

    def _finite(self, node: ast.expr) -> Floats:
        """NaN where an input has a gap. Anywhere else, a value that is no number is an error."""
        table = self._rows.table
        values = np.broadcast_to(self._numbers(node), len(table)).astype(np.float64)
        is_known = np.ones(len(table), bool)
        for name in (one for one in ast.walk(node) if isinstance(one, ast.Name) and one.id[1:].isdecimal()):
            value = self._rows.input(self._code.input_of(name), self._text)
            is_known &= value.codes >= 0 if isinstance(value, Factor) else np.isfinite(value)
        if (wrong := is_known & ~np.isfinite(values)).any():
            where = f"{plural(int(wrong.sum()), 'row')}, first in row {quote(table.index[wrong.argmax()])}"
            cure = "Correct those rows, or use another transform, such as log1p for a count."
            raise refusal(self._text, f"is no finite number in {where}. {cure}", kind=Kind.VALUES)
        return np.where(is_known, values, np.nan)

    def _numbers(self, node: ast.expr) -> Any:
        function = function_of(node)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return np.float64(str(float(node.value) if isinstance(node.value, bool) else node.value))
        if isinstance(node, ast.Name):
            return self._input(node)
        if isinstance(node, ast.UnaryOp):
            return self._operator(node.op)(self._numbers(node.operand))
        if isinstance(node, ast.BinOp):
            return 1.0 * self._operator(node.op)(self._numbers(node.left), self._numbers(node.right))
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            return 1.0 * self._comparison(node.left, node.ops[0], node.comparators[0])
        if function in transforms.FUNCTIONS:
            return transforms.FUNCTIONS[function](self._numbers(self._argument(node)))
        if function in transforms.REMEMBERING and len(values := self._remembering(node, function)) == 1:
            return values[0]
        if function in transforms.NAMES:
            raise refusal(
                self._text, f"has {function}() within another expression. Make it a term of its own."
            )
        raise self._not_allowed(function)

    def _not_allowed(self, function: str | None = None) -> Exception:
        what = "has code" if function is None else "calls a function"
        allowed = f"columns, numbers, arithmetic, comparisons and {', '.join(transforms.NAMES)}"
        cure = "For anything else, add a column to the data."
        return refusal(self._text, f"{what} that a formula may not. It may use {allowed}. {cure}")

    def _operator(self, operator: ast.AST) -> Any:
        if type(operator) not in transforms.OPERATORS:
            raise self._not_allowed()
        return transforms.OPERATORS[type(operator)]

    def _input(self, node: ast.Name) -> Floats:
        name = self._code.input_of(node)
        value = self._rows.input(name, self._text)
        if isinstance(value, Factor):
            raise refusal(self._text, f"needs numbers, and {quote(name)} has categories.", kind=Kind.VALUES)
        return value

    def _comparison(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Any:
        """Of numbers, or of a factor with the name of a level."""
        compare = self._operator(operator)
        if not (
            isinstance(left, ast.Name) and isinstance(right, ast.Constant) and isinstance(right.value, str)
        ):
            return compare(self._numbers(left), self._numbers(right))
        factor = self._rows.input(self._code.input_of(left), self._text)
        levels = factor.levels if isinstance(factor, Factor) else []
        if not isinstance(factor, Factor) or right.value not in levels:
            raise refusal(self._text, f"has no level {right.value!r}. {nearest(right.value, levels)}")
        return compare(factor.codes, levels.index(right.value))

    def _argument(self, call: ast.expr) -> ast.expr:
        assert isinstance(call, ast.Call)
        if len(call.args) != 1 or call.keywords:
            raise refusal(self._text, f"must give {function_of(call)}() one column, and nothing else.")
        return call.args[0]

    def _curve(self, x: Floats) -> Floats:
        states = self._rows.memory.states
        if self._text not in states:
            seen = self._rows.to_learn_from(x)
            if (count := len(np.unique(seen))) < LEAST_VALUES:
                text = f"is a curve on {plural(count, 'distinct value')}, and a curve needs {LEAST_VALUES}. "
                raise refusal(self._text, text, "Use the column as it is, or as a factor with C().")
            states[self._text] = Curve.of(seen)._asdict()
        return Curve(**states[self._text]).at(x)

    def _remembering(self, call: ast.expr, function: str) -> Floats:
        assert isinstance(call, ast.Call)
        transform = transforms.REMEMBERING[function]
        options = self._options(call, transform.options)
        x = self._finite(call.args[0])
        states = self._rows.memory.states
        key = self._code.text_of(call)
        if key not in states:
            seen = self._rows.to_learn_from(x)
            if len(np.unique(seen)) <= max(options.values(), default=1):
                raise refusal(
                    self._text, "has too few distinct values. Use the column as it is.", kind=Kind.VALUES
                )
            try:
                transform(seen, options, states.setdefault(key, {}))
            except ValueError as error:
                raise refusal(self._text, f"cannot be made: {error}") from None
        is_known = np.isfinite(x)
        return np.where(is_known, transform(np.where(is_known, x, 0.0), options, states[key]), np.nan)

    def _options(self, call: ast.Call, names: tuple[str, ...]) -> dict[str, int]:
        given = dict(zip(names, call.args[1:], strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
        values = {name: getattr(node, "value", None) for name, node in given.items()}
        allowed = range(1, transforms.LARGEST_OPTION + 1)
        are_allowed = all(
            name in names and type(value) is int and value in allowed for name, value in values.items()
        )
        if not (are_allowed and 1 <= len(call.args) <= 1 + len(names)):
            options = f", and then {' or '.join(names)} from 1 to {allowed[-1]}" if names else ""
            raise refusal(self._text, f"must give {function_of(call)}() one column{options}.")
        return values  # type: ignore[return-value]


def _of_factor(factor: Factor) -> Variable:
    dummies = factor.dummies(slice(None), np.arange(len(factor.levels)))
    return Variable(dummies.T.astype(np.float64), factor.levels, is_factor=True)


def _numbered(values: Floats) -> Variable:
    return Variable(values, [str(number) for number in range(1, len(values) + 1)])


def column_labels(text: str, variable: Variable) -> list[str]:
    label = label_of(text)
    return [f"{label}[{part}]" for part in variable.parts] or [label]
