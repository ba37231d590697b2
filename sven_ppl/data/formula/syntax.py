"""From the text of a formula to its terms.

formulaic parses it. The terms are expanded here, where a product that would pass the limit is refused before
it is made.
"""

import ast
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.algos.tokens_to_ast import tokens_to_ast
from formulaic.parser.types import ASTNode, Operator, OperatorResolver, Token

from sven_ppl.data.formula.code import of_input, parsed, refusal, spelt
from sven_ppl.data.formula.formula import Term, line_of
from sven_ppl.support.messages import InputError, Kind
from sven_ppl.support.phrases import quote

#: All pairs of 440 columns. A wider problem is better given as a matrix, which need not be dense.
MAX_TERMS = 100_000
#: A product may try so many pairs of terms, most of which can be the same in a power.
_MOST_PAIRS = 5 * MAX_TERMS
#: Of a term that is too large, an error shows so many letters.
_SHOWN = 60

_PRECEDENCES = {"|": 0, "+": 1, "-": 1, "*": 2, "/": 2, ":": 3, "**": 4, "^": 4}
_CALL = re.compile(r"(\w+)\s*\((.*)\)", re.DOTALL)
#: A full stop that stands for every other column, as in s(.).
_DOT = re.compile(r"(?<=\()\s*\.\s*(?=[,)])")

#: By their sets of variables, as a:b is b:a.
Terms = dict[frozenset[str], Term]
Node: TypeAlias = ASTNode | Token


class _Operators(OperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        between = [
            Operator(symbol, arity=2, precedence=precedence, associativity="left")
            for symbol, precedence in _PRECEDENCES.items()
        ]
        before = [Operator(sign, arity=1, precedence=1, fixity="prefix") for sign in "+-"]
        return [*between, *before]


def sides_of(text: str) -> tuple[str, str]:
    """The response, which may be empty, and the rest."""
    signs = [token for token in _tokens(text) if token.kind is Token.Kind.OPERATOR and "~" in token.token]
    if len(signs) != 1 or signs[0].token.count("~") > 1:
        raise _unreadable("it needs one ~, as in y ~ a + b")
    middle = text.index("~", signs[0].source_start or 0)
    return text[:middle].strip(), text[middle + 1 :].strip()


def names_in(text: str) -> list[str]:
    """All the words that may be columns."""
    return [quoted or word for quoted, word in re.findall(r"`([^`]*)`|([\w.]+)", text)]


def variable_of(text: str) -> str:
    """Of a name or an expression, such as a response."""
    tokens = _tokens(text)
    if len(tokens) == 1 and tokens[0].kind is Token.Kind.NAME:
        return of_input(tokens[0].token)
    return _spelling(tokens[0].token if len(tokens) == 1 else text)


def _spelling(code: str) -> str:
    if code.lstrip().startswith("`"):
        code = f"I({code})"
    read = parsed(code)
    text = read.text_of(read.tree)
    return text if isinstance(read.tree, ast.Name | ast.Call) else f"I({text})"


def _tokens(text: str) -> list[Token]:
    try:
        return list(tokenize(text))
    except FormulaicError as error:
        raise _unreadable(error) from None


def _tree(text: str) -> Node:
    try:
        tree = tokens_to_ast(_tokens(text), _Operators())
    except (FormulaicError, AttributeError) as error:  # the second for a bracket that another kind closes
        raise _unreadable(error) from None
    if tree is None:
        raise _unreadable("it has no term after the ~")
    return tree


def _unreadable(reason: object) -> InputError:
    first_line = str(reason).partition("\n")[0].rstrip(".")
    cure = "Join terms with +, and put a name with spaces or signs between backticks."
    return InputError(Kind.ARGUMENT, f"The formula cannot be read: {first_line}. {cure}")


class RightSide:
    """`others` gives the columns that a full stop stands for, from those that other roles have taken."""

    def __init__(self, text: str, others: Callable[["RightSide"], list[str]]) -> None:
        self.always: Terms = {}
        self.offsets: list[str] = []
        self.groupings: list[str] = []
        #: The variables that a full stop gave, as in s(.). Some may be curves of columns that cannot bend.
        self.for_each: set[str] = set()
        self._others: list[str] | None = None
        self._ask = others
        signed = list(_summands(_tree(text)))
        plain = [(is_added, node) for is_added, node in signed if not (is_added and self._take_role(node))]
        terms = self._sum(plain)
        self.terms: Terms = {key: term for key, term in terms.items() if key not in self.always}

    def _take_role(self, node: Node) -> bool:
        """Whether it is (1 | group), always(...) or offset(...)."""
        if isinstance(node, ASTNode):
            if node.operator.symbol != "|":
                return False
            one, group = node.args
            if not (_is_token(one, Token.Kind.VALUE) and one == "1" and _is_token(group, Token.Kind.NAME)):
                text = "is not of the form (1 | column). Only random intercepts are built in."
                raise refusal(f"({_shown(node)})", text)
            self.groupings.append(group.token)
            return True
        call = _CALL.fullmatch(node.token) if node.kind is Token.Kind.PYTHON else None
        if call and call[1] == "always":
            self.always |= self._expanded(_tree(call[2]))
            self._others = None
        elif call and call[1] == "offset":
            self.offsets.append(variable_of(call[2]))
        return bool(call and call[1] in ("always", "offset"))

    def _sum(self, signed: Iterable[tuple[bool, Node]]) -> Terms:
        terms: Terms = {}
        for is_added, node in signed:
            if _is_token(node, Token.Kind.VALUE) and node != ".":
                _require_intercept(is_added, node.token)  # type: ignore[union-attr]
            elif is_added:
                terms |= self._expanded(node)
                _require_few(len(terms), MAX_TERMS, node)
            else:
                for key in self._expanded(node):
                    terms.pop(key, None)
        return terms

    def _expanded(self, node: Node) -> Terms:
        if isinstance(node, Token):
            return self._of_token(node)
        symbol = node.operator.symbol
        if symbol in "+-":
            return self._sum(_summands(node))
        if symbol == "|":
            raise refusal(f"({_shown(node)})", "is a random effect, which cannot be part of another term.")
        left = self._expanded(node.args[0])
        if symbol in ("**", "^"):
            return _power(left, node)
        right = self._expanded(node.args[1])
        if symbol == "/":
            whole = tuple(dict.fromkeys(one for term in left.values() for one in term))
            return left | _products({frozenset(whole): whole}, right, node)
        products = _products(left, right, node)
        return products if symbol == ":" else left | right | products

    def _of_token(self, token: Token) -> Terms:
        if token.kind is Token.Kind.NAME:
            variables = [of_input(token.token)]
        elif token == ".":
            variables = list(map(of_input, self._other_columns()))
        elif token.kind is not Token.Kind.PYTHON:
            raise refusal(token.token, "is no column. To multiply by a number, write I(2 * x).")
        elif _DOT.search(token.token):
            before, after = _DOT.split(token.token, maxsplit=1)
            variables = [_spelling(before + spelt(name) + after) for name in self._other_columns()]
            self.for_each.update(variables)
        else:
            variables = [_spelling(token.token)]
        with_lines = [one for variable in variables for one in (line_of(variable), variable) if one]
        return {frozenset([one]): (one,) for one in with_lines}

    def _other_columns(self) -> list[str]:
        if self._others is None:
            self._others = self._ask(self)
        return self._others


def _is_token(node: Any, kind: Token.Kind) -> bool:
    return isinstance(node, Token) and node.kind is kind


def _summands(node: Node) -> Iterator[tuple[bool, Node]]:
    """Each with whether it is added. A sum of thousands is a tree as deep, so this does not recurse."""
    found = []
    while isinstance(node, ASTNode) and node.operator.symbol in "+-":
        found.append((node.operator.symbol == "+", node.args[-1]))
        if len(node.args) == 1:
            return reversed(found)
        node = node.args[0]
    return reversed([*found, (True, node)])


def _require_intercept(is_added: bool, value: str) -> None:
    if value not in ("0", "1"):
        raise refusal(value, "is no column. Put a name that is a number between backticks.")
    if is_added == (value == "0"):
        raise InputError(
            Kind.ARGUMENT, "Every model has an intercept. Leave the 0 or - 1 out of the formula."
        )


def _products(left: Terms, right: Terms, node: Node) -> Terms:
    """A curve is not multiplied by its own line."""
    _require_few(len(left) * len(right), _MOST_PAIRS, node)
    lines = {one: line for term in (*left, *right) for one in term if (line := line_of(one))}
    products: Terms = {}
    for one_key, one in left.items():
        for other_key, other in right.items():
            key = one_key | other_key
            if key not in products and not (lines and any(lines.get(own) in key for own in key)):
                products[key] = tuple(dict.fromkeys(one + other))
    _require_few(len(products), MAX_TERMS, node)
    return products


def _power(terms: Terms, node: ASTNode) -> Terms:
    exponent = node.args[1]
    if not (_is_token(exponent, Token.Kind.VALUE) and re.fullmatch(r"[1-9]\d?", exponent.token)):
        raise refusal(_shown(node), "needs a whole number as its power. For a column's own, write I(x**0.5).")
    if len(terms) == 1:
        name = _shown(node.args[0])
        raise refusal(_shown(node), f"would be {quote(name)} again. For its power, write I({_shown(node)}).")
    power = terms
    for _ in range(min(int(exponent.token), len(terms)) - 1):
        power = power | _products(power, terms, node)
    return power


def _require_few(count: int, most: int, node: Node) -> None:
    if count > most:
        text = f"takes the formula past the limit of {MAX_TERMS:,} terms. Use fewer columns or a lower power."
        raise refusal(_shown(node), text, kind=Kind.LIMIT)


def _shown(node: Node) -> str:
    """As it was typed, but for brackets at its ends."""
    tokens = []
    pending = [node]
    while pending:
        one = pending.pop()
        if isinstance(one, Token):
            tokens.append(one)
        else:
            pending += one.args
    start = min(token.source_start or 0 for token in tokens)
    stop = max(token.source_end or 0 for token in tokens) + 1
    text = (tokens[0].source or "")[start:stop].strip()
    unclosed = text.count("(") - text.count(")")
    text = "(" * -unclosed + text + ")" * unclosed
    return text if len(text) <= _SHOWN else f"{text[: _SHOWN // 2]}…{text[-_SHOWN // 2 :]}"
