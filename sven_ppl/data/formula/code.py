"""The text of one variable, such as log(`body mass` + 1), as a tree. Parsing runs nothing."""

import ast
import re
from functools import lru_cache
from typing import NamedTuple

from sven_ppl.support.messages import InputError, Kind, Part
from sven_ppl.support.phrases import quote

_WORD = r"[^\W\d][\w.]*"
#: Text in quotes, a number, a function or keyword, a name, or R's sign for a power.
_PIECE = re.compile(
    rf"""(?P<kept>"[^"]*"|'[^']*'|\d[\w.]*|(?:True|False)\b|{_WORD}(?=\s*(?:\(|=(?!=))))"""
    rf"|`(?P<quoted>[^`]*)`|(?P<name>{_WORD})|\^"
)
_STAND_IN = re.compile(r"""("[^"]*"|'[^']*')|\b_(\d+)\b""")
#: Python's parser can overflow its stack on text that is far longer.
_LONGEST = 1000


class Code(NamedTuple):
    """In the tree, input number i is called _i. So it may have any name: Sepal.Length, or yield."""

    tree: ast.expr
    inputs: list[str]

    def input_of(self, node: ast.Name) -> str:
        return self.inputs[int(node.id[1:])]

    def text_of(self, node: ast.expr) -> str:
        """In one spelling, however it was typed."""
        if isinstance(node, ast.Name):
            return of_input(self.input_of(node))

        def restored(match: re.Match[str]) -> str:
            return match[1] or spelt(self.inputs[int(match[2])])

        return _STAND_IN.sub(restored, ast.unparse(node))


def of_input(name: str) -> str:
    """The variable that is an input as it stands."""
    return f"`{name}`"


def spelt(name: str) -> str:
    """An input, as a function's argument."""
    return name if re.fullmatch(_WORD, name) else of_input(name)


def label_of(variable: str) -> str:
    return variable[1:-1] if variable.startswith("`") else variable


def refusal(variable: str, *reason: Part, kind: Kind = Kind.ARGUMENT) -> InputError:
    return InputError(kind, f"The term {quote(label_of(variable)[:_LONGEST])} ", *reason)


@lru_cache(maxsize=2**12)
def parsed(variable: str) -> Code:
    if variable.startswith("`"):
        return Code(ast.Name("_0"), [variable[1:-1]])
    if len(variable) > _LONGEST:
        raise refusal(variable, f"has over {_LONGEST:,} letters. Make it a column of the data.")
    inputs: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        if match[0] == "^":
            return "**"
        if match["kept"]:
            return match["kept"]
        inputs.append(match["name"] or match["quoted"])
        return f"_{len(inputs) - 1}"

    try:
        return Code(ast.parse(_PIECE.sub(stand_in, variable).strip(), mode="eval").body, inputs)
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        cure = "Check its brackets, and put a name with spaces or signs between backticks."
        raise refusal(variable, f"cannot be read. {cure}") from None


def function_of(node: ast.expr) -> str | None:
    """The name that is called, without NumPy's prefix."""
    return re.sub(r"^(np|numpy)\.", "", ast.unparse(node.func)) if isinstance(node, ast.Call) else None
