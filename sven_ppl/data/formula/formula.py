"""A formula as a fit keeps it: its terms, and what they remember of the training rows."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sven_ppl.data.formula.code import function_of, label_of, parsed
from sven_ppl.data.formula.curves import Curve
from sven_ppl.data.formula.expressions import FormulaRows, Memory, column_labels
from sven_ppl.data.formula.transforms import CURVE, FACTOR
from sven_ppl.data.names import THE_NEW_X
from sven_ppl.io.missing_codes import Codes, masked_table
from sven_ppl.support.compiled import Floats, Ints

#: The texts of the variables that it multiplies.
Term = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Formula:
    text: str
    terms: list[Term]  #: one for each group
    always: list[Term]  #: those that make the covariates
    offsets: list[str]
    memory: Memory
    #: Of each input that has numbers, with its least and its largest. Of up to three values, those values.
    quartiles: dict[str, list[float]]
    na_values: Codes

    def rows(self, table: pd.DataFrame) -> FormulaRows:
        return FormulaRows(masked_table(table, self.na_values), THE_NEW_X, self.memory)

    def columns(self, table: pd.DataFrame, wanted: Ints, of_column: Ints) -> Floats:
        """Rows by some of the terms' columns. Only the inputs of those are read."""
        rows = self.rows(table)
        values = np.empty((len(wanted), len(table)))
        groups = of_column[wanted]
        within = wanted - np.searchsorted(of_column, groups)
        for group, places in pd.Series(groups).groupby(groups).indices.items():
            values[places] = product(rows, self.terms[group])[within[places]]
        return values.T

    def covariates(self, rows: FormulaRows) -> pd.DataFrame:
        """They have no prior, so a factor among them has a baseline: its first level."""
        columns: dict[str, Floats] = {}
        for term in self.always:
            values = product(rows, term).reshape(*(len(rows.variable(one).values) for one in term), -1)
            labels = np.array(labels_of(rows, term), object).reshape(values.shape[:-1])
            kept = tuple(slice(int(has_margin(rows, term, one, self.always)), None) for one in term)
            columns.update(zip(labels[kept].ravel(), values[kept].reshape(-1, len(rows.table)), strict=True))
        return pd.DataFrame(columns, rows.table.index)

    def offset(self, rows: FormulaRows) -> Floats | None:
        return np.sum([rows.numbers(one) for one in self.offsets], axis=0) if self.offsets else None

    @cached_property
    def inputs(self) -> list[str]:
        """All that a new row may need."""
        return inputs_of([one for term in (*self.terms, *self.always, self.offsets) for one in term])

    @cached_property
    def terms_by_inputs(self) -> dict[frozenset[str], list[int]]:
        """The numbers of the terms that have just some inputs."""
        found: dict[frozenset[str], list[int]] = {}
        for number, term in enumerate(self.terms):
            found.setdefault(frozenset(inputs_of(term)), []).append(number)
        return found

    @cached_property
    def input_levels(self) -> dict[str, list[str]]:
        """Of the inputs that are factors, by themselves or in C()."""
        levels = {}
        for text, known in self.memory.levels.items():
            if text in self.inputs:
                levels[text] = known
            elif function_of((code := parsed(text)).tree) in FACTOR and _is_of_an_input(code.tree):
                levels[code.inputs[0]] = known
        return levels

    def beyond_range(self, table: pd.DataFrame, terms: Iterable[Term]) -> dict[str, int]:
        """For the curves of some terms: how many rows lie beyond the training ones."""
        rows = self.rows(table)
        counts = {}
        for text in {one: None for term in terms for one in term}:
            if line := line_of(text):
                counts[text] = int(Curve(**self.memory.states[text]).is_beyond(rows.numbers(line)).sum())
        return {text: count for text, count in counts.items() if count}

    def stored(self) -> dict[str, Any]:
        return {
            "text": self.text,
            "terms": list(map(list, self.terms)),
            "always": list(map(list, self.always)),
            "offsets": self.offsets,
            "levels": self.memory.levels,
            "states": self.memory.states,
            "quartiles": self.quartiles,
            "na_values": list(self.na_values),
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Formula":
        return cls(
            text=stored["text"],
            terms=list(map(tuple, stored["terms"])),
            always=list(map(tuple, stored["always"])),
            offsets=stored["offsets"],
            memory=Memory(stored["levels"], stored["states"]),
            quartiles=stored["quartiles"],
            na_values=tuple(stored["na_values"]),
        )


def _is_of_an_input(call: ast.expr) -> bool:
    return isinstance(call, ast.Call) and isinstance(call.args[0], ast.Name)


def line_of(variable: str) -> str | None:
    """The x of s(x), or None for any other variable."""
    code = parsed(variable)
    if not (isinstance(code.tree, ast.Call) and function_of(code.tree) == CURVE and code.tree.args):
        return None
    inner = code.tree.args[0]
    return code.text_of(inner) if isinstance(inner, ast.Name | ast.Call) else f"I({code.text_of(inner)})"


def inputs_of(variables: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(name for one in dict.fromkeys(variables) for name in parsed(one).inputs))


def name_of(term: Term) -> str:
    return ":".join(map(label_of, term))


def product(rows: FormulaRows, term: Term) -> Floats:
    """A row for each column. Those of the last variable change fastest."""
    values = rows.variable(term[0]).values
    for other in term[1:]:
        values = (values[:, None] * rows.variable(other).values).reshape(-1, len(rows.table))
    return values


def labels_of(rows: FormulaRows, term: Term) -> list[str]:
    labels = column_labels(term[0], rows.variable(term[0]))
    for other in term[1:]:
        labels = [f"{one}:{own}" for one in labels for own in column_labels(other, rows.variable(other))]
    return labels


def has_margin(rows: FormulaRows, term: Term, variable: str, terms: Iterable[Term]) -> bool:
    """Whether it is a factor, and the rest of the term is among `terms`. As in R, it is then a contrast."""
    if not rows.variable(variable).is_factor:
        return False
    rest = set(term) - {variable}
    return not rest or any(rest == set(other) for other in terms)
