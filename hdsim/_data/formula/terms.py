"""From a formula's text to its terms."""

from __future__ import annotations

import ast
import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

from patsy import PatsyError
from patsy.parse_formula import parse_formula
from patsy.tokens import normalize_token_spacing

from ..tables import plain_name

# Beyond either limit a formula is refused before anything is allocated. The cells take 8 GB.
MAX_TERMS, MAX_CELLS = 500_000, 10**9


# Methods and functions that look at missing values or at other rows.
_SEE_ALL_ROWS = frozenset(
    {"shift", "diff", "rolling", "ewm", "expanding", "pct_change", "cumsum", "cumprod", "ffill"}
    | {
        "bfill",
        "interpolate",
        "fillna",
        "isna",
        "isnull",
        "notna",
        "notnull",
        "isnan",
        "nan_to_num",
    }
)


@dataclass(frozen=True, slots=True)
class Source:
    """Where a factor's values come from: a column as it stands, or else Python code."""

    text: str
    is_column: bool


Term: TypeAlias = tuple[Source, ...]


@dataclass(frozen=True)
class Formula:
    """A formula's terms. ``dotted`` are the columns that only ``.`` brought in."""

    outcome: list[Source]
    intercept: bool
    terms: list[Term]
    dotted: frozenset[str]
    removed: list[Source]
    squared: list[Source]  # crossed with themselves, which changes nothing


@dataclass(frozen=True)
class Usage:
    """The names in a factor's code, by how they are used."""

    variables: tuple[str, ...]
    functions: tuple[str, ...]
    categories: frozenset[str]  # given to C() as they stand
    textual: frozenset[str]  # compared or combined with strings
    whole: frozenset[str]  # looked at for other rows or for missing values, as in x.shift(1)
    tables: frozenset[str]  # in which values are looked up, as in g.map(table)


def name_of(node: ast.AST) -> str | None:
    """The column that ``x`` or ``Q("x")`` refers to."""
    if isinstance(node, ast.Name):
        return node.id
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return str(name)
    return None


def parsed_code(code: str) -> ast.expr:
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"{code!r} in the formula is not a name or a Python expression. Write a name with "
            f"spaces or symbols as Q({code!r})."
        ) from None
    for node in () if code.isascii() else ast.walk(tree):
        if isinstance(node, ast.Name):  # as it is spelt, and not as Python normalizes it
            node.id = ast.get_source_segment(code.strip(), node) or node.id
    return tree


def _names_in(nodes: Iterable[ast.AST]) -> frozenset[str]:
    return frozenset(name for node in nodes for part in ast.walk(node) if (name := name_of(part)))


def _is_text(node: ast.AST) -> bool:
    """Whether this is a string, or a literal collection that holds one."""
    if isinstance(node, ast.List | ast.Tuple | ast.Set | ast.Dict):
        return any(map(_is_text, ast.iter_child_nodes(node)))
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _handles_text(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return node.attr == "str"
    return name_of(node) is None and any(map(_is_text, ast.iter_child_nodes(node)))


@lru_cache(maxsize=1024)
def usage(code: str) -> Usage:
    """Look through a factor's code."""
    nodes = list(ast.walk(parsed_code(code)))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = [call.func for call in calls if isinstance(call.func, ast.Name)]
    wrapped = [c.args[0] for c in calls if getattr(c.func, "id", None) == "C" and c.args]
    names = (name_of(node) for node in nodes if node not in called)
    return Usage(
        tuple(dict.fromkeys(name for name in names if name is not None)),
        tuple(dict.fromkeys(node.id for node in called)),
        frozenset(name for node in wrapped if (name := name_of(node)) is not None),
        _names_in(filter(_handles_text, nodes)),
        _names_in(call for call in calls if getattr(call.func, "attr", "") in _SEE_ALL_ROWS),
        _names_in(
            given
            for call in calls
            for given in call.args
            if getattr(call.func, "attr", "") in ("map", "replace", "isin")
        ),
    )


def source_of(code: str) -> Source:
    """A factor, in the one spelling that all ways of writing it share."""
    name = code if code.isidentifier() else name_of(parsed_code(code))
    if name is not None:
        return Source(plain_name(name), True)
    return Source(normalize_token_spacing(code), False)


def variables(source: Source) -> tuple[str, ...]:
    """The names that a factor may take from the data."""
    return (source.text,) if source.is_column else usage(source.text).variables


def check_size(columns: int, rows: int) -> None:
    """Refuse a design that could not be held."""
    if columns > MAX_TERMS or columns * rows > MAX_CELLS:
        raise ValueError(
            f"The formula expands to {columns:,} columns, which with {rows:,} rows would take "
            f"{8 * columns * rows / 1e9:,.1f} GB of memory. The limits are {MAX_TERMS:,} columns "
            f"and {8 * MAX_CELLS // 10**9} GB. Interact fewer variables, or to a lower order."
        )


@dataclass
class _Sum:
    """Terms in order of first mention. ``intercept`` is None until the formula speaks of it."""

    terms: dict[frozenset[Source], Term]
    intercept: bool | None = None

    @classmethod
    def of(cls, terms: Iterable[Term]) -> _Sum:
        out = cls({})
        out.add(terms)
        return out

    def add(self, terms: Iterable[Term]) -> None:
        for term in terms:
            self.terms.setdefault(frozenset(term), term)


class _Algebra:
    """patsy's operators, without recursion along a chain of + and -."""

    def __init__(self, dot: list[Term], rows: int) -> None:
        self.dot, self.rows = dot, rows
        self.removed: list[Source] = []
        self.squared: list[Source] = []

    def evaluate(self, node: Any) -> _Sum:
        chain = []
        while node.type in ("+", "-") and len(node.args) == 2:
            chain.append(node)
            node = node.args[0]
        total = self._operand(node)
        for link in reversed(chain):
            right = self.evaluate(link.args[1])
            literal = link.args[1].type == "ZERO"
            if link.type == "+":
                total.add(right.terms.values())
            else:
                self.removed += [source for term in right.terms.values() for source in term]
                for key in right.terms:
                    total.terms.pop(key, None)
            if right.intercept or literal:
                total.intercept = bool(right.intercept) == (link.type == "+")
        return total

    def _operand(self, node: Any) -> _Sum:
        if node.type == "PYTHON_EXPR":
            code = node.token.extra
            return _Sum.of(self.dot if code == "." else [(source_of(code),)])
        if node.type in ("ONE", "ZERO"):
            return _Sum({}, node.type == "ONE")
        if node.type == "+":
            return self.evaluate(node.args[0])
        if node.type == "-" and node.args[0].type in ("ONE", "ZERO"):
            return _Sum({}, node.args[0].type == "ZERO")
        if node.type == "**":
            return self._power(self._interactable(node.args[0]), node.args[1])
        if node.type not in (":", "*", "/"):
            raise PatsyError("this cannot stand here; arithmetic belongs inside I(...)", node)
        left, right = (self._interactable(side) for side in node.args)
        if node.type == "/":
            joined = tuple(dict.fromkeys(source for term in left for source in term))
            return _Sum.of([*left, *self._products([joined], right)])
        if left == right and len(left) == 1:
            self.squared += left[0]
        main = [*left, *right] if node.type == "*" else []
        check_size(len(left) * len(right) // (2 if left == right else 1), self.rows)
        return _Sum.of([*main, *self._products(left, right)])

    def _interactable(self, node: Any) -> list[Term]:
        value = self.evaluate(node)
        if value.intercept:
            raise PatsyError("the intercept cannot interact with anything", node)
        return list(value.terms.values())

    @staticmethod
    def _products(left: list[Term], right: list[Term]) -> Iterator[Term]:
        return (tuple(dict.fromkeys(first + second)) for first in left for second in right)

    def _power(self, terms: list[Term], exponent: Any) -> _Sum:
        text = exponent.token.extra if exponent.type in ("ONE", "NUMBER") else ""
        if not text.isdigit() or int(text) < 1:
            raise PatsyError("'**' needs a positive whole number", exponent)
        if len(terms) == 1 and int(text) > 1:
            self.squared += terms[0]
        power = min(int(text), len(terms))
        check_size(sum(math.comb(len(terms), k + 1) for k in range(power)), self.rows)
        total, highest = _Sum.of(terms), terms
        for _ in range(power - 1):
            highest = list(_Sum.of(self._products(terms, highest)).terms.values())
            total.add(highest)
        return total


def _leaves(node: Any) -> Iterator[Source]:
    stack = [node]
    while stack:
        node = stack.pop()
        stack += node.args
        if node.type == "PYTHON_EXPR" and node.token.extra != ".":
            yield source_of(node.token.extra)


def parse(formula: str, columns: Iterable[str], reserved: Collection[str], rows: int) -> Formula:
    """Expand a formula.

    ``.`` is every column that is not in the outcome, not wrapped in ``C()`` and not ``reserved``.
    """
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ .', not a {type(formula).__name__}.")
    try:
        tree = parse_formula(formula)
        if len(tree.args) != 2:
            raise PatsyError("it needs an outcome, as in 'y ~ x'")
        outcome = list(_Algebra([], rows).evaluate(tree.args[0]).terms.values())
        if not outcome or any(len(term) > 1 for term in outcome):
            raise PatsyError("the outcome must be a column or an expression", tree.args[0])
        written = list(_leaves(tree.args[1]))
        taken = {plain_name(name) for (source,) in outcome for name in variables(source)}
        for source in written:
            taken.update([] if source.is_column else map(plain_name, usage(source.text).categories))
        dot = [name for name in columns if name not in taken and name not in reserved]
        algebra = _Algebra([(Source(name, True),) for name in dot], rows)
        right = algebra.evaluate(tree.args[1])
    except PatsyError as error:
        raise ValueError(f"The formula cannot be read: {error}") from None
    used = {source.text for term in right.terms.values() for source in term}
    return Formula(
        [source for (source,) in outcome],
        right.intercept is not False,
        list(right.terms.values()),
        (frozenset(dot) & used) - {source.text for source in written if source.is_column},
        algebra.removed,
        algebra.squared,
    )
