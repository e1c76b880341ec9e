"""Formulas that can be fitted as they stand, but were probably meant otherwise."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping

from ..._messages import listed
from ..values import code_notes, label_notes, quoted
from .coding import levels_of
from .factors import Categories, Table, Values
from .terms import Formula, Source, name_of, parsed_code


def probable_slips(formula: Formula, table: Table, values: Mapping[Source, Values]) -> list[str]:
    """A warning for each, which shows what to write."""
    notes = [
        f"In a formula, ** and * cross terms, so {_spelt(source)} crossed with itself adds no "
        f"column. For its square write I({_spelt(source)} ** 2)."
        for source in dict.fromkeys(formula.squared)
        if source in values and not isinstance(values[source], Categories)
    ]
    for source, found in values.items():
        if source.is_column and source.text in table and source.text not in table.positions:
            notes += code_notes(table.raw(source.text), source.text)
        elif not source.is_column:
            notes += _operators(source.text, table)
        if isinstance(found, Categories):
            notes += [*label_notes(found.values, source.text), *_reference(source.text, found)]
            notes += _stray_reference(source.text, found) if source not in formula.outcome else []
    return notes


def _spelt(source: Source) -> str:
    return quoted(source.text) if source.is_column else source.text


def is_boolean(node: ast.AST, table: Table) -> bool:
    """Whether some code gives True and False, as far as its form and the columns' types tell."""
    if (name := name_of(node)) is not None:
        if name not in table or name in table.positions:
            return False
        labels = table.raw(name).dropna().unique()
        return all(str(label).lower() in ("true", "false") for label in labels)
    match node:
        case ast.UnaryOp(op=ast.Invert()):
            return is_boolean(node.operand, table)
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr() | ast.BitXor() | ast.Add() | ast.Mult()):
            return is_boolean(node.left, table) and is_boolean(node.right, table)
        case ast.Call(func=ast.Attribute(attr="isin" | "isna" | "notna" | "between" | "eq")):
            return True
    return isinstance(node, ast.Compare)


def _operators(code: str, table: Table) -> Iterator[str]:
    for node in ast.walk(parsed_code(code)):
        if not isinstance(node, ast.BinOp):
            continue
        left = ast.unparse(node.left)
        right = ast.unparse(node.right)
        if isinstance(node.op, ast.BitXor) and not is_boolean(node, table):
            yield (
                f"In {code}, ^ is Python's exclusive or, and not a power. For the power write "
                f"I({left} ** {right})."
            )
        elif isinstance(node.op, ast.Add) and is_boolean(node, table):
            yield (
                f"In {code}, + between True and False means 'or', and gives no count. For the "
                f"count write I(1 * ({left}) + ({right}))."
            )
            return


def _reference(name: str, categories: Categories) -> Iterator[str]:
    """patsy takes a number that is no level for a position."""
    for keyword in ("reference", "omit"):
        asked = getattr(categories.contrast, keyword, None)
        levels = levels_of(categories) if isinstance(asked, int) else []
        numbered = any(re.fullmatch(r"-?[\d.]+", str(level)) for level in levels)
        if isinstance(asked, int) and numbered and asked not in levels:
            yield (
                f"{name} has no level {asked} in the rows in use, so {asked} counts as a position, "
                f"and the reference is the level {levels[asked]!r}. Name one of its levels: "
                f"{listed(map(repr, levels))}."
            )


def _stray_reference(name: str, categories: Categories) -> Iterator[str]:
    """A label with a slip in it may sort first. Any other such level has a rare column."""
    counts = categories.values.value_counts()
    counts = counts[counts > 0]
    if categories.contrast is None and counts.min() == 1 and counts.median() >= 10:
        first = levels_of(categories)[0]
        if counts.to_dict()[first] == 1:
            yield (
                f"The reference level of {name}, {first!r}, has one row, so every other level is "
                "compared with that row. Correct its spelling, or choose another reference."
            )
